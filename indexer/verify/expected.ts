import { asText, PageReader } from '../documents/read-page.js';
import { embedding } from '../documents/embedding.js';
import type { ReadMapping } from '../documents/mismatches.js';
import { inTurn, transforming, type Built } from '../documents/shaping.js';
import type { Vectors } from '../embed/vectors.js';
import { documentId, isHashedId, keyOfId } from '../mapping/plan/document-id.js';
import type { Dialect } from '../mapping/plan/index-mapping.js';
import { keyParameters, rowVersionsSql } from '../mapping/sql/key-sql.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import type { Pool } from '../postgres/pool.js';
import { readKeys } from '../postgres/rows.js';
import type { Transforms } from '../transform/transforms.js';
import { whyNotBuilt } from '../documents/reasons.js';
import { failingRows } from '../documents/row-faults.js';
import type { Rejection } from '../search/errors.js';
import { hashedKeysSql } from '../mapping/sql/id-sql.js';

export type ExpectedDocument = Built<{ json: string }>;

/** What the database says that the index should hold. */
export class Expected {
  private readonly full: PageReader;
  /** The same without vectors. */
  private readonly transformed: PageReader;
  private readonly presence: PageReader;

  constructor(
    private readonly pool: Pool,
    private readonly plan: Plan,
    maxDocumentBytes: number,
    dialect: Dialect,
    { transforms, vectors, readMapping }: { transforms: Transforms; vectors?: Vectors; readMapping?: ReadMapping },
  ) {
    const transform = transforming(plan, transforms, readMapping);
    // A text that the cache does not know is in no right document, so nothing is embedded to find a difference.
    const known = vectors && embedding(plan, (embed, inputs) => vectors.known(embed, inputs));
    this.full = new PageReader(pool, plan, { maxDocumentBytes, dialect, shape: inTurn(transform, known) });
    this.transformed = new PageReader(pool, plan, { maxDocumentBytes, dialect, shape: transform });
    this.presence = new PageReader(pool, plan, { maxDocumentBytes, withContent: false });
  }

  /** The documents of some keys, in pages of bounded size. */
  async *documents(keys: Key[], reader = this.full): AsyncGenerator<ExpectedDocument[]> {
    // A page may hold only some of a key's documents.
    const settled = new Map<string, string[]>();
    const nameOf = (key: Key): string => documentId(this.plan, key);
    for (let rest = this.distinct(keys); rest.length > 0;) {
      const page = rest.slice(0, reader.size);
      const earlier = new Set(settled.size > 0 ? page.flatMap((key) => settled.get(nameOf(key)) ?? []) : []);
      const all = await this.tolerantly(reader, page, [...earlier], (key, { reason }) => [
        { id: nameOf(key), key, routing: '', content: 'rejected', reason },
      ]);
      const built = all.filter(({ id }) => !earlier.has(id));
      const deferred = this.distinct(built.filter(({ content }) => content === 'deferred').map(({ key }) => key));
      const given = built.filter(({ content }) => content !== 'deferred');
      rest = [...deferred, ...rest.slice(page.length)];
      for (const name of deferred.map(nameOf)) settled.set(name, settled.get(name) ?? []);
      if (settled.size > 0) for (const { id, key } of given) settled.get(nameOf(key))?.push(id);
      yield given.filter(({ content }) => content !== 'hidden');
    }
  }

  /** Any text may come as an id. */
  async keysOf(ids: string[]): Promise<Key[]> {
    const hashed = ids.filter((id) => isHashedId(this.plan, id));
    return [
      ...ids.filter((id) => !id.includes('\0')).map((id) => keyOfId(this.plan, id)),
      ...(hashed.length > 0 ? await readKeys(this.pool, { text: hashedKeysSql(this.plan) }, [hashed]) : []),
    ].filter((key) => key !== undefined);
  }

  /** Where the documents with these ids belong, for those that exist. */
  async placesOf(ids: string[]): Promise<Map<string, ExpectedDocument>> {
    return this.placesOfKeys(await this.keysOf(ids));
  }

  /** By id, the roots that the mapping's SQL gives, whatever a transform makes of them. */
  async rowsOf(keys: Key[]): Promise<Map<string, ExpectedDocument>> {
    const rows = await this.tolerantly(this.presence, this.distinct(keys), [], () => []);
    return new Map(rows.map((row) => [row.id, row]));
  }

  /** By id. */
  async placesOfKeys(keys: Key[]): Promise<Map<string, ExpectedDocument>> {
    const places = await this.rowsOf(keys);
    if (!this.plan.transform) return places;
    // Whether a row has a document is known only by running the transform.
    const shown = new Set<string>();
    for await (const page of this.documents(
      [...places.values()].map(({ key }) => key),
      this.transformed,
    ))
      for (const { id } of page) shown.add(id);
    return new Map([...places].filter(([id]) => shown.has(id)));
  }

  /** By id, the transaction that last wrote each root row. A key that is a value has no one row. */
  async rowVersions(keys: Key[]): Promise<Map<string, string | undefined> | undefined> {
    if (this.plan.keys) return undefined;
    const rows = await readKeys(
      this.pool,
      { text: rowVersionsSql(this.plan) },
      keyParameters(keys, this.plan.id.length),
    );
    return new Map(rows.map(([xmin, ...key]) => [documentId(this.plan, key), xmin]));
  }

  private distinct(keys: Key[]): Key[] {
    return this.plan.listedId ? [...new Map(keys.map((key) => [documentId(this.plan, key), key])).values()] : keys;
  }

  private async tolerantly(
    reader: PageReader,
    keys: Key[],
    settled: string[],
    onFault: (key: Key, why: Rejection) => ExpectedDocument[],
  ): Promise<ExpectedDocument[]> {
    const built: ExpectedDocument[] = [];
    const read = async (part: Key[]): Promise<void> =>
      void built.push(...(await reader.read(part, asText, undefined, settled)).documents.values());
    // A root that is taken for absent loses its document.
    const failing = await failingRows(reader, keys, read, { harmless: reader !== this.presence });
    return [...built, ...failing.flatMap(([key, error]) => onFault(key, whyNotBuilt(error)))];
  }
}
