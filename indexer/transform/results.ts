import { DEFERRED, type Limits, type Transformed } from './protocol.js';

/** What a function throws may quote a whole document. */
const LONGEST_REASON = 2000;

/** The results of one batch, as far as they fit a page. A document that gets none is deferred. */
export class Results {
  readonly all: Transformed[];
  isFull = false;
  private bytes = 0;

  constructor(
    count: number,
    private readonly limits: Limits,
  ) {
    this.all = new Array<Transformed>(count).fill(DEFERRED);
  }

  /** Gives its size, also if it is not kept. */
  put(at: number, result: Transformed): number {
    if (typeof result !== 'string') {
      const isLong = result && 'reason' in result && result.reason.length > LONGEST_REASON;
      // Through bytes, as a slice would keep the whole text alive.
      this.all[at] = isLong ? { reason: `${Buffer.from(result.reason.slice(0, LONGEST_REASON)).toString()}…` } : result;
      return 0;
    }
    const bytes = Buffer.byteLength(result);
    if (bytes > this.limits.documentBytes) this.all[at] = { dropped: 'too large' };
    else if (this.bytes > 0 && this.bytes + bytes > this.limits.pageBytes) this.isFull = true;
    else {
      this.all[at] = result;
      this.bytes += bytes;
      this.isFull ||= this.bytes >= this.limits.pageBytes;
    }
    return bytes;
  }
}
