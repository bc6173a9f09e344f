import { keyPages } from '../documents/key-pages.js';
import type { Vectors } from '../embed/vectors.js';
import { isHashedId, keyOfId, documentId } from '../mapping/plan/document-id.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import type { Pool } from '../postgres/pool.js';
import { sameJson } from '../search/same-json.js';
import type { Destination, StoredSource, StoredDocument, Address } from '../search/server.js';
import type { Transforms } from '../transform/transforms.js';
import { Expected, type ExpectedDocument } from './expected.js';
import type { Recomputed } from './recomputed.js';
import { queryOf } from '../state/parts.js';

export interface Difference extends Address {
  kind: 'missing' | 'stale' | 'extra';
  /** Absent for an extra document, whose id may spell no key. */
  key?: Key;
}

export interface ComparisonParts {
  pool: Pool;
  /** Finds the suspects, which the primary confirms. */
  standbyPool?: Pool;
  search: Destination;
  alias: string;
  plan: Plan;
  transforms: Transforms;
  vectors: Vectors;
  maxDocumentBytes: number;
  recomputed?: Recomputed;
  /** Resolves when the leader, if there is one, has written all that was committed before the call. */
  catchUp: () => Promise<void>;
}

const PAGE_KEYS = 1000;

/**
 * Compares an index with the database, a page at a time. A mismatch may only be lag. So the document is read, then its
 * row, then the leader catches up, and it counts only if the document has not been written in all that time.
 */
export class Comparison {
  readonly expected: Expected;
  private readonly suspecting: Expected;
  /** Documents that the database has. */
  checked = 0;

  constructor(
    readonly parts: ComparisonParts,
    readonly source: StoredSource,
  ) {
    const { pool, standbyPool = pool, plan, maxDocumentBytes, search, alias } = parts;
    const readMapping = (): ReturnType<Destination['currentMapping']> => search.currentMapping(alias);
    const on = (db: Pool): Expected =>
      new Expected(db, plan, maxDocumentBytes, search.dialect, { ...parts, readMapping });
    this.expected = on(pool);
    this.suspecting = on(standbyPool);
  }

  /** Given if contents cannot be compared. */
  get idsOnlyBecause(): string | undefined {
    return this.source.altered ?? this.parts.recomputed?.reason;
  }

  async *differences(): AsyncGenerator<Difference[]> {
    const { pool, standbyPool = pool, plan, search, alias } = this.parts;
    for await (const keys of keyPages(standbyPool, plan, { size: () => PAGE_KEYS })) {
      for await (const page of this.suspecting.documents(keys)) {
        this.checked += page.length;
        yield await this.confirm(this.mismatches(page, await this.stored(page)));
      }
    }
    await search.refresh(alias);
    for await (const { addresses } of search.scanPages(alias, { size: PAGE_KEYS, query: queryOf({ plan }) }))
      yield await this.straysAmong(addresses);
  }

  /** The differences of some roots, also where the transform now hides a document. */
  async among(keys: Key[]): Promise<Difference[]> {
    const hidden = this.parts.plan.transform && (await this.suspecting.rowsOf(keys));
    const suspects: Difference[] = [];
    for await (const page of this.suspecting.documents(keys)) {
      if (hidden) for (const { id } of page) hidden.delete(id);
      suspects.push(...this.mismatches(page, await this.stored(page)));
    }
    for (const [id, { routing }] of hidden || []) suspects.push({ id, routing, kind: 'extra' });
    return this.confirm(suspects);
  }

  async straysAmong(addresses: Address[]): Promise<Difference[]> {
    return this.confirm(await strays(this.suspecting, addresses));
  }

  /** It may only be lag. */
  mismatch({ id, routing, key, content, lacks }: ExpectedDocument, document?: StoredDocument): Difference[] {
    if (!document) return [{ id, routing, key, kind: 'missing' }];
    const same =
      typeof content === 'object' &&
      (this.idsOnlyBecause !== undefined || (!lacks && sameJson(content.json, document.json, this.source)));
    return same && document.routing === routing ? [] : [{ id, routing, key, kind: 'stale' }];
  }

