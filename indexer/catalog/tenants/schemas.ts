/** What the catalog says of tenants' schemas. Each statement costs by the schemas that it is asked about. */
import { anonymous, anonymousFunction } from '../../mapping/plan/tenant-plan.js';
import { indexColumnsSql } from '../../mapping/check/catalog.js';
import { prepared, queryOne, type Queryable } from '../../postgres/sql.js';
import { COMMON, factsSql, objectsSql } from '../entries.js';

export interface Schema {
  oid: number;
  name: string;
  /** The transaction that last changed its name, owner or grants. */
  namedBy: string;
}

/** `*` stands for any text, and `?` for one character. */
export function likePatterns(globs: string[]): string[] {
  return globs.map((glob) =>
    glob.replace(/[\\%_*?]/g, (sign) => (sign === '*' ? '%' : sign === '?' ? '_' : `\\${sign}`)),
  );
}

export function matchesGlobs(globs: string[], name: string): boolean {
  const source = (glob: string): string =>
    glob.replace(/[\\^$.*+?()[\]{}|/]/g, (sign) => (sign === '*' ? '.*' : sign === '?' ? '.' : `\\${sign}`));
  return globs.some((glob) => new RegExp(`^${source(glob)}$`, 'su').test(name));
}

/** No glob means PostgreSQL's own schemas, or a state schema. The list comes only if the checksum has moved. */
const LIST_SQL = prepared(`
  SELECT total, CASE WHEN total <> $2 THEN (
    SELECT coalesce(json_agg(json_build_object('oid', oid::int8, 'name', nspname, 'namedBy', xmin::text) ORDER BY oid), '[]')
    FROM pg_namespace WHERE nspname LIKE ANY($1::text[]) AND nspname NOT LIKE 'pg\\_%' AND nspname NOT IN ('public', 'information_schema')
      AND oid NOT IN (SELECT relnamespace FROM pg_class WHERE relname = 'crash_guard')) END AS schemas
  FROM (SELECT count(*) || ':' || sum(hashint8(xmin::text::int8 + oid::int8)) AS total FROM pg_namespace) sums`);

export function listSchemas(
  db: Queryable,
  globs: string[],
  known: string,
): Promise<{ total: string; schemas: Schema[] | null }> {
  return queryOne(db, LIST_SQL, [likePatterns(globs), known]);
}

const isInSchemas = (name: string, schema: string, byName = 'true'): string =>
  `${name} = ANY($1::name[]) AND ${schema} = ANY($2::oid[]) AND ${byName}`;

const STAMPS_SQL = prepared(`
  WITH RECURSIVE ${objectsSql(isInSchemas)}, ${factsSql('SELECT 0')}
  SELECT schema_id::int8::text AS oid, count(*) || ':' || sum(facts.stamp) || ':' || (SELECT sum(stamp) FROM facts WHERE oid = ${COMMON}) AS stamp
  FROM facts JOIN objects USING (oid) GROUP BY schema_id`);

/** By a schema's id, what moves with any DDL on its objects of these names. It takes no lock. */
export async function readStamps(db: Queryable, schemas: Schema[], names: Set<string>): Promise<Map<number, string>> {
  const rows = await db.query<{ oid: string; stamp: string }>(STAMPS_SQL, [
    [...names],
    schemas.map(({ oid }) => oid),
    [],
  ]);
  const found = new Map(rows.map(({ oid, stamp }) => [Number(oid), stamp]));
  return new Map(schemas.map(({ oid, namedBy }) => [oid, `${namedBy}/${found.get(oid) ?? ''}`]));
}

/** One object of a schema, with no id and no name that is one tenant's alone. */
export interface Trait {
  kind: 'schema' | 'relation' | 'function' | 'type';
  name: string;
  text: string;
  /** Its definition may change what documents hold, although they are built by the same SQL. An enum's labels seldom do. */
  weighs: 'always' | 'if listed' | null;
}

const namesSql = (relation: string, numbers: string): string =>
  `ARRAY(SELECT quote_ident(attname) FROM unnest(${numbers}) WITH ORDINALITY k(number, place)
         JOIN pg_attribute ON attrelid = ${relation} AND attnum = number ORDER BY place)::text[]`;

const INPUTS_SQL = `ARRAY(SELECT (regexp_matches(adbin::text, ':varattno (\\d+)', 'g'))[1]::int2 FROM pg_attrdef WHERE adrelid = c.oid AND adnum = a.attnum)`;

