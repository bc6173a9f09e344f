import { documentId } from '../mapping/plan/document-id.js';
import { documentsSql, type DocumentsOptions } from '../mapping/sql/document-sql.js';
import { keyParameters } from '../mapping/sql/key-sql.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import type { Pool } from '../postgres/pool.js';
import { eachRow } from '../postgres/rows.js';
import { prepared, type Statement } from '../postgres/sql.js';
import { Snapshot } from '../postgres/snapshot.js';
import { versionOf } from '../search/epochs.js';
import type { Outage } from '../support/errors.js';
import { PAGE_BYTES } from './page-room.js';
import type { Built, Shape } from './shaping.js';
import type { Moment } from './versions.js';

/** For sessions that build documents: every statement is a lookup by key, so one index plan serves all its runs. */
export const BUILD_SETTINGS = {
  plan_cache_mode: 'force_generic_plan',
  enable_seqscan: 'off',
  cursor_tuple_fraction: '1',
};

/** Its epoch is read with its snapshot, so that a database that was left behind gives an old one. */
export interface Page<Content> extends Moment {
  /** Whether its generation has any, which spares most pages a look-up. */
  hasDeadLetters: boolean;
  /** By id. A key that is not here has no document. */
  documents: Map<string, Built<Content>>;
  /** Why some of them are owed a vector. */
  outage?: Outage;
}

/** Puts a document where it is wanted, as it arrives. */
export type Keep<Content> = (json: string, id: string, routing: string, version: string) => Content;

export const asText: Keep<{ json: string }> = (json) => ({ json });

/** Vectors make a document many times larger than its text, and how much is not known before the first page. */
const FIRST_EMBEDDED_KEYS = 64;
/** Without parallel workers, the branches of a UNION ALL run in order. A version must not rest on that unchecked. */
const NO_SNAPSHOT = 'PostgreSQL did not begin a page with its snapshot.';

export interface PageReaderOptions extends DocumentsOptions {
  maxDocumentBytes: number;
  deadLettersSql?: string;
  epochSql?: string;
  /** Without it, a document is never parsed. */
  shape?: Shape;
}

function emptyPage<Content>(snapshot: Snapshot, facts: string): Page<Content> {
  const [hasDeadLetters, epochText] = facts.split(' ');
  const epoch = Number(epochText);
  const version = versionOf(epoch, snapshot.version);
  return { snapshot, epoch, version, hasDeadLetters: hasDeadLetters === 't', documents: new Map() };
}

/** Builds pages of documents, each in one statement that also tells which transactions it saw. */
export class PageReader {
  private readonly statement: Statement;
  private readonly shape?: Shape;
  private readonly maxDocumentBytes: number;
  /** How many keys are likely to fill a page, going by the last one. */
  size: number;
  /** The mean size of a document in the last page. */
  private documentBytes = 0;

  constructor(
    private readonly pool: Pool,
    private readonly plan: Plan,
    { maxDocumentBytes, deadLettersSql = 'false', epochSql = '0', shape, ...options }: PageReaderOptions,
  ) {
    this.shape = shape;
    this.size = plan.embeds ? FIRST_EMBEDDED_KEYS : Infinity;
    this.maxDocumentBytes = maxDocumentBytes;
    const keys = plan.id.map((_, at) => `k${at}`);
    // OFFSET 0 keeps the planner from building each document twice.
    this.statement = prepared(`
      SELECT pg_current_snapshot()::text, concat((${deadLettersSql}), ' ', (${epochSql})),
        ${keys.map(() => 'NULL::text').join(', ')}
      UNION ALL
      SELECT CASE WHEN octet_length(json) <= ${maxDocumentBytes} THEN json END, routing, ${keys.join(', ')}
      FROM (${documentsSql(plan, options)}\nOFFSET 0) documents`);
  }

  /** What a page of so many keys is likely to keep. */
  expectedBytes(keys: number): number {
    return Math.min(PAGE_BYTES, keys * this.documentBytes);
  }

  /** The same with a first document of any size, and a whole page if nothing is known yet. */
  roomFor(keys: number): number {
    return this.documentBytes === 0 ? PAGE_BYTES : Math.ceil(Math.max(this.documentBytes, this.expectedBytes(keys)));
  }

  async read<Content>(keys: readonly Key[], keep: Keep<Content>): Promise<Page<Content>> {
    if (!this.shape) {
      const page = await this.readUnshaped(keys, keep);
      this.learnSize(page.bytes / page.documents.size);
      return page;
    }
    const page = await this.readUnshaped(keys, asText);
    const limits = { documentBytes: this.maxDocumentBytes, pageBytes: PAGE_BYTES };
    const outage = (await this.shape(page.documents, limits)) ?? undefined;
    const documents = new Map<string, Built<Content>>();
    let [total, shaped] = [0, 0];
    for (const [id, built] of page.documents) {
      const { content, routing } = built;
      if (content !== 'deferred') shaped++;
      if (typeof content !== 'object') {
        documents.set(id, { ...built, content });
        continue;
      }
      const bytes = Buffer.byteLength(content.json);
      total += bytes;
      const fits = bytes <= this.maxDocumentBytes;
      documents.set(id, { ...built, content: fits ? keep(content.json, id, routing, page.version) : 'too large' });
    }
    if (!outage) this.learnSize(Math.max(total / shaped, page.bytes / documents.size));
    return { ...page, documents, outage };
  }

  /** As the database gives them. */
  async readUnshaped<Content>(keys: readonly Key[], keep: Keep<Content>): Promise<Page<Content> & { bytes: number }> {
    let page: Page<Content> | undefined;
    let total = 0;
    await eachRow(
      this.pool.inZone(this.plan.timeZone),
      this.statement,
      keyParameters(keys, this.plan.id.length),
      (row) => {
        const json = row[0];
        if (row[2] === null) {
          page = emptyPage(new Snapshot(json ?? ''), row[1] ?? '');
          return;
        }
        if (!page) throw new Error(NO_SNAPSHOT);
        const key = row.slice(2) as Key;
        const id = documentId(this.plan, key);
        const routing = row[1] ?? '';
        if (page.documents.has(id)) {
          page.documents.set(id, { key, routing, content: 'ambiguous' });
          return;
        }
        const bytes = typeof json === 'string' ? Buffer.byteLength(json) : 0;
        const fits = total === 0 || total + bytes <= PAGE_BYTES;
        total += bytes;
        const content =
          typeof json !== 'string' ? 'too large' : fits ? keep(json, id, routing, page.version) : 'deferred';
        page.documents.set(id, { key, routing, content });
      },
    );
    if (!page) throw new Error(NO_SNAPSHOT);
    return { ...page, bytes: total };
  }

  private learnSize(documentBytes: number): void {
    // A page without documents tells nothing.
    if (!documentBytes) return;
    this.documentBytes = documentBytes;
    this.size = Math.max(1, Math.floor((0.8 * PAGE_BYTES) / this.documentBytes));
  }
}
