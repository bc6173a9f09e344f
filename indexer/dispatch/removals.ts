import { deleteDocuments, type Copies } from '../documents/deletes.js';
import { IdLists } from '../documents/id-lists.js';
import type { Job } from '../documents/job.js';
import { asText, PageReader } from '../documents/read-page.js';
import { foundRoots, searchRoots, rootSearches } from '../documents/root-search.js';
import { failingRows } from '../documents/row-faults.js';
import type { Built } from '../documents/shaping.js';
import { Targets } from '../documents/targets.js';
import { presentMoment } from '../documents/versions.js';
import { documentId, isHashedId, keyOfId } from '../mapping/plan/document-id.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import { sourcesOf, tellsKeys } from '../mapping/plan/sources.js';
import { hashedKeysSql } from '../mapping/sql/id-sql.js';
import { sqlState } from '../postgres/errors.js';
import type { Pool } from '../postgres/pool.js';
import { readKeys } from '../postgres/rows.js';
import { awaitVisible } from '../postgres/snapshot.js';
import type { Destination } from '../search/server.js';
import type { Generation } from '../state/generations.js';
import type { Store } from '../state/store.js';
import { ignoredAs } from '../support/bugs.js';
import { counters } from '../support/counters.js';
import { pause } from '../support/time.js';
import { surroundingsOf } from '../mapping/sql/surroundings.js';
import { mayTell, presencePlans, type PresencePlans } from './surviving-rows.js';
import { queryOf } from '../state/parts.js';

const SWEPT_IDS = 2000;
/** Sweeps take a twentieth of the time at most. */
const REST_FACTOR = 19;
const SHORTEST_REST_MS = 2000;
const DELETE_ATTEMPTS = 3;

interface Keyed extends Copies {
  /** Empty if it must be looked up by a hashed id. */
  key: Key;
}

/** The mapping's SQL may well fail, as it no longer fits. */
function unlessOfSql(error: unknown): undefined {
  if (!sqlState(error)) throw error;
}

/**
 * All that a frozen generation gets. It loses a document only when a SELECT no longer finds its key: going by the log
 * alone, a DELETE and a reload would empty it. Nothing here waits for a server, as the next sweep makes up for any failure.
 */
export class Removals {
  constructor(private readonly parts: { pool: Pool; store: Store; search: Destination }) {}

  /** For the roots that the log has shown. */
  async ofJob(generation: Generation, job: Job): Promise<void> {
    const remove = async (): Promise<void> => {
      // The sweeps see to what a shared table hides.
      if (generation.tenants) return;
      const documents = await this.documentsOf(generation, job);
      if (documents.length === 0) return;
      await awaitVisible(this.parts.pool, job.xids);
      await this.removeGone(generation, await presencePlans(this.parts.pool, generation), documents);
    };
    await remove().catch(ignoredAs('the next sweep looks at them again'));
  }

  /** Goes through all stored ids again and again, as the log may not show every way in which a row goes. */
  async keepSweeping(frozen: () => Generation[], signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      let spentMs = 0;
      for (const generation of frozen()) {
        const started = performance.now();
        const swept = await this.sweep(generation, signal).catch(ignoredAs('it is red, and is swept again'));
        if (swept) spentMs += performance.now() - started;
        if (signal.aborted) return;
      }
      await pause(Math.max(SHORTEST_REST_MS, REST_FACTOR * spentMs), signal);
    }
  }

  private async documentsOf({ plan, physical }: Generation, job: Job): Promise<Keyed[]> {
    const { pool, search } = this.parts;
    const targets = new Targets(plan);
    targets.addAll(job);
    const sources = sourcesOf(plan);
    for (const links of job.links.filter(({ source }) => sources[source] && tellsKeys(sources[source]))) {
      const read = (text: string, values: string[][]): Promise<Key[]> =>
        readKeys(pool.under(surroundingsOf(plan)), { text }, values);
      targets.addAll(foundRoots(plan, await searchRoots(rootSearches(plan, links.source), links, read)));
    }
    const keys = [...targets.values()];
    if (!plan.listedId) return keys;
    const lists = await new IdLists(search, physical, '0').listed([...targets.keys()]);
    return keys.flatMap(({ key }, at) =>
      (lists[at] ?? []).map(({ id, routing }) => ({ id, key, routings: [routing] })),
    );
  }

  private async sweep(generation: Generation, signal: AbortSignal): Promise<true> {
    const { pool, search } = this.parts;
    const { physical, plan } = generation;
    const plans = await presencePlans(pool, generation);
    await search.refresh(physical);
    for await (const { addresses } of search.scanPages(physical, { size: SWEPT_IDS, query: queryOf(generation) })) {
      signal.throwIfAborted();
      const keyed = addresses.flatMap(({ id, routing }) => {
        const key = isHashedId(plan, id) ? [] : keyOfId(plan, id);
        return key ? [{ id, key, routings: [routing] }] : [];
      });
      await this.removeGone(generation, plans, keyed);
    }
    return true;
  }

  private async removeGone(generation: Generation, plans: PresencePlans, documents: Keyed[]): Promise<void> {
    const { store } = this.parts;
    for (let rest = documents, attempt = 0; rest.length > 0 && attempt < DELETE_ATTEMPTS; attempt++) {
      const moment = await presentMoment(store, generation.id);
      const gone = await this.goneAmong(plans, rest);
      const { deleted, superseded } = await deleteDocuments(this.parts, generation, moment, gone);
      counters.documents.inc({ index: generation.index, result: 'deleted' }, deleted.length);
      rest = gone.filter(({ id }) => superseded.includes(id));
    }
  }

  private async goneAmong([filtered, keys, lost = []]: PresencePlans, documents: Keyed[]): Promise<Keyed[]> {
    const hashed = documents.filter(({ key }) => key.length === 0).map(({ id }) => id);
    const text = hashedKeysSql(filtered.listedId ? filtered : keys);
    const known =
      hashed.length > 0
        ? await readKeys(this.parts.pool.under(surroundingsOf(keys)), { text }, [hashed]).catch(unlessOfSql)
        : [];
    const asked = [...(known ?? []), ...documents.map(({ key }) => key).filter((key) => key.length > 0)];
    const [ids, names] = [new Set(known ? [] : hashed), new Set<string>()];
    const unknown = await this.present(filtered, asked, ({ id }) => ids.add(id)).catch(unlessOfSql);
    // A key that its column can no longer hold has no row.
    await this.present(keys, unknown ?? asked, ({ key }) => names.add(documentId(filtered, key)));
    const mayHaveRow = ({ id, key }: Keyed): boolean =>
      key.length > 0 ? names.has(documentId(filtered, key)) : filtered.listedId ? names.size > 0 : names.has(id);
    const isOfLost = ({ key }: Keyed): boolean => lost.some((root) => mayTell(keys, root, key));
    return documents.filter((one) => !ids.has(one.id) && !mayHaveRow(one) && !isOfLost(one));
  }

  /** Reports each document that is there, and gives the keys of which the plan cannot tell. */
  private async present(plan: Plan, keys: Key[], there: (document: Built<unknown>) => void): Promise<Key[]> {
    const reader = new PageReader(this.parts.pool, plan, { maxDocumentBytes: 0, withContent: false });
    const failing = await failingRows(reader, keys, async (part) => {
      for (const document of (await reader.readUnshaped(part, asText)).documents.values()) there(document);
    });
    return failing.map(([key]) => key);
  }
}
