import { documentId } from '../mapping/plan/document-id.js';
import { keyParameters } from '../mapping/sql/key-sql.js';
import { surroundingsOf } from '../mapping/sql/surroundings.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import type { Pool } from '../postgres/pool.js';
import { eachRow } from '../postgres/rows.js';
import { prepared, type Statement } from '../postgres/sql.js';
import { Snapshot } from '../postgres/snapshot.js';
import { versionOf } from '../search/epochs.js';
import { Outage } from '../support/errors.js';
import { PAGE_BYTES } from './page-room.js';
import type { Built, Shape } from './shaping.js';
import type { Moment } from './versions.js';
import { type PageSqlOptions, pageSql } from './page-sql.js';
import { MOST_DOCUMENTS, TooManyDocuments } from './reasons.js';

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
  /** Its generation's, if it may be compared with that. */
  beat?: number;
  /** How many keys like its own would fill a page. */
  fitting?: number;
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

/** A page that a tick has overtaken is in time when it is read again, unless that waits for a lock too. */
const TIMELY_ATTEMPTS = 5;

export interface PageReaderOptions extends PageSqlOptions {
  /** Without it, a document is never parsed. */
  shape?: Shape;
  /** For a pool whose snapshots mean nothing: gives one of the primary's, before each read. */
  momentBefore?: () => Promise<Moment>;
}

function emptyPage<Content>(snapshot: Snapshot, facts: string): Page<Content> {
  const [hasDeadLetters, epochText, beat] = facts.split(' ');
  const epoch = Number(epochText);
  const version = versionOf(epoch, snapshot.version);
  return {
    snapshot,
    epoch,
    version,
    hasDeadLetters: hasDeadLetters === 't',
    beat: beat ? Number(beat) : undefined,
    documents: new Map(),
  };
}

/** Builds pages of documents, each in one statement that also tells which transactions it saw. */
export class PageReader {
  private readonly statement: Statement;
  private readonly shape?: Shape;
  private readonly momentBefore?: () => Promise<Moment>;
  private readonly maxDocumentBytes: number;
  /** How many keys are likely to fill a page, going by the last one. */
  size: number;
  /** The mean size of a key's documents in the last page. */
  private documentBytes = 0;

  constructor(
    private readonly pool: Pool,
    private readonly plan: Plan,
    { shape, momentBefore, ...options }: PageReaderOptions,
  ) {
    this.shape = shape;
    this.momentBefore = momentBefore;
    this.size = plan.embeds ? FIRST_EMBEDDED_KEYS : Infinity;
    this.maxDocumentBytes = options.maxDocumentBytes;
    this.statement = prepared(pageSql(plan, options));
  }

  /** What a page of so many keys is likely to keep. */
  expectedBytes(keys: number): number {
    return Math.min(PAGE_BYTES, keys * this.documentBytes);
  }

  /** The room to ask for: twice what is expected, and a whole page if nothing is known yet. */
  roomFor(targets: { bytes?: number }[]): number {
    const bytes = targets.reduce((sum, { bytes = 0 }) => sum + Math.max(bytes, this.documentBytes), 0);
    return this.documentBytes === 0 ? PAGE_BYTES : Math.min(PAGE_BYTES, Math.ceil(2 * bytes));
  }

