import { prepared, queryOne, type Queryable } from '../postgres/sql.js';
import { ZONES_DIGEST_SQL } from '../postgres/time-zone.js';

/** A relation, function or type, or all that concerns every mapping. */
export interface Entry {
  oid: number;
  kind: 'relation' | 'function' | 'type' | 'common';
  name: string | null;
  schema: string | null;
  /** Moves with all of it that a plan depends on. */
  definition: string;
  /** Moves when a table gets a new file, as by TRUNCATE, another replica identity, or another place in a publication. */
  storage: string | null;
  /** What the catalog records that it uses. */
  uses: number[];
  /** The functions that it calls, also the built-in ones: a user's function of the same name may get in their way. */
  calls: string[];
  /** Of a function. The catalog records nothing of what that uses. */
  body: string | null;
  /** The tables that its foreign keys point at. */
  references: number[];
}

export const COMMON = 0;

/** The names of the schemas on this connection's search path, and other words. */
export const PATH_SQL = `concat_ws(' ', current_setting('search_path'), quote_ident(current_user), 'public')`;

/** Any write to a catalog row gives it a new xmin. ANALYZE and VACUUM update rows in place, and do not. */
const stamp = (row: string): string => `${row}.xmin::text::int8`;
const hash = (...values: string[]): string => `hashtextextended(concat_ws('/', ${values.join(', ')}), 0)`;
const isLasting = (schema: string): string => `${schema} NOT IN (TABLE temporary)`;

/** Whatever is asked for by name ($1) or id ($2). Tenants' schemas ($4) have a census, and count only where a mapping names one. */
const isAskedFor = (name: string, schema: string, byName = 'true'): string =>
  `(${name} = ANY($1::name[]) AND ${byName} AND ${schema} NOT IN (
      SELECT oid FROM pg_namespace WHERE cardinality($4::text[]) > 0 AND nspname LIKE ANY($4::text[]) AND nspname <> ALL($1::name[]))
    OR oid = ANY($2::oid[]))`;

/** `isMeant` picks among the rows of a catalog. A temporary object is no business of another session. */
export const objectsSql = (isMeant: typeof isAskedFor): string => `
  temporary AS (SELECT oid FROM pg_namespace WHERE nspname LIKE 'pg\\_temp\\_%'),
  relations AS (
    SELECT oid, relname, relnamespace, relkind, relowner, relispartition, xmin FROM pg_class
    WHERE ${isMeant('relname', 'relnamespace')} AND relpersistence <> 't'),
  objects(oid, kind, name, schema_id, stamp) AS (
    SELECT oid, 'relation', relname, relnamespace, CASE WHEN relkind = 'r' THEN 0 ELSE ${stamp('r')} END FROM relations r
    UNION ALL SELECT oid, 'function', proname, pronamespace, ${stamp('p')} FROM pg_proc p
    WHERE ${isMeant('proname', 'pronamespace')} AND oid >= 16384 AND ${isLasting('pronamespace')}
    UNION ALL SELECT oid, 'type', typname, typnamespace, ${stamp('t')} FROM pg_type t
    WHERE ${isMeant('typname', 'typnamespace', 'typrelid = 0')} AND oid >= 16384 AND ${isLasting('typnamespace')}),
  tree(root, oid) AS (
    SELECT oid, oid FROM relations UNION SELECT root, inhrelid FROM tree JOIN pg_inherits ON inhparent = tree.oid),
  members AS (
    SELECT root, oid, reltype, c.xmin, ${hash('oid', 'relam', 'relpersistence', 'relrowsecurity', 'relforcerowsecurity', 'relacl')} AS traits
    FROM tree JOIN pg_class c USING (oid) WHERE relpersistence <> 't'),
  operators AS (SELECT oprcode, oprnamespace, xmin FROM pg_operator WHERE oid >= 16384 AND ${isLasting('oprnamespace')}),
  casts AS (
    SELECT castfunc, castsource, casttarget, xmin FROM pg_cast WHERE oid >= 16384
      AND NOT EXISTS (SELECT FROM pg_range WHERE (rngtypid, rngmultitypid) = (castsource, casttarget))
      AND NOT EXISTS (SELECT FROM pg_type WHERE oid IN (castsource, casttarget) AND typnamespace IN (TABLE temporary)))`;

