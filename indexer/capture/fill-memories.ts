import type { Rows } from '../mapping/plan/plan.js';
import { tableSql } from '../mapping/sql/key-sql.js';
import type { Pool } from '../postgres/pool.js';
import { eachRow } from '../postgres/rows.js';
import { Snapshot } from '../postgres/snapshot.js';
import { quoted } from '../postgres/sql.js';
import type { TableStorage } from '../state/stored.js';
import { ignoredAs } from '../support/bugs.js';
import { log } from '../support/log.js';
import { sleep } from '../support/time.js';
import type { RowMemory } from './row-memory.js';

export interface Fillable {
  memory: RowMemory;
  rows: Rows;
  table: TableStorage;
  /** The root of an index that reads it. */
  root: TableStorage;
}

type ScopeOf = (oid: number, identity: string[]) => string;

/** A table with more rows than this and than its index reaches a document or less with each, which is cheaper built than read. */
const ALWAYS_READ_ROWS = 50_000;
const PAGE_ROWS = 5000;
/** After a full page, so that reading takes a quarter of the time. */
const REST_FACTOR = 3;
/** A larger value is not fetched. An update that leaves it alone mostly leaves it out. */
const MOST_BYTES = 2000;
const AS_TEXT = { getTypeParser: () => (text: string) => text };

const rowsSql = (members: string): string => `(
  SELECT coalesce(sum(greatest(reltuples, pg_stat_get_live_tuples(oid))), 0)::float8 FROM pg_class WHERE oid = ANY(${members}))`;
/** Without an `identity`, the log gives whole old rows, or the role may not read what would be needed. */
const SURVEY_SQL = `
  SELECT pg_current_snapshot()::text AS snapshot, ${rowsSql('members')} AS size, ${rowsSql('root')} AS "rootSize",
    (SELECT array_agg(attname::text ORDER BY attnum) FROM pg_class m JOIN pg_index ON indrelid = m.oid
       JOIN pg_attribute ON attrelid = m.oid AND attnum = ANY((indkey::int2[])[:indnkeyatts - 1])
     WHERE m.oid = members[1] AND CASE relreplident WHEN 'd' THEN indisprimary ELSE indisreplident END
     HAVING bool_and(has_column_privilege(asked.oid, attname, 'SELECT')) AND (
       SELECT bool_and(has_column_privilege(attrelid, attnum, 'SELECT')) FROM pg_attribute
       WHERE attrelid = asked.oid AND (attname = ANY(watches) OR attname = 'tableoid' AND members <> ARRAY[asked.oid]))) AS identity
  FROM json_to_recordset($1) asked(place int, oid oid, members oid[], root oid[], watches name[]) ORDER BY place`;

async function fill(
  pool: Pool,
  one: Fillable,
  identity: string[],
  most: number,
  scopeOf: ScopeOf,
  signal: AbortSignal,
): Promise<void> {
  const { memory, rows, table } = one;
  const key = identity.map((column) => quoted(column)).join(', ');
  const relation = Object.keys(table.members).join() === String(table.oid) ? table.oid : 'tableoid';
  const values = rows.watches
    .map((column) => quoted(column))
    .map(
      (column) =>
        `pg_column_size(${column}) > ${MOST_BYTES}, CASE WHEN pg_column_size(${column}) <= ${MOST_BYTES} THEN ${column} END`,
    );
  const order = identity.map((_, at) => at + 3).join(', ');
  let last: unknown[] = [];
  for (let read = 0; read < most && memory.takesLoads;) {
    const after = last.length > 0 ? `WHERE (${key}) > (${last.map((_, at) => `$${at + 1}`).join(', ')})` : '';
    const text = `SELECT (SELECT pg_current_snapshot()), ${[relation, key, ...values].join(', ')}
      FROM ${tableSql({ ...rows, query: undefined })} ${after} ORDER BY ${order} LIMIT ${PAGE_ROWS}`;
    const [started, before] = [performance.now(), read];
    await eachRow(pool, { text, types: AS_TEXT }, last, ([snapshot, oid, ...rest]) => {
      if (read++ === before) memory.since = new Snapshot(snapshot ?? '');
      const parts = (last = rest.splice(0, identity.length));
      const logged = values.map((_, at) => (rest[2 * at] === 't' ? undefined : rest[2 * at + 1]));
      memory.load(scopeOf(Number(oid), identity), parts, logged);
    });
    if (read - before < PAGE_ROWS) return;
    await sleep(REST_FACTOR * (performance.now() - started), signal);
  }
}

/** Starts these memories, and reads the tables whose rows reach most documents into them. No transaction stays open. */
export async function fillMemories(
  pool: Pool,
  empty: Fillable[],
  scopeOf: ScopeOf,
  signal: AbortSignal,
): Promise<void> {
  if (empty.length === 0) return;
  const asked = empty.map(({ table: { oid, members }, root, rows: { watches } }, place) => ({
    place,
    oid,
    watches,
    members: Object.keys(members),
    root: Object.keys(root.members),
  }));
  type Found = { snapshot: string; size: number; rootSize: number; identity: string[] | null };
  const found = (await pool.query<Found>(SURVEY_SQL, [JSON.stringify(asked)])).map((facts, at) => ({
    ...facts,
    one: empty[at]!,
  }));
  for (const { one, snapshot } of found) one.memory.since = new Snapshot(snapshot);
  for (const { one, identity, size, rootSize } of found.sort((a, b) => a.size - b.size)) {
    const most = Math.max(ALWAYS_READ_ROWS, rootSize);
    signal.throwIfAborted();
    if (identity && size < most)
      await fill(pool, one, identity, most, scopeOf, signal).catch(ignoredAs('its rows only cost builds'));
  }
  log.debug('Read rows into memory.');
}
