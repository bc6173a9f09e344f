import type { Observer } from '../http/observer.js';
import { Campaign, type CampaignOptions } from '../leader/campaign.js';
import { MappingFiles } from '../leader/mapping-files.js';
import type { Runtime } from './runtime.js';
import type { Definition } from '../mapping/read/definition.js';
import { readDefinitions } from '../mapping/read/read-definitions.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import type { Compiled } from './compile-mappings.js';
import { onceReachable, stopAfterWaits } from '../cli/endpoint.js';
import type { Invocation } from '../cli/invocation.js';
import { showProgress } from '../cli/progress-display.js';
import { startRun } from './start-run.js';

/** The indexer from its start to its stop, for both `run` and `startIndexer`. */
export class Service {
  readonly autoSetup: CampaignOptions['autoSetup'];
  /** A patient service reads them at each try, as a deploy may mend them. */
  private readonly definitions?: Definition[];

  constructor(private readonly invocation: Invocation) {
    const { flags, settings } = invocation;
    if (flags.fullIdentity && !flags.setup) throw new UsageError('--full-identity is a part of set-up. Add --setup.');
    this.autoSetup = flags.setup ? { fullIdentity: flags.fullIdentity === true } : undefined;
    this.definitions = flags.patient ? undefined : readDefinitions(settings.mappings);
  }

  start(runtime: Runtime): Promise<{ files: MappingFiles; compiled: Compiled[] }> {
    const { invocation } = this;
    return onceReachable(invocation, runtime, async () => {
      const files = new MappingFiles(this.definitions ?? readDefinitions(invocation.settings.mappings), runtime.config);
      return { files, compiled: await startRun(invocation, runtime, files) };
    });
  }

  /** Resolves when it has stopped. */
  async run(runtime: Runtime, observer: Observer, onStarted?: () => void): Promise<void> {
    const { invocation, autoSetup } = this;

    const started = await this.start(runtime).catch((error: unknown) => {
      if (!invocation.stop.aborted) throw error;
    });
    if (!started) return;
    observer.campaign = new Campaign(runtime, { autoSetup, files: started.files });
    invocation.defer(showProgress(runtime.store));
    onStarted?.();
    await observer.campaign.run(stopAfterWaits(observer, invocation.stop));
    log.info('Stopped.');
  }
}
