import { Observer } from '../../http/observer.js';
import { work } from '../../service/worker-loop.js';
import { readDefinitionsIfAny } from '../../mapping/read/read-definitions.js';
import { UsageError } from '../../support/errors.js';
import { onceReachable, openEndpoint } from '../../service/endpoint.js';
import type { Action } from '../invocation.js';
import { checkRedis, unlessDown } from '../../service/preflight.js';

export const action: Action = async (invocation) => {
  const { redis, stop } = invocation;
  if (!redis) throw new UsageError('A worker takes its jobs from Redis. Set REDIS_URL to the same as for "run".');
  if (Number(invocation.settings.concurrency) === 0)
    throw new UsageError('A worker needs an AFTERCOMMIT_CONCURRENCY of 1 or more.');
  const runtime = await invocation.runtime();
  for (const definition of readDefinitionsIfAny(invocation.settings.mappings)) {
    const problem = await runtime.transforms.load(definition);
    if (problem) throw new UsageError(problem);
  }
  const observer = new Observer(runtime);
  invocation.defer(await openEndpoint(observer, { ...invocation.listening, probesOnly: true }));
  try {
    await unlessDown(checkRedis(runtime));
    await onceReachable(invocation.runOptions, runtime, () => runtime.pool.query('SELECT'));
  } catch (error) {
    if (!stop.aborted) throw error;
  }
  await work(runtime, redis, stop, () => (observer.working = true));
  return 0;
};
