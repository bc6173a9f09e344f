import type { Definition, JsonObject } from '../mapping/read/definition.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import type { IndexRecord } from './indexes.js';
import { Mirror } from './mirror.js';
import { addDriftsSql } from './repairs.js';
import type { Store } from './store.js';
import {
  type Storage,
  type Origin,
  type Drift,
  type Repair,
  parsed,
  DEFINITION,
  PLAN,
  STORAGE,
  ORIGIN,
  DRIFT,
  REPAIR,
} from './stored.js';
import { upgradedPlan, upgradedOrigin } from './upgrade.js';
import type { Tenants } from './tenants.js';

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
  /** It is frozen because its successor is about to take the alias. */
  swapping: boolean;
  origin: Origin;
  /** What its claim's counter was raised to after its latest writes. */
  beat: number;
  epoch: number;
  /** What waits for a repair. */
  drifts: Drift[];
  repair: Repair | null;
  /** Why it is not swapped in, though it is loaded. */
  refusal: string | null;
  /** Its write alias is to be replaced, by that of `leastEpoch` or a later one. See `doubts.ts`. */
  isDoubted: boolean;
  leastEpoch: number;
  /** The commands that write to it by themselves. */
  commands: string[];
  /** Where its plan is a template. See `parts.ts`. */
  tenants?: Tenants;
}

export function aliasOf({ physical }: Pick<Generation, 'physical'>): string {
  return physical.slice(0, physical.lastIndexOf('-'));
}

/** Those that wait for a repair, behind the one that it has under way. */
export function driftsOf({ drifts, repair }: Generation): Drift[] {
  return repair ? [repair, ...drifts] : drifts;
}

/** Whether it may lack a commit until it is repaired. */
export function isDrifting(generation: Generation): boolean {
  return driftsOf(generation).some(({ unawaited }) => !unawaited);
}

/** A server has gone back in time, and the generation has no new epoch yet. */
export function isRewound({ drifts }: Generation): boolean {
  return drifts.some(({ rewound }) => rewound);
}

/** Its epoch is about to be raised, so its write alias may be missing. */
export function awaitsEpoch(generation: Generation): boolean {
  return isRewound(generation) || generation.isDoubted;
}

const COLUMNS = `id, index_name AS index, physical, phase, definition, plan, storage, snapshot, final_settings AS "finalSettings",
  reason, checkpoint, done::float8, stale, frozen, swapping, origin, beat, epoch, drifts, repair, refusal,
  doubted_at IS NOT NULL AS "isDoubted", least_epoch AS "leastEpoch", commands`;

function generationOf(row: Generation): Generation {
  const what = `record of ${row.physical}`;
  return {
    ...row,
    definition: parsed(DEFINITION, row.definition, what),
    plan: parsed(PLAN, upgradedPlan(row.plan), what),
    storage: parsed(STORAGE, row.storage, what),
    origin: parsed(ORIGIN, upgradedOrigin(row.origin, row.finalSettings), what),
    drifts: row.drifts.map((drift) => parsed(DRIFT, drift, what)),
    repair: row.repair && parsed(REPAIR, row.repair, what),
  };
}

/** Of one index, or of all. */
export async function readGenerations(store: Store, index?: string): Promise<Generation[]> {
  const sql = `SELECT ${COLUMNS} FROM state.generations WHERE index_name = coalesce($1, index_name) ORDER BY since`;
  return (await store.query<Generation>(sql, [index])).map(generationOf);
}

/** The oldest is first, as in `readGenerations`. */
export function mirrorOfGenerations(store: Store): Mirror<Generation> {
  const table = { name: 'state.generations', key: 'id', index: 'index_name', order: 'extract(epoch FROM since)' };
  return new Mirror(store, { ...table, columns: COLUMNS, parse: generationOf });
}

export async function readLive(store: Store, index: string): Promise<Generation | undefined> {
  return (await readGenerations(store, index)).find(({ phase }) => phase === 'live');
}

export async function readGeneration(store: Store, id: string): Promise<Generation | undefined> {
  return (await store.query<Generation>(`SELECT ${COLUMNS} FROM state.generations WHERE id = $1`, [id])).map(
    generationOf,
  )[0];
}

type NewGeneration = Pick<
  Generation,
  'id' | 'index' | 'physical' | 'reason' | 'definition' | 'plan' | 'storage' | 'finalSettings' | 'origin'
>;

