import type { BulkLines, Span } from './bulk-lines.js';
import {
  describeError,
  outageOf,
  UnclearOutage,
  type ErrorBody,
  type Rejection,
  type SearchOutage,
} from '../errors.js';
import { describeWithoutValues, faultOfItem, throwIfIndexFault } from './write-errors.js';

/** All that one id needs: deletes at the routings it has left, then its document if it has one. */
export interface Write {
  id: string;
  deletes: readonly Span[];
  document?: Span;
}

export type Outcome =
  | { result: 'indexed' | 'deleted' }
  | { result: 'superseded'; storedVersion: bigint }
  | ({ result: 'rejected' } & Rejection)
  | { result: 'postponed'; outage: SearchOutage };

const FAILS_ALONE = 'fails while other documents pass';

export interface Item {
  status: number;
  error?: ErrorBody;
  _index?: string;
}

export interface Reporting {
  lines: BulkLines;
  /** Ids that are known to fail by their own fault. For them, an unclear failure is a rejection. */
  blamed?: string[];
  report: (write: Write, outcome: Outcome) => void;
}

const NOT_FOUND = 404;

/** No other conflict says that the index has a higher version. */
function isSuperseded(item: Item | undefined): boolean {
  return item?.error?.type === 'version_conflict_engine_exception';
}

function storedVersionOf({ error }: Item): bigint {
  return BigInt(/current version \[(\d+)\][^[]*\[\d+\]$/.exec(error?.reason ?? '')?.[1] ?? 0);
}

function hasFailed(item: Item): boolean {
  // A delete that finds nothing is a 404 with no error.
  return item.error ? !isSuperseded(item) : item.status >= 300 && item.status !== NOT_FOUND;
}

/** Turns the answers to one page's requests into outcomes. Postponed writes come last, with one outage for all. */
export class Outcomes {
  private readonly blamed: Set<string>;
  private readonly postponed: Write[] = [];
  private readonly outages: { server?: SearchOutage; unclear?: SearchOutage; request?: SearchOutage } = {};

  constructor(private readonly reporting: Reporting) {
    this.blamed = new Set(reporting.blamed);
  }

  blamesAny(writes: Write[]): boolean {
    return writes.some(({ id }) => this.blamed.has(id));
  }

  answered(write: Write, items: Item[]): void {
    const { report } = this.reporting;
    let rejection: Rejection | undefined;
    for (const { status, error = {} } of items.filter(hasFailed)) {
      throwIfIndexFault(error);
      const fault = faultOfItem(status, error);
      const cause = (): string =>
        describeWithoutValues(error, write.document ? this.reporting.lines.jsonOf(write.document) : '');
      if (fault === 'document' || (fault === 'unclear' && this.blamed.has(write.id))) {
        const blame = fault === 'unclear' ? `${FAILS_ALONE}: ${status} ` : '';
        rejection = { reason: blame + describeError(error), cause: blame + cause(), failsAlone: fault === 'unclear' };
      } else {
        this.outages[fault] ??= outageOf(status, cause(), error.type);
        this.postponed.push(write);
        return;
      }
    }
    const conflict = items.findLast(isSuperseded);
    if (rejection) report(write, { result: 'rejected', ...rejection });
    else if (conflict) report(write, { result: 'superseded', storedVersion: storedVersionOf(conflict) });
    else report(write, { result: write.document ? 'indexed' : 'deleted' });
  }

  /** A request with this write alone has failed, for an unclear cause. */
  failedAlone(write: Write, outage: SearchOutage): void {
    if (this.blamed.has(write.id)) {
      const reason = `${FAILS_ALONE}: ${outage.message}`;
      return this.reporting.report(write, { result: 'rejected', reason, cause: FAILS_ALONE, failsAlone: true });
    }
    this.outages.request ??= outage;
    this.postponed.push(write);
  }

  /** Throws if a request failed as a whole, as its writes may have been applied all the same. */
  finish(): void {
    const { server, request, unclear } = this.outages;
    const suspects = this.postponed.map(({ id }) => id);
    if (request) throw server ? request : new UnclearOutage(request, suspects);
    const outage = server ?? (unclear && new UnclearOutage(unclear, suspects));
    if (!outage) return;
    for (const write of this.postponed) this.reporting.report(write, { result: 'postponed', outage });
  }
}
