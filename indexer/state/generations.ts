import type { Definition, JsonObject } from '../mapping/read/definition.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import type { IndexRecord } from './indexes.js';
import { addDriftsSql, type Drift, type Repair } from './repairs.js';
import type { Store } from './store.js';

/** A relation that holds rows of a table: the table itself, a partition or an inheriting table. */
export interface MemberStorage {
  name: string;
  filenode: string;
  /** The transaction that attached it, and the entry that publishes it. */
  attachedBy: string | null;
  publishedBy: string | null;
}

export interface TableStorage {
  oid: number;
  /** The transaction that last named the table. */
  namedBy: string;
  columns: Record<string, { number: number; definedBy: string }>;
  members: Record<string, MemberStorage>;
  /** The labels of the enums in its columns, by their ids. */
  labels: Record<string, string>;
  /** On the root's table: digests of the types, functions and collations behind the documents. The first release kept none. */
  dependencies?: Record<string, string>;
}

/** Where a plan's data lay when the catalog was last read, by quoted table name. DDL that moves data changes it. */
export type Storage = Record<string, TableStorage>;

/** A physical index as it was created. */
export interface Origin {
  /** Changes when it is restored from a snapshot. */
  identity: string;
  /** What differs from these later was set by hand. Unknown for an index of the first release. */
  settings?: JsonObject;
  /** Those that a template gave it, which it gets back at its swap. */
  aliases?: Record<string, JsonObject>;
}

/** One physical index behind an alias. */
export interface Generation {
  id: string;
  index: string;
  physical: string;
  phase: 'building' | 'live' | 'retired';
  definition: Definition;
  plan: Plan;
  storage: Storage;
  /** Taken before its first write: the backfill covers every transaction that this saw. */
  snapshot: string;
  /** The settings to restore after the load. */
  finalSettings: JsonObject;
  reason: string;
  checkpoint: Key | null;
  done: number;
  /** Why it may differ from the database, and so must be replaced. */
  stale: string | null;
  /** It gets no more documents, and only loses those whose rows are gone. */
  frozen: boolean;
  /** Absent until a leader has seen an index of the first release. */
  origin?: Origin | null;
  /** What its claim's counter was raised to after its latest writes. */
  beat?: number;
  /** These three are absent in the first release's schema. */
  epoch?: number;
  /** What waits for a repair. */
  drifts?: Drift[];
  repair?: Repair | null;
  /** Why it is not swapped in, though it is loaded. */
  refusal?: string | null;
  /** Set while its write alias is to be replaced. See `doubts.ts`. */
  doubted_at?: Date | number | null;
  least_epoch?: number;
  /** The commands that write to it by themselves. */
  commands?: string[];
}

/** The mark of a live generation in the moment before its successor takes the alias. */
export const BEING_REPLACED = 'its swap was interrupted';

export function isDrifting({ drifts = [], repair }: Generation): boolean {
  return drifts.length > 0 || !!repair;
}

/** A server has gone back in time, and the generation has no new epoch yet. */
export function isRewound({ drifts = [] }: Generation): boolean {
  return drifts.some(({ rewound }) => rewound);
}

/** Its epoch is about to be raised, so its write alias may be missing. */
export function awaitsEpoch(generation: Generation): boolean {
  return isRewound(generation) || !!generation.doubted_at;
}

/** The star also fits an older schema. A later column replaces an earlier one of its name. */
const COLUMNS = `*, index_name AS index, final_settings AS "finalSettings", done::float8`;

/** Of one index, or of all. */
export function readGenerations(store: Store, index?: string): Promise<Generation[]> {
  const sql = `SELECT ${COLUMNS} FROM state.generations WHERE index_name = coalesce($1, index_name) ORDER BY since`;
  return store.query<Generation>(sql, [index]);
}

export async function readGeneration(store: Store, id: string): Promise<Generation | undefined> {
  return (await store.query<Generation>(`SELECT ${COLUMNS} FROM state.generations WHERE id = $1`, [id]))[0];
}

