// This folder is the process: what it opens, what it checks at its start, and its life as a `run` or a worker.
import type { Observer } from '../http/observer.js';
import { Campaign, type CampaignOptions } from '../leader/campaign.js';
import { MappingFiles } from '../leader/mapping-files.js';
import type { Runtime } from './runtime.js';
import type { Definition } from '../mapping/read/definition.js';
import { readDefinitions } from '../mapping/read/read-definitions.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import type { Compiled } from './compile-mappings.js';
import { onceReachable, stopAfterWaits } from './endpoint.js';
import { startRun, type RunOptions } from './start-run.js';

/** The indexer from its start to its stop, for both `run` and `startIndexer`. */
export class Service {
  readonly autoSetup: CampaignOptions['autoSetup'];
  /** A patient service reads them at each try, as a deploy may mend them. */
  private readonly definitions?: Definition[];

  constructor(private readonly options: RunOptions & { mappings: string }) {
    const { setup, fullIdentity = false, patient, mappings } = options;
    if (fullIdentity && !setup) throw new UsageError('--full-identity is a part of set-up. Add --setup.');
    this.autoSetup = setup ? { fullIdentity } : undefined;
    this.definitions = patient ? undefined : readDefinitions(mappings);
  }

  start(runtime: Runtime): Promise<{ files: MappingFiles; compiled: Compiled[] }> {
    const { options } = this;
    return onceReachable(options, runtime, async () => {
      const files = new MappingFiles(this.definitions ?? readDefinitions(options.mappings), runtime.config);
      return { files, compiled: await startRun(options, runtime, files) };
    });
  }

  /** Resolves when it has stopped. */
  async run(runtime: Runtime, observer: Observer, onStarted: () => void): Promise<void> {
    const { options, autoSetup } = this;
    const started = await this.start(runtime).catch((error: unknown) => {
      if (!options.stop.aborted) throw error;
    });
    if (!started) return;
    observer.campaign = new Campaign(runtime, { autoSetup, files: started.files });
    onStarted();
    await observer.campaign.run(stopAfterWaits(observer, options.stop));
    log.info('Stopped.');
  }
}
