import pLimit from 'p-limit';
import { ignoredAs } from '../support/bugs.js';

/** A pass starts generations for no longer than this, as waits and swaps wait for it. */
const STARTING_MS = 500;

export interface Pass {
  /** Without them, it is for all. */
  indexes?: string[];
  /** Those that it must look at. Without them, all. */
  tenants?: string[];
  /** Only the clock has asked for it. */
  isPaced: boolean;
  mayStart: () => boolean;
}

interface Request {
  indexes?: Set<string>;
  tenants?: Set<string>;
  isPaced: boolean;
}

interface Planned extends Request {
  made: Promise<void>;
}

function requestFor(index: string): Request {
  return { indexes: new Set([index]), tenants: new Set(), isPaced: false };
}

/** Runs the passes one at a time. Callers who come during one share the next, and new generations take turns between them. */
export class Passes {
  private readonly serial = pLimit(1);
  private next?: Planned;
  /** The indexes that have a generation to start, in the order in which they came. */
  private readonly line = new Set<string>();
  private isTurnPlanned = false;

  /** `run` gives the indexes that it has left with a generation to start. */
  constructor(private readonly run: (pass: Pass) => Promise<string[]>) {}

  /** Resolves after a pass over these indexes, or all, that began after the call and has looked at the catalog. */
  make(indexes?: string[], tenants?: string[]): Promise<void> {
    return this.request({ indexes: indexes && new Set(indexes), tenants: tenants && new Set(tenants), isPaced: false });
  }

  /** The pass of each second. */
  tick(): Promise<void> {
    return this.request({ tenants: new Set(), isPaced: true });
  }

  /** Makes a pass, runs `step` before any other pass can start, and makes another. */
  exclusively(index: string, step: () => Promise<void>): Promise<void> {
    return this.serial(async () => {
      await this.pass(requestFor(index));
      await step();
      await this.pass(requestFor(index));
    });
  }

  private request({ indexes, tenants, isPaced }: Request): Promise<void> {
    const next: Planned = (this.next ??= {
      indexes,
      tenants,
      isPaced,
      made: this.serial(() => {
        this.next = undefined;
        return this.pass(next);
      }),
    });
    next.indexes = next.indexes && indexes && new Set([...next.indexes, ...indexes]);
    next.tenants = next.tenants && tenants && new Set([...next.tenants, ...tenants]);
    next.isPaced &&= isPaced;
    return next.made;
  }

  private async pass({ indexes, tenants, isPaced }: Request, { hasTurn = false } = {}): Promise<void> {
    let deadline: number | undefined;
    const hasTime = (): boolean => performance.now() < (deadline ??= performance.now() + STARTING_MS);
    const mayStart = (): boolean => hasTurn || (this.line.size === 0 && hasTime());
    for (const index of await this.run({
      indexes: indexes && [...indexes],
      tenants: tenants && [...tenants],
      isPaced,
      mayStart,
    }))
      this.line.add(index);
    this.planTurn();
  }

  /** One at a time, so that whoever asks for a pass meanwhile comes before the next. */
  private planTurn(): void {
    const [index] = this.line;
    if (index === undefined || this.isTurnPlanned) return;
    this.isTurnPlanned = true;
    this.serial(() => {
      this.isTurnPlanned = false;
      this.line.delete(index);
      return this.pass(requestFor(index), { hasTurn: true });
    }).catch(ignoredAs('the pass of the next second meets the same trouble, or puts it in line again'));
  }
}
