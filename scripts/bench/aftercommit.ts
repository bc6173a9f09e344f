import { join } from 'node:path';
import { CliProcess, type Variables } from '../product/cli-process.js';
import type { ScratchDatabase } from '../product/scratch-database.js';
import { cpuSeconds, peakMegabytes, type Bench, type Contender } from './bench.js';
import { SHOP, WrongIndex } from './shop.js';

export class Aftercommit implements Contender {
  readonly index: string;
  readonly variables: Variables;
  private readonly cli?: string;
  private process?: CliProcess;

  constructor(
    private readonly bench: Bench,
    database: ScratchDatabase,
    { redis, mappings = 'mappings', cli }: { redis: boolean; mappings?: string; cli?: string },
  ) {
    this.cli = cli;
    this.index = `${database.name}_products`;
    this.variables = {
      DATABASE_URL: database.url,
      ELASTICSEARCH_URL: bench.search.url,
      REDIS_URL: redis ? bench.redis : undefined,
      AFTERCOMMIT_INDEX_PREFIX: `${database.name}_`,
      AFTERCOMMIT_MAPPINGS: join(SHOP, mappings),
    };
  }

  get run(): CliProcess {
    if (!this.process) throw new Error('aftercommit is not started');
    return this.process;
  }

  async command(...args: string[]): Promise<string> {
    const { code, stdout, stderr } = await new CliProcess(args, this.variables, SHOP, this.cli).exited;
    if (code !== 0) throw new Error(`aftercommit ${args.join(' ')} failed:\n${stderr}`);
    return stdout;
  }

  async start(...flags: string[]): Promise<void> {
    this.process = new CliProcess(['run', '--setup', ...flags], this.variables, SHOP, this.cli);
    await this.process.url();
  }

  /** `fetch` gives up after five minutes, so a long wait is made of several. */
  async caughtUp(): Promise<void> {
    for (;;) {
      const response = await this.run.fetch('/wait?timeout=240', { method: 'POST' });
      const body = await response.text();
      if (response.ok) return;
      if (response.status !== 504) throw new Error(`/wait gave ${body}\n${this.run.stderr}`);
    }
  }

  async found(count: number, query?: object): Promise<void> {
    await this.caughtUp();
    const found = await this.bench.search.count(this.index, query);
    if (found !== count) throw new WrongIndex(`After /wait, a search finds ${found} of ${count} documents`);
  }

  peakMegabytes(): number {
    return peakMegabytes(this.run.child.pid);
  }

  cpuSeconds(): number {
    return cpuSeconds(this.run.child.pid);
  }

  async stop(): Promise<void> {
    await this.process?.stop();
  }
}