/** All that a compilation asks of the catalog. Writing out a view waits for the locks on its tables. */
const TRAITS_SQL = prepared(`
  SELECT oid::int8::text, 'schema' AS kind, '' AS name, NULL AS weighs,
    concat(has_schema_privilege(oid, 'USAGE'), nspname = ANY(current_schemas(false))) AS text
  FROM pg_namespace WHERE oid = ANY($2::oid[])
  UNION ALL
  SELECT relnamespace::int8::text, 'relation', relname, CASE relkind WHEN 'c' THEN 'always' END,
    concat_ws(' ', relkind, relpersistence, relam, row_security_active(c.oid),
      CASE relkind WHEN 'v' THEN concat_ws(' ', relowner, reloptions, pg_get_viewdef(c.oid)) END,
      (SELECT string_agg(concat_ws(' ', quote_ident(attname), format_type(atttypid, atttypmod), attnotnull, nullif(attcollation, 0)::regcollation,
         has_column_privilege(attrelid, attnum, 'SELECT'),
         CASE WHEN attgenerated <> '' THEN array_to_string(${namesSql('c.oid', INPUTS_SQL)}, ' ') END), ', ' ORDER BY attnum)
       FROM pg_attribute a WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped),
      (SELECT string_agg(one, ', ' ORDER BY one) FROM (
         SELECT concat(indisprimary, md5(${indexColumnsSql('i')}::text)) FROM pg_index i
         WHERE indrelid = c.oid AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL
         UNION ALL SELECT concat_ws(' ', confrelid::regclass, md5(${namesSql('conrelid', 'conkey')}::text || ${namesSql('confrelid', 'confkey')}::text))
         FROM pg_constraint WHERE conrelid = c.oid AND contype = 'f' AND conparentid = 0) keys(one)))
  FROM pg_class c WHERE ${isInSchemas('relname', 'relnamespace')} AND relkind IN ('r', 'p', 'v', 'm', 'f', 'c')
  UNION ALL
  SELECT pronamespace::int8::text, 'function', proname, 'always', CASE prokind WHEN 'f' THEN pg_get_functiondef(p.oid) ELSE
    (SELECT concat_ws(' ', p.oid::regprocedure, aggtransfn, aggfinalfn, agginitval) FROM pg_aggregate WHERE aggfnoid = p.oid) END
  FROM pg_proc p WHERE ${isInSchemas('proname', 'pronamespace')}
  UNION ALL
  SELECT typnamespace::int8::text, 'type', typname, CASE typtype WHEN 'e' THEN 'if listed' ELSE 'always' END,
    concat_ws(' ', typtype, format_type(nullif(typbasetype, 0), typtypmod),
      (SELECT string_agg(quote_literal(enumlabel), ' ' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = t.oid))
  FROM pg_type t WHERE ${isInSchemas('typname', 'typnamespace')}`);

/** By a schema's id. Two schemas with the same traits compile alike. */
export async function readTraits(db: Queryable, schemas: Schema[], names: Set<string>): Promise<Map<number, Trait[]>> {
  const rows = await db.query<Trait & { oid: string }>(TRAITS_SQL, [[...names], schemas.map(({ oid }) => oid)]);
  const traitsOf = ({ oid, name: schema }: Schema): Trait[] =>
    rows
      .filter((row) => Number(row.oid) === oid)
      .map(({ kind, name, weighs, text }) => ({
        kind,
        name,
        weighs,
        text: (kind === 'function' ? anonymousFunction : anonymous)(text ?? '', schema),
      }))
      .sort((a, b) => (a.kind + a.name + a.text < b.kind + b.name + b.text ? -1 : 1));
  return new Map(schemas.map((schema) => [schema.oid, traitsOf(schema)]));
}

/** What PostgreSQL has itself comes first on any search path. A table that points at a copy of a tenant's table is a copy too. */
const BESIDES_SQL = `
  SELECT 'function ' || proname AS name, false AS "isOwn" FROM pg_proc WHERE proname = ANY($1::name[]) AND pronamespace = 'pg_catalog'::regnamespace
  UNION SELECT 'type ' || typname, false FROM pg_type WHERE typname = ANY($1::name[]) AND typnamespace = 'pg_catalog'::regnamespace
  UNION SELECT 'relation ' || c.relname, true FROM unnest($1::name[]) given JOIN pg_class c ON c.oid = to_regclass(quote_ident(given))
    JOIN pg_constraint ON conrelid = c.oid JOIN pg_class above ON above.oid = confrelid
    WHERE above.relnamespace = c.relnamespace AND 'relation ' || above.relname = ANY($2)`;

/** Which of some bare names mean a tenant's object, given those that tenants are seen to have. */
export async function ownAmong(db: Queryable, bare: string[], had: string[]): Promise<string[]> {
  const besides = await db.query<{ name: string; isOwn: boolean }>(BESIDES_SQL, [bare.map(withoutKind), had]);
  return bare.filter((name) => besides.find((one) => one.name === name)?.isOwn ?? had.includes(name));
}

export function withoutKind(name: string): string {
  return name.slice(name.indexOf(' ') + 1);
}
