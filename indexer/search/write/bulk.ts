import { sendOrBlame, type Fault } from '../../support/blame.js';
import { counters } from '../../support/counters.js';
import { IndexFault } from '../../support/errors.js';
import { log, type LogFields } from '../../support/log.js';
import { Sizes } from '../../support/sizes.js';
import { Outcomes, type Item, type Reporting, type Write } from './bulk-outcomes.js';
import type { SearchClient } from '../transport/client.js';
import { writeAlias } from '../epochs.js';
import {
  DELETED,
  outageOf,
  plainRejection,
  Refusal,
  SearchOutage,
  UnclearOutage,
  type ErrorBody,
  type Rejection,
} from '../errors.js';
import { dropIndex } from '../admin/indexes.js';
import { faultOfRequest, throwIfIndexFault } from './write-errors.js';

export type { Write } from './bulk-outcomes.js';

/** The routing of a document that has none. */
export const DEFAULT_ROUTING = '';

/** Where a page's writes go, and how. */
export interface Delivery extends Reporting {
  physical: string;
  epoch?: number;
  pipeline?: string;
  /** Asks for smaller requests than the server would take. */
  requestBytes?: number;
  /** No request starts after this, by `performance.now()`. What is left gets no outcome. */
  deadline?: number;
  /** A request with an unclear failure is split, to find the documents that fail. */
  isolate?: boolean;
  /** The index has just taken other documents. Without that, halves that pass may only show that an outage has ended. */
  othersPass?: boolean;
  fields?: LogFields;
}

/** A request this small is never too large, whatever a proxy says. */
const SMALLEST_LEARNED_BYTES = 1024;

const TOO_LARGE = 413;
/** It failed before the server could see what is in it. */
const UNSENT = /ECONNREFUSED|ENOTFOUND|EAI_AGAIN|E(HOST|NET)UNREACH|certificate/;

/** What a whole request was answered with. */
function errorOf({ type, message }: Refusal | SearchOutage): ErrorBody {
  return { type, reason: message.replace(`${type}: `, '') };
}

function bytesOf({ deletes, document }: Write): number {
  return deletes.reduce((sum, { start, end }) => sum + end - start, document ? document.end - document.start : 0);
}

export function requestSizes(maxRequestBytes: number): Sizes {
  return new Sizes({ bytes: maxRequestBytes, leastBytes: SMALLEST_LEARNED_BYTES });
}

/** A fault that is known to be a document's, or an outage that is taken for its own. */
type Why = Rejection | SearchOutage;

/** Sends versioned writes, and learns how much the server takes. */
export class BulkWriter {
  private readonly sizes: Sizes;

  constructor(
    private readonly search: SearchClient,
    maxRequestBytes: number,
  ) {
    this.sizes = requestSizes(maxRequestBytes);
  }

  /** Reports each outcome as it is known. If it throws, the writes without one may or may not have been applied. */
  async write(delivery: Delivery, writes: Write[]): Promise<void> {
    const outcomes = new Outcomes(delivery);
    // In the order in which they lie, the documents are a request's body as they are.
    const ordered = writes.toSorted((a, b) => (a.document?.start ?? -1) - (b.document?.start ?? -1));
    await sendOrBlame<Write, Why>(ordered, {
      sizes: this.sizes,
      bytesOf,
      mostBytes: delivery.requestBytes,
      send: (part) => this.writePart(delivery, part, outcomes),
      blame: (write, why) =>
        why instanceof SearchOutage
          ? outcomes.failedAlone(write, why)
          : delivery.report(write, { result: 'rejected', ...why }),
    });
    outcomes.finish();
  }

  private async writePart(delivery: Delivery, writes: Write[], outcomes: Outcomes): Promise<Fault<Why> | void> {
    const { lines, deadline = Infinity } = delivery;
    if (performance.now() > deadline) return;
    const spans = writes.flatMap(({ deletes, document }) => (document ? [...deletes, document] : deletes));
    let items: Item[];
    try {
      items = await this.send(delivery, lines.body(spans), writes);
      if (items.length !== spans.length)
        throw new SearchOutage('The search server answered for only part of a bulk request.');
    } catch (error) {
      lines.mayBeInUse = true;
      if (!(error instanceof Refusal || error instanceof SearchOutage)) throw error;
      const fault = this.faultOf(error, writes, delivery.isolate === true || outcomes.blamesAny(writes));
      return delivery.othersPass ? fault : { size: 'not the cause', ...fault };
    }

    let at = 0;
    for (const write of writes) {
      const count = write.deletes.length + (write.document ? 1 : 0);
      outcomes.answered(write, items.slice(at, at + count));
      at += count;
    }
  }

  /** For a request that failed as a whole. An unclear failure is split only if the writes are `suspected`. */
  private faultOf(error: Refusal | SearchOutage, writes: Write[], suspected: boolean): Fault<Why> {
    throwIfIndexFault(errorOf(error));
    const fault = faultOfRequest(error.status, errorOf(error));
    if (fault !== 'document') {
      const outage = error instanceof Refusal ? outageOf(error.status, error.message, error.type) : error;
      if (fault === 'server' || UNSENT.test(error.message)) throw outage;
      if (!suspected) throw new UnclearOutage(outage, writes.length > 1 ? [] : writes.map(({ id }) => id));
      return { why: outage };
    }
    if (error.status !== TOO_LARGE)
      return { why: { reason: error.message, cause: `the search server answered ${error.status}` } };
    const bytes = writes.reduce((sum, write) => sum + bytesOf(write), 0);
    if (writes.length === 1 && bytes < SMALLEST_LEARNED_BYTES) throw outageOf(TOO_LARGE, 'even for a small request');
    return { why: plainRejection(`too large for the search server (413) at ${bytes} bytes`), size: 'too large' };
  }

  private async send(
    { physical, epoch, pipeline, fields }: Delivery,
    bulkBody: Buffer,
    writes: Write[],
  ): Promise<Item[]> {
    const onlyDeletes = writes.every(({ document }) => !document);
    const query = {
      require_alias: true,
      pipeline,
      filter_path: `items.*.status,items.*.error${onlyDeletes ? ',items.*._index' : ''}`,
    };
    counters.bulkRequests.inc();
    const stopTimer = counters.bulkDuration.startTimer();
    const alias = writeAlias(physical, epoch);
    const path = [alias, '_bulk'];
    const reply = await this.search
      .json<{ items?: { index?: Item; delete?: Item }[] }>({ method: 'POST', path, query, bulkBody })
      .finally(stopTimer);
    const items = (reply.items ?? []).map((item) => item.index ?? item.delete).filter((item) => item !== undefined);
    if (log.isLevelEnabled('debug')) {
      const request = { physical, ids: writes.map(({ id }) => id), bytes: bulkBody.length };
      const errors = items.filter(({ error }) => error).length;
      log.debug({ ...fields, server: 'search', ...request, errors }, 'A bulk request was answered.');
    }
    // `require_alias` does not hold for deletes alone: they create an index under the alias's name.
    if (onlyDeletes && items.some((item) => !item.error && item._index === alias)) {
      await dropIndex(this.search, alias);
      throw new IndexFault(DELETED);
    }
    return items;
  }
}
