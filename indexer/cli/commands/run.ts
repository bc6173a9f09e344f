import { Observer } from '../../http/observer.js';
import { Campaign } from '../../leader/campaign.js';
import type { Runtime } from '../../service/runtime.js';
import { uncappedWalWarning } from '../../setup/server-facts.js';
import { readIndexes } from '../../state/indexes.js';
import { ignoredAs } from '../../support/bugs.js';
import { Failure, UsageError } from '../../support/errors.js';
import { log } from '../../support/log.js';
import { evictionWarning } from '../../service/trials/redis.js';
import { openEndpoint } from '../../service/endpoint.js';
import type { Action, Invocation } from '../invocation.js';
import { startCampaign } from '../lead-meanwhile.js';
import { showProgress } from '../progress-display.js';
import { Service } from '../../service/service.js';

async function warnOfServers({ pool, config }: Runtime): Promise<void> {
  for (const check of [() => uncappedWalWarning(pool), () => evictionWarning(config.redis)]) {
    const warning = await check().catch(ignoredAs('an outage is reported by the work that it stops'));
    if (warning) log.warn(warning);
  }
}

async function once(invocation: Invocation, runtime: Runtime, service: Service): Promise<number> {
  await runtime.pool.query('SELECT');
  const { compiled } = await service.start(runtime);
  invocation.defer(showProgress(runtime.store));
  const campaign = startCampaign(invocation, new Campaign(runtime, { autoSetup: service.autoSetup, forCommand: true }));
  const { broken, deadLetters } = await campaign.wait({ refresh: true, untilIdle: true }, invocation.stop);
  const refused = (await readIndexes(runtime.store)).flatMap(({ name, refusal, fileless }) =>
    refusal && !fileless ? [`Index "${name}": ${refusal}`] : [],
  );
  const problems = [...broken, ...refused].join('\n');
  if (problems) throw compiled.some(({ problem }) => problem) ? new UsageError(problems) : new Failure(problems);
  await warnOfServers(runtime);
  if (deadLetters > 0) log.warn(`There are ${deadLetters} dead letters. See "aftercommit dead-letters list".`);
  log.info('Caught up.');
  return 0;
}

export const action: Action = async (invocation) => {
  const { flags } = invocation;
  if (flags.patient && flags.once) throw new UsageError('--patient is for a process that stays. Leave out --once.');
  const service = new Service(invocation.runOptions);
  const runtime = await invocation.runtime();
  if (flags.once) return once(invocation, runtime, service);
  const observer = new Observer(runtime);
  invocation.defer(await openEndpoint(observer, invocation.listening));
  await service.run(runtime, observer, () => {
    invocation.defer(showProgress(runtime.store));
    void warnOfServers(runtime);
  });
  return 0;
};
