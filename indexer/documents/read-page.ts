import { documentId } from '../mapping/plan/document-id.js';
import { documentsSql, type DocumentsOptions } from '../mapping/sql/document-sql.js';
import { keyParameters } from '../mapping/sql/key-sql.js';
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

export interface PageReaderOptions extends DocumentsOptions {
  maxDocumentBytes: number;
  /** Expressions for the page's `hasDeadLetters`, `epoch` and `beat`. */
  factsSql?: string[];
  /** An expression that is false for a page that must be read again, as its time does not fit its snapshot. */
  isTimelySql?: string;
  /** Without it, a document is never parsed. */
  shape?: Shape;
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
  private readonly maxDocumentBytes: number;
  /** How many keys are likely to fill a page, going by the last one. */
  size: number;
  /** The mean size of a document in the last page. */
  private documentBytes = 0;

  constructor(
    private readonly pool: Pool,
    private readonly plan: Plan,
    { maxDocumentBytes, factsSql = ['false', '0'], isTimelySql, shape, ...options }: PageReaderOptions,
  ) {
    this.shape = shape;
    this.size = plan.embeds ? FIRST_EMBEDDED_KEYS : Infinity;
    this.maxDocumentBytes = maxDocumentBytes;
    const keys = plan.id.map((_, at) => `k${at}`);
    const size = `CASE WHEN octet_length(json) <= ${maxDocumentBytes} THEN octet_length(json) ELSE 0 END`;
    // OFFSET 0 keeps the planner from building each document twice. A document that finds no room is not sent to us.
    const { name, text } = prepared(`
      SELECT pg_current_snapshot()::text, concat(${factsSql.map((sql) => `(${sql})`).join(`, ' ', `)}), (${isTimelySql ?? 'NULL'})::int,
        ${keys.map(() => 'NULL::text').join(', ')}
      UNION ALL
      SELECT CASE WHEN bytes <= ${maxDocumentBytes} AND (filled <= $${keys.length + 1} OR filled = bytes AND $${keys.length + 1} >= ${PAGE_BYTES})
        THEN json END, routing, bytes, ${keys.join(', ')}
      FROM (SELECT *, octet_length(json) AS bytes, sum(${size}) OVER (ROWS UNBOUNDED PRECEDING) AS filled
            FROM (${documentsSql(plan, options)}\nOFFSET 0) documents) sized`);
    // A plan that is kept would keep the value of a function that is declared immutable, and reads the clock.
    this.statement = { name: plan.clock?.inFunctions ? '' : name, text };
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

  /** Keeps no more than `room`. Only a whole page takes a first document that is larger. */
  async read<Content>(keys: readonly Key[], keep: Keep<Content>, room = PAGE_BYTES): Promise<Page<Content>> {
    if (!this.shape) {
      const page = await this.readUnshaped(keys, keep, room);
      return { ...page, fitting: this.learnSize(page.bytes / page.documents.size) };
    }
    const page = await this.readUnshaped(keys, asText, room);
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
    const fitting = outage ? undefined : this.learnSize(Math.max(total / shaped || 0, page.bytes / documents.size));
    return { ...page, documents, outage, fitting };
  }

  /** As the database gives them. */
  async readUnshaped<Content>(
    keys: readonly Key[],
    keep: Keep<Content>,
    room = PAGE_BYTES,
  ): Promise<Page<Content> & { bytes: number }> {
    for (let attempt = 0; attempt < TIMELY_ATTEMPTS; attempt++) {
      const page = await this.readIfTimely(keys, keep, room);
      if (page) return page;
    }
    throw new Outage('postgres', "PostgreSQL's clock has gone back. Documents wait for the leader's next tick.");
  }

  private async readIfTimely<Content>(
    keys: readonly Key[],
    keep: Keep<Content>,
    room: number,
  ): Promise<(Page<Content> & { bytes: number }) | undefined> {
    let isTimely = true;
    let page: Page<Content> | undefined;
    let total = 0;
    const values = [...keyParameters(keys, this.plan.id.length), room];
    await eachRow(this.pool.inZone(this.plan.timeZone), this.statement, values, (row) => {
      const [json, routing] = [row[0], row[1] ?? ''];
      if (row[3] === null) isTimely = row[2] === null || Number(row[2]) === 1;
      if (!isTimely) return;
      if (row[3] === null) return void (page = emptyPage(new Snapshot(json ?? ''), routing));
      if (!page) throw new Error(NO_SNAPSHOT);
      const key = row.slice(3) as Key;
      const id = documentId(this.plan, key);
      if (page.documents.has(id)) return void page.documents.set(id, { key, routing, content: 'ambiguous' });
      const bytes = Number(row[2]);
      const fits = bytes <= this.maxDocumentBytes;
      if (fits) total += bytes;
      const content =
        typeof json === 'string' ? keep(json, id, routing, page.version) : fits ? 'deferred' : 'too large';
      page.documents.set(id, { key, routing, content, bytes });
    });
    if (!isTimely) return undefined;
    if (!page) throw new Error(NO_SNAPSHOT);
    return { ...page, bytes: total };
  }

  private learnSize(documentBytes: number): number | undefined {
    // A page without documents tells nothing.
    if (!documentBytes) return undefined;
    this.documentBytes = documentBytes;
    return (this.size = Math.max(1, Math.floor((0.8 * PAGE_BYTES) / documentBytes)));
  }
}