export type NewGeneration = Omit<Generation, 'phase' | 'snapshot' | 'checkpoint' | 'done' | 'stale' | 'frozen'>;

export async function insertGeneration(store: Store, generation: NewGeneration): Promise<void> {
  const { id, index, physical, reason, definition, plan, storage, finalSettings, origin } = generation;
  await store.query(
    `INSERT INTO state.generations
       (id, index_name, physical, reason, definition, plan, storage, final_settings, origin, phase, snapshot)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, 'building', pg_current_snapshot())`,
    [
      id,
      index,
      physical,
      reason,
      ...[definition, plan, storage, finalSettings, origin].map((json) => JSON.stringify(json)),
    ],
  );
}

export async function markStale(store: Store, id: string, reason: string, { frozen = false } = {}): Promise<void> {
  await store.query(
    `UPDATE state.generations SET stale = CASE WHEN $3 THEN $2 ELSE coalesce(stale, $2) END, frozen = frozen OR $3
     WHERE id = $1`,
    [id, reason, frozen],
  );
}

/** In one statement with the drifts that the move has caused, whose only trace it erases. */
export async function recordStorage(store: Store, id: string, storage: Storage, drifts: Drift[]): Promise<void> {
  const values = [id, JSON.stringify(storage), JSON.stringify(drifts)];
  await store.query(`UPDATE state.generations SET storage = $2, ${addDriftsSql('$3')} WHERE id = $1`, values);
}

export async function recordDefinition(store: Store, { id, definition, plan, origin }: Generation): Promise<void> {
  const values = [id, ...[definition, plan, origin].map((json) => JSON.stringify(json))];
  await store.query('UPDATE state.generations SET definition = $2, plan = $3, origin = $4 WHERE id = $1', values);
}

export async function recordOrigin(store: Store, id: string, origin: Origin): Promise<void> {
  await store.query('UPDATE state.generations SET origin = $2 WHERE id = $1', [id, JSON.stringify(origin)]);
}

export async function recordBeat(store: Store, id: string, beat: number): Promise<void> {
  await store.query('UPDATE state.generations SET beat = $2 WHERE id = $1', [id, beat]);
}

export interface BackfillProgress {
  checkpoint: Key | null;
  done: number;
  total: number;
}

export async function recordCheckpoint(store: Store, id: string, progress: BackfillProgress): Promise<void> {
  const { checkpoint, done, total } = progress;
  const values = [id, checkpoint && JSON.stringify(checkpoint), done, Math.max(done, total)];
  await store.query('UPDATE state.generations SET checkpoint = $2, done = $3, total = $4 WHERE id = $1', values);
}

export async function recordSwapRefusal(store: Store, id: string, refusal: string | null): Promise<void> {
  await store.query('UPDATE state.generations SET refusal = $2 WHERE id = $1', [id, refusal]);
}

/** Makes a generation the live one, and answers the request for it, in one transaction. */
export async function promote(
  store: Store,
  generation: Generation,
  index: IndexRecord,
  problem: string | null = null,
): Promise<void> {
  await store.query(
    `WITH served AS (UPDATE state.indexes SET request = NULL, previous = NULL, problem = $4 WHERE name = $2 AND revision = $3)
     UPDATE state.generations SET phase = CASE WHEN id = $1 THEN 'live' ELSE 'retired' END, since = now()
     WHERE index_name = $2`,
    [generation.id, index.name, index.revision, problem],
  );
}

/** A live generation that has stopped taking writes for this one is then no longer about to be replaced. */
export async function retire(store: Store, { id, index }: Generation): Promise<void> {
  await store.query(
    `UPDATE state.generations SET phase = CASE WHEN id = $1 THEN 'retired' ELSE phase END,
       stale = CASE WHEN stale = $3 THEN 'its successor was given up during the swap' ELSE stale END
     WHERE index_name = $2`,
    [id, index, BEING_REPLACED],
  );
}

export async function forget(store: Store, id: string): Promise<void> {
  await store.query('DELETE FROM state.generations WHERE id = $1', [id]);
}
