import { deleteDocuments, type Copies } from '../documents/deletes.js';
import type { Job } from '../documents/job.js';
import { asText, PageReader } from '../documents/read-page.js';
import { failingRows } from '../documents/row-faults.js';
import { Targets } from '../documents/targets.js';
import { presentMoment } from '../documents/versions.js';
import { isHashedId, keyOfId } from '../mapping/plan/document-id.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import { hashedKeysSql } from '../mapping/sql/key-sql.js';
import { sqlState } from '../postgres/errors.js';
import type { Pool } from '../postgres/pool.js';
import { readKeys } from '../postgres/rows.js';
import { awaitVisible } from '../postgres/snapshot.js';
import type { SearchServer } from '../search/server.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { ignoredAs } from '../support/bugs.js';
import { counters } from '../support/counters.js';
import { pause } from '../support/time.js';
import { presencePlans } from './surviving-rows.js';

const SWEPT_IDS = 2000;
/** Sweeps take a twentieth of the time at most. */
const REST_FACTOR = 19;
const SHORTEST_REST_MS = 2000;
const DELETE_ATTEMPTS = 3;

interface Keyed extends Copies {
  key: Key;
}

/**
 * All that a frozen generation gets. It loses a document only when a SELECT no longer finds its key: going by the log
 * alone, a DELETE and a reload would empty it. Nothing here waits for a server, as the next sweep makes up for any failure.
 */
export class Removals {
  constructor(private readonly parts: { pool: Pool; store: Store; search: SearchServer }) {}

  /** For the roots that the log has shown. */
  async ofJob(generation: Generation, job: Job): Promise<void> {
    const targets = new Targets(generation.plan);
    targets.addAll(job);
    if (targets.size === 0) return;
    const remove = async (): Promise<void> => {
      await awaitVisible(this.parts.pool, job.xids);
      await this.removeGone(generation, await presencePlans(this.parts.pool, generation), [...targets.values()]);
    };
    await remove().catch(ignoredAs('the next sweep looks at them again'));
  }

  /** Goes through all stored ids again and again, as the log may not show every way in which a row goes. */
  async keepSweeping(generation: Generation, signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const started = performance.now();
      const swept = await this.sweep(generation, signal).catch(ignoredAs('the index is red, and is swept again'));
      await pause(Math.max(SHORTEST_REST_MS, swept ? REST_FACTOR * (performance.now() - started) : 0), signal);
    }
  }

  private async sweep(generation: Generation, signal: AbortSignal): Promise<true> {
    const { pool, search } = this.parts;
    const { physical, plan } = generation;
    const plans = await presencePlans(pool, generation);
    await search.refresh(physical);
    for await (const { addresses } of search.scanPages(physical, { size: SWEPT_IDS })) {
      signal.throwIfAborted();
      const keyed = addresses.flatMap(({ id, routing }) => {
        const key = keyOfId(plan, id) ?? (isHashedId(id) && []);
        return key ? [{ id, key, routings: [routing] }] : [];
      });
      await this.removeGone(generation, plans, keyed);
    }
    return true;
  }

  private async removeGone(generation: Generation, plans: [Plan, Plan], documents: Keyed[]): Promise<void> {
    const { store } = this.parts;
    for (let rest = documents, attempt = 0; rest.length > 0 && attempt < DELETE_ATTEMPTS; attempt++) {
      const moment = await presentMoment(store, generation.id);
      const gone = await this.goneAmong(plans, rest);
      const { deleted, superseded } = await deleteDocuments(this.parts, generation, moment, gone);
      counters.documents.inc({ index: generation.index, result: 'deleted' }, deleted.length);
      rest = gone.filter(({ id }) => superseded.includes(id));
    }
  }

  private async goneAmong([filtered, keys]: [Plan, Plan], documents: Keyed[]): Promise<Keyed[]> {
    const hashed = documents.filter(({ id }) => isHashedId(id)).map(({ id }) => id);
    const known = hashed.length > 0 ? await readKeys(this.parts.pool, { text: hashedKeysSql(keys) }, [hashed]) : [];
    const asked = [...known, ...documents.filter(({ id }) => !isHashedId(id)).map(({ key }) => key)];
    const there = new Set<string>();
    const unknown = await this.present(filtered, asked, there).catch((error: unknown) => {
      if (!sqlState(error)) throw error;
      return asked;
    });
    // A key that its column can no longer hold has no row.
    await this.present(keys, unknown, there);
    return documents.filter(({ id }) => !there.has(id));
  }

  /** Adds the ids that have a document to `there`, and gives the keys of which the plan cannot tell. */
  private async present(plan: Plan, keys: Key[], there: Set<string>): Promise<Key[]> {
    const reader = new PageReader(this.parts.pool, plan, { maxDocumentBytes: 0, withContent: false });
    const failing = await failingRows(reader, keys, async (part) => {
      for (const id of (await reader.readUnshaped(part, asText)).documents.keys()) there.add(id);
    });
    return failing.map(([key]) => key);
  }
}