  /** Keeps no more than `room`. Only a whole page takes a first document that is larger. The `settled` ids of listed keys come as deferred, and take none. */
  async read<Content>(
    keys: readonly Key[],
    keep: Keep<Content>,
    room = PAGE_BYTES,
    settled: string[] = [],
  ): Promise<Page<Content>> {
    if (!this.shape) {
      const page = await this.readUnshaped(keys, keep, room, settled);
      return { ...page, fitting: this.learnSize(page.bytes / page.documents.size, page.documents.size / keys.length) };
    }
    const page = await this.readUnshaped(keys, asText, room, settled);
    const documentBytes = Math.min(this.maxDocumentBytes, room < PAGE_BYTES ? room : Infinity);
    const outage = (await this.shape(page.documents, { documentBytes, pageBytes: room })) ?? undefined;
    const documents = new Map<string, Built<Content>>();
    let [total, shaped] = [0, 0];
    for (const [id, built] of page.documents) {
      const { content, routing } = built;
      const bytes = typeof content === 'object' ? Buffer.byteLength(content.json) : 0;
      if (content !== 'deferred') shaped++;
      total += bytes;
      const needsMore =
        documentBytes < this.maxDocumentBytes
          ? { content: 'deferred' as const, bytes: PAGE_BYTES }
          : { content: 'too large' as const };
      if (content === 'too large' || bytes > documentBytes) documents.set(id, { ...built, ...needsMore });
      else
        documents.set(id, {
          ...built,
          content: typeof content === 'object' ? keep(content.json, id, routing, page.version) : content,
        });
    }
    const fitting = outage
      ? undefined
      : this.learnSize(Math.max(total / shaped || 0, page.bytes / documents.size), documents.size / keys.length);
    return { ...page, documents, outage, fitting };
  }

  /** As the database gives them. */
  async readUnshaped<Content>(
    keys: readonly Key[],
    keep: Keep<Content>,
    room = PAGE_BYTES,
    settled: string[] = [],
  ): Promise<Page<Content> & { bytes: number }> {
    const values = [...keyParameters(keys, this.plan.id.length), room, ...(this.plan.listedId ? [settled] : [])];
    for (let attempt = 0; attempt < TIMELY_ATTEMPTS; attempt++) {
      const page = await this.pool.repeating(() => this.readIfTimely(values, keep));
      if (page) return page;
    }
    throw new Outage('postgres', "PostgreSQL's clock has gone back. Documents wait for the leader's next tick.");
  }

  private async readIfTimely<Content>(
    values: unknown[],
    keep: Keep<Content>,
  ): Promise<(Page<Content> & { bytes: number }) | undefined> {
    const moment = await this.momentBefore?.();
    let isTimely = true;
    let page: Page<Content> | undefined;
    let [total, rows] = [0, 0];
    await eachRow(this.pool.under(surroundingsOf(this.plan)), this.statement, values, (row) => {
      const [json, routing] = [row[0], row[1] ?? ''];
      if (row[3] === null) isTimely = row[2] === null || Number(row[2]) === 1;
      if (!isTimely) return;
      if (row[3] === null) return void (page = { ...emptyPage(new Snapshot(json ?? ''), routing), ...moment });
      if (!page) throw new Error(NO_SNAPSHOT);
      const key = row.slice(3) as Key;
      const id = this.plan.listedId ? (key.pop() ?? '') : documentId(this.plan, key);
      rows++;
      if (page.documents.has(id)) return void page.documents.set(id, { id, key, routing, content: 'ambiguous' });
      const bytes = Number(row[2]);
      const fits = bytes <= this.maxDocumentBytes;
      if (fits) total += bytes;
      const content =
        typeof json === 'string' ? keep(json, id, routing, page.version) : fits ? 'deferred' : 'too large';
      page.documents.set(id, { id, key, routing, content, bytes });
    });
    if (!isTimely) return undefined;
    if (!page) throw new Error(NO_SNAPSHOT);
    if (this.plan.listedId && rows > MOST_DOCUMENTS) throw new TooManyDocuments();
    return { ...page, bytes: total };
  }

  private learnSize(documentBytes: number, documentsForAKey: number): number | undefined {
    // A page without documents tells nothing.
    if (!documentBytes) return undefined;
    const each = Math.max(1, documentsForAKey);
    this.documentBytes = each * documentBytes;
    const most = Math.min(PAGE_BYTES / this.documentBytes, this.plan.listedId ? MOST_DOCUMENTS / each : Infinity);
    return (this.size = Math.max(1, Math.floor(0.8 * most)));
  }
}