/** SQL uses these without naming them, or by a name that a row gives. */
const COMMON_SQL = `
  SELECT ${hash('one.xmin', 'n.xmin')} FROM (
    SELECT xmin, oprnamespace FROM operators
    UNION ALL SELECT xmin, collnamespace FROM pg_collation WHERE oid >= 16384
    UNION ALL SELECT xmin, dictnamespace FROM pg_ts_dict
    UNION ALL SELECT xmin, cfgnamespace FROM pg_ts_config
    UNION ALL SELECT m.xmin, cfgnamespace FROM pg_ts_config_map m JOIN pg_ts_config c ON c.oid = mapcfg) one(xmin, schema_id)
  JOIN pg_namespace n ON n.oid = schema_id WHERE ${isLasting('schema_id')}
  UNION ALL SELECT ${stamp('casts')} FROM casts
  UNION ALL SELECT ${stamp('m')} FROM pg_auth_members m
  UNION ALL SELECT ${hash('rolsuper', 'rolbypassrls', ZONES_DIGEST_SQL)} FROM pg_roles WHERE rolname = current_user`;

/** A table's row type shows a change of its name, schema or owner. The first row of an empty partition ($3) is a change. */
export const factsSql = (commonSql: string): string => `
  facts(oid, of_storage, stamp) AS (
    SELECT o.oid, false, ${hash('stamp', 'n.xmin')} FROM objects o JOIN pg_namespace n ON n.oid = schema_id
    UNION ALL SELECT root, false, traits FROM members
    UNION ALL SELECT root, false, ${stamp('t')} FROM members JOIN pg_type t ON t.oid = reltype
    UNION ALL SELECT root, false, ${stamp('i')} FROM members JOIN pg_inherits i ON inhrelid = oid
    UNION ALL SELECT root, false, ${stamp('i')} FROM members JOIN pg_index i ON indrelid = oid
    UNION ALL SELECT attrelid, false, ${stamp('a')} FROM pg_attribute a WHERE attrelid = ANY(ARRAY(SELECT oid FROM relations)) AND attnum > 0
    UNION ALL SELECT conrelid, false, ${stamp('c')} FROM pg_constraint c WHERE conrelid = ANY(ARRAY(SELECT oid FROM relations))
    UNION ALL SELECT r.oid, false, ${hash('w.xmin', 'rolsuper', 'rolbypassrls')}
    FROM relations r JOIN pg_rewrite w ON ev_class = r.oid JOIN pg_roles owner ON owner.oid = relowner WHERE relkind = 'v'
    UNION ALL SELECT o.oid, false, ${stamp('e')} FROM objects o JOIN pg_enum e ON enumtypid = o.oid WHERE kind = 'type'
    UNION ALL SELECT ${COMMON}, false, stamp FROM (${commonSql}) common(stamp)

    UNION ALL SELECT root, true, ${stamp('members')} FROM members
    UNION ALL SELECT root, true, ${stamp('p')} FROM pg_publication_rel p JOIN (
      SELECT root, oid FROM members
      UNION ALL SELECT oid, pg_partition_ancestors(oid) FROM relations WHERE relispartition) line ON prrelid = line.oid
    UNION ALL SELECT root, true, 1 FROM members
    WHERE CASE WHEN oid IN (SELECT unnest($3::oid[])) THEN pg_relation_size(oid) > 0 END
    UNION ALL SELECT ${COMMON}, true, ${stamp('p')} FROM pg_publication p)`;

const TOTAL_SQL = `SELECT count(*) || ':' || sum(stamp) FROM facts`;

const dependsSql = (catalog: string, id: string): string =>
  `SELECT refobjid FROM pg_depend WHERE classid = '${catalog}'::regclass AND objid = ${id} AND refclassid <> 'pg_namespace'::regclass`;

