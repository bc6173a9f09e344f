/** What can still be asked of the database for a plan that no longer fits it. */
import { type Key, type KeyRoot, type Plan, type Rows } from '../mapping/plan/plan.js';
import { tableNeeds } from '../mapping/plan/sources.js';
import { keyNames, tableSql } from '../mapping/sql/key-sql.js';
import { allKeysSql, isText } from '../mapping/sql/value-key-sql.js';
import { sqlState } from '../postgres/errors.js';
import { quoted, quotedTable, type Queryable } from '../postgres/sql.js';
import type { Generation } from '../state/generations.js';

/** A name counts first, as it does for the mapping. What has lost its name is found by its id. */
const RENAMED_SQL = `
  SELECT t.key AS table, c.oid::regclass::text AS now,
    (SELECT string_agg(format('%I AS %I', attname, was), ', ') FROM (
      SELECT DISTINCT ON (known.key) attname, known.key AS was FROM json_each(t.value -> 'columns') known
      JOIN pg_attribute ON attrelid = c.oid AND NOT attisdropped
        AND (attname = known.key OR c.oid = (t.value ->> 'oid')::oid AND attnum = (known.value ->> 'number')::int)
      ORDER BY known.key, attname <> known.key) found HAVING to_regclass(t.key) IS NULL OR bool_or(attname <> was)) AS columns
  FROM json_each($1) t JOIN pg_class c ON c.oid = coalesce(to_regclass(t.key), (t.value ->> 'oid')::oid)`;

export type PresencePlans = [filtered: Plan, keys: Plan, lost?: KeyRoot[]];

async function canBeRead(db: Queryable, root: KeyRoot): Promise<boolean> {
  const columns = root.columns.map(({ name }) => quoted(name)).join(', ');
  return db.query(`SELECT ${columns} FROM ${tableSql(root)} LIMIT 0`).then(
    () => true,
    (error: unknown) => (sqlState(error) ? false : Promise.reject(error as Error)),
  );
}

/** False only if a constant or a prefix shows that the key is another branch's. */
export function mayTell({ id }: Plan, { parts }: KeyRoot, key: Key): boolean {
  return key.every(
    (text, at) => !isText(id[at]!) || text.startsWith('\\') || text.startsWith(parts[at]?.texts[0] ?? ''),
  );
}

/**
 * Plans that tell which roots have a document, and that give no content. The first applies the mapping's filter, and may
 * well fail. The second only asks whether the root's row is there. It leaves out the roots of a UNION that are
 * `lost`, so that the other branches still lose their documents.
 */
export async function presencePlans(db: Queryable, { plan, storage }: Generation): Promise<PresencePlans> {
  type Renamed = { table: string; now: string; columns: string | null };
  const renamed = (await db.query<Renamed>(RENAMED_SQL, [JSON.stringify(storage)])).filter(({ columns }) => columns);
  const underOldNames = ({ table, only }: Pick<Rows, 'table' | 'only'>): string | undefined => {
    const found = renamed.find((one) => one.table === quotedTable(table));
    return found && `SELECT ${found.columns} FROM ${only ? 'ONLY ' : ''}${found.now}`;
  };
  // In a user's own query, a WITH of a table's name stands in for that table.
  const standIns = tableNeeds([plan]).flatMap((needs) => {
    const query = underOldNames(needs);
    return query ? [`${quoted(needs.table.name)} AS NOT MATERIALIZED (${query})`] : [];
  });
  const { selection } = plan;
  const withStandIns = (sql: string | undefined): string | undefined =>
    sql && standIns.length > 0 ? `WITH ${standIns.join(', ')} SELECT * FROM (${sql}\n) "#query"` : sql;
  const query = withStandIns(selection.query) ?? underOldNames(selection);
  const root = { ...plan.root, query: underOldNames(plan.root) };
  const bare = { ...plan, root, transform: undefined, routing: undefined, routingTemplate: undefined };
  const filtered = { ...bare, selection: { ...selection, query, routing: [] } };
  if (!plan.keys) return [filtered, { ...bare, selection: { ...root, id: keyNames(plan), routing: [] } }];
  const named = plan.keys.roots.map((one) => ({ ...one, query: underOldNames(one) }));
  const readable = await Promise.all(named.map((one) => canBeRead(db, one)));
  const roots = named.filter((_, at) => readable[at] || !readable.includes(true));
  const all = {
    ...bare,
    keys: { roots },
    listedId: undefined,
    idTemplate: plan.listedId ? undefined : plan.idTemplate,
  };
  const told = (given: boolean): string => allKeysSql(all, { names: keyNames(plan), given });
  return [
    // A view that was written out would not know of a renamed table.
    { ...filtered, keys: { roots, narrowed: renamed.length > 0 ? undefined : plan.keys.narrowed } },
    {
      ...all,
      keys: { roots, narrowed: told(true) },
      selection: { ...selection, query: told(false), where: undefined, byKey: undefined, routing: [] },
    },
    named.filter((one) => !roots.includes(one)),
  ];
}