  /** Those of the suspects that are real. */
  async confirm(suspects: Difference[]): Promise<Difference[]> {
    const real = await this.unwritten(await this.certain(suspects));
    // Two moments close together may undo each other, and then nothing is written for either.
    return this.parts.plan.clock ? this.unwritten(real) : real;
  }

  /** Where the clock may have shown or hidden any row, only a document without one is known to be wrong. */
  private async certain(suspects: Difference[]): Promise<Difference[]> {
    const { parts } = this;
    if (!parts.recomputed?.rootsPlan) return suspects;
    const expected = new Expected(parts.pool, parts.recomputed.rootsPlan, 0, parts.search.dialect, {
      transforms: parts.transforms,
    });
    const extra = suspects.filter(({ kind }) => kind === 'extra');
    const { plan } = parts;
    if (!plan.listedId) {
      const roots = await expected.placesOf(extra.map(({ id }) => id));
      return extra.filter(({ id }) => !roots.has(id));
    }
    const keys = new Map(extra.filter(({ id }) => !isHashedId(plan, id)).map((one) => [one, keyOfId(plan, one.id)]));
    const roots = await expected.rowsOf([...keys.values()].filter((key) => key !== undefined));
    const names = new Set([...roots.values()].map(({ key }) => documentId(plan, key)));
    return [...keys].filter(([, key]) => !key || !names.has(documentId(plan, key))).map(([one]) => one);
  }

  private async unwritten(suspects: Difference[]): Promise<Difference[]> {
    if (suspects.length === 0) return [];
    const keys = suspects.flatMap(({ key }) => (key ? [key] : []));
    const rowsBefore = await this.expected.rowVersions(keys);
    const before = await this.stored(suspects);
    const differences = await strays(
      this.expected,
      suspects.filter((suspect) => !suspect.key && before.get(placeOf(suspect))),
    );
    for await (const page of this.expected.documents(keys)) {
      differences.push(
        ...this.mismatches(
          page.filter((built) => before.has(placeOf(built))),
          before,
        ),
      );
    }
    if (differences.length === 0) return [];
    await this.parts.catchUp();
    const after = await this.stored(differences);
    const rowsAfter = await this.expected.rowVersions(keys);
    const missing = differences.filter(({ kind }) => kind === 'missing').map(({ id }) => id);
    const { uses, transform } = this.parts.plan;
    const stillDue = uses || transform ? await this.expected.placesOf(missing) : undefined;
    return differences.filter((difference) => {
      const { kind, id } = difference;
      if (after.get(placeOf(difference))?.stamp !== before.get(placeOf(difference))?.stamp) return false;
      if (kind !== 'missing') return true;
      // A document that came and went leaves no stamp. Its row shows it, unless a related row has hidden it.
      const isSameRow = !rowsBefore || (rowsBefore.has(id) && rowsBefore.get(id) === rowsAfter?.get(id));
      return isSameRow && stillDue?.has(id) !== false;
    });
  }

  private async stored(addresses: Address[]): Promise<Map<string, StoredDocument | undefined>> {
    const documents = await this.parts.search.getDocuments(this.parts.alias, addresses, this.source);
    return new Map(addresses.map((address, at) => [placeOf(address), documents[at]]));
  }

  private mismatches(page: ExpectedDocument[], stored: Map<string, StoredDocument | undefined>): Difference[] {
    return page.flatMap((built) => this.mismatch(built, stored.get(placeOf(built))));
  }
}

/** Those that the database does not give, as far as one look shows. */
export async function strays(expected: Expected, addresses: Address[]): Promise<Difference[]> {
  if (addresses.length === 0) return [];
  const places = await expected.placesOf(addresses.map(({ id }) => id));
  return addresses
    .filter(({ id, routing }) => places.get(id)?.routing !== routing)
    .map(({ id, routing }) => ({ id, routing, kind: 'extra' }));
}

function placeOf({ id, routing }: Address): string {
  return JSON.stringify([id, routing]);
}