/** Nothing here writes out a definition, which would wait for locks on its tables. */
const ENTRIES_SQL = `
  SELECT o.oid::int8, kind, name, nspname AS schema, definition, storage,
    ARRAY(SELECT DISTINCT used::int8 FROM (
      SELECT atttypid FROM pg_attribute WHERE kind = 'relation' AND attrelid = o.oid AND attnum > 0
      UNION ALL ${dependsSql('pg_rewrite', 'w.oid')}
      UNION ALL ${dependsSql('pg_proc', 'p.oid')}
      UNION ALL SELECT unnest(ARRAY[t.typbasetype, t.typelem, t.typrelid])
      UNION ALL SELECT unnest(ARRAY[rngsubtype, rngtypid]) FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)
      UNION ALL SELECT oprcode FROM operators WHERE kind = 'common'
      UNION ALL SELECT unnest(ARRAY[castfunc, castsource, casttarget]) FROM casts WHERE kind = 'common') uses(used)
      WHERE used >= 16384) AS uses,
    ARRAY(SELECT DISTINCT (SELECT proname FROM pg_proc WHERE oid = called[1]::oid)
          FROM regexp_matches(concat(ev_action, prosqlbody, proargdefaults), ':(?:funcid|aggfnoid|winfnoid) (\\d+)', 'g') called) AS calls,
    (SELECT prosrc FROM pg_language WHERE oid = prolang AND lanname NOT IN ('c', 'internal')) AS body,
    ARRAY(SELECT confrelid::int8 FROM pg_constraint WHERE conrelid = o.oid AND contype = 'f' ORDER BY 1) AS references
  FROM (TABLE objects UNION ALL SELECT ${COMMON}, 'common', NULL, NULL, NULL) o
  JOIN (SELECT oid, count(*) FILTER (WHERE NOT of_storage) || ':' || sum(stamp) FILTER (WHERE NOT of_storage) AS definition,
          count(*) FILTER (WHERE of_storage) || ':' || sum(stamp) FILTER (WHERE of_storage) AS storage
        FROM facts GROUP BY oid) stamps USING (oid)
  LEFT JOIN pg_namespace n ON n.oid = schema_id
  LEFT JOIN pg_rewrite w ON kind = 'relation' AND ev_class = o.oid AND ev_type = '1'
  LEFT JOIN pg_proc p ON kind = 'function' AND p.oid = o.oid
  LEFT JOIN pg_type t ON kind = 'type' AND t.oid = o.oid`;

const WITH_FACTS = `WITH RECURSIVE ${objectsSql(isAskedFor)}, ${factsSql(COMMON_SQL)}`;
const READ_TOTAL_SQL = prepared(`${WITH_FACTS} SELECT (${TOTAL_SQL}) AS total, ${PATH_SQL} AS path`);
const READ_ENTRIES_SQL = prepared(`${WITH_FACTS}
  SELECT (${TOTAL_SQL}) AS total, ${PATH_SQL} AS path, (SELECT json_agg(entry) FROM (${ENTRIES_SQL}) entry) AS entries,
    (SELECT coalesce(json_agg(ARRAY[word, word::name::text]), '[]') FROM unnest($5::text[]) word
     WHERE word::name::text <> word) AS clipped`);

export interface Asked {
  names: Set<string>;
  ids: Set<number>;
  /** Partitions whose first row counts as a change. */
  empty: Set<number>;
  /** The tenants' schemas, as patterns for LIKE. */
  tenants: string[];
}

export interface Total {
  /** Moves with any of the entries. */
  total: string;
  path: string;
}

export interface Entries extends Total {
  entries: Entry[];
  /** The names that are too long, each with what the server makes of it. */
  clipped: [string, string][];
}

export function readTotal(db: Queryable, { names, ids, empty, tenants }: Asked): Promise<Total> {
  return queryOne(db, READ_TOTAL_SQL, [[...names], [...ids], [...empty], tenants]);
}

export function readEntries(db: Queryable, { names, ids, empty, tenants }: Asked): Promise<Entries> {
  return queryOne(db, READ_ENTRIES_SQL, [[...names], [...ids], [...empty], tenants, [...names]]);
}