export async function insertGeneration(store: Store, generation: NewGeneration): Promise<void> {
  const { id, index, physical, reason, definition, plan, storage, finalSettings, origin } = generation;
  await store.query(
    `INSERT INTO state.generations
       (id, index_name, physical, reason, definition, plan, storage, final_settings, origin, phase, snapshot)
     VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, 'building', pg_current_snapshot())`,
    [id, index, physical, reason, definition, plan, storage, finalSettings, origin],
  );
}

export async function markStale(store: Store, id: string, reason: string, { frozen = false } = {}): Promise<void> {
  await store.query(
    `UPDATE state.generations SET stale = CASE WHEN $3 THEN $2 ELSE coalesce(stale, $2) END, frozen = frozen OR $3,
       swapping = swapping AND NOT $3 WHERE id = $1`,
    [id, reason, frozen],
  );
}

/** Its reason shows only if the swap does not follow. */
export async function beginSwap(store: Store, id: string): Promise<void> {
  const sql = `UPDATE state.generations SET stale = 'its swap was interrupted', frozen = true, swapping = true WHERE id = $1`;
  await store.query(sql, [id]);
}

/** In one statement with the drifts that the move has caused, whose only trace it erases. */
export async function recordStorage(store: Store, id: string, storage: Storage, drifts: Drift[]): Promise<void> {
  const values = [id, JSON.stringify(storage), JSON.stringify(drifts)];
  await store.query(`UPDATE state.generations SET storage = $2, ${addDriftsSql('$3')} WHERE id = $1`, values);
}

/** Stores these parts anew. They have the names of their columns. */
export async function updateGeneration(
  store: Store,
  id: string,
  parts: Partial<Pick<Generation, 'definition' | 'plan' | 'origin' | 'beat' | 'refusal'>>,
): Promise<void> {
  const columns = Object.keys(parts).map((column, at) => `${column} = $${at + 2}`);
  await store.query(`UPDATE state.generations SET ${columns.join(', ')} WHERE id = $1`, [id, ...Object.values(parts)]);
}

/** By generation. */
export async function recordBeats(store: Store, beats: Map<string, number>): Promise<void> {
  if (beats.size === 0) return;
  await store.query(
    'UPDATE state.generations g SET beat = given.beat FROM unnest($1::text[], $2::int[]) given(id, beat) WHERE g.id = given.id',
    [[...beats.keys()], [...beats.values()]],
  );
}

export type ScanProgress = Pick<Repair, 'checkpoint' | 'done' | 'total' | 'written'>;

export async function recordCheckpoint(store: Store, id: string, progress: ScanProgress): Promise<void> {
  const { checkpoint, done, total } = progress;
  const values = [id, checkpoint && JSON.stringify(checkpoint), done, Math.max(done, total)];
  await store.query('UPDATE state.generations SET checkpoint = $2, done = $3, total = $4 WHERE id = $1', values);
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

type Heir = Pick<Generation, 'id' | 'reason' | 'definition' | 'plan' | 'storage' | 'drifts'>;

/**
 * Gives a live generation's index and all else to one of another plan, and answers the request, in one transaction. Letters
 * whose documents are still served are left to its repair, as they would break it before it has tried them.
 */
export async function bequeath(store: Store, live: Generation, heir: Heir, index: IndexRecord): Promise<void> {
  const changes = { ...heir, stale: null, frozen: false, swapping: false, audit: null, since: 'now' };
  await store.query(
    `WITH heir AS (INSERT INTO state.generations SELECT (json_populate_record(g, $2)).* FROM state.generations g WHERE id = $1),
          letters AS (UPDATE state.dead_letters SET generation = $2 ->> 'id', retries = 0
                      WHERE generation = $1 AND (document <> 'served' OR reason IS NULL)),
          tenants AS (UPDATE state.tenants SET generation = $2 ->> 'id', found = jsonb_set(found::jsonb, '{mark}', '""')::json
                      WHERE generation = $1),
          served AS (UPDATE state.indexes SET request = NULL, previous = NULL, problem = NULL WHERE name = $3 AND revision = $4)
     UPDATE state.generations SET phase = 'retired' WHERE id = $1`,
    [live.id, JSON.stringify(changes), index.name, index.revision],
  );
}

/** A live generation that has stopped taking writes for this one is then no longer about to be replaced. */
export async function retire(store: Store, { id, index }: Generation): Promise<void> {
  await store.query(
    `UPDATE state.generations SET phase = CASE WHEN id = $1 THEN 'retired' ELSE phase END,
       swapping = false,
       stale = CASE WHEN swapping THEN 'its successor was given up during the swap' ELSE stale END
     WHERE index_name = $2`,
    [id, index],
  );
}

export async function forget(store: Store, id: string): Promise<void> {
  await store.query('DELETE FROM state.generations WHERE id = $1', [id]);
}
