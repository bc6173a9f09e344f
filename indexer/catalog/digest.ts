import { possibleTableNames } from '../mapping/check/catalog.js';
import type { Definition } from '../mapping/read/definition.js';
import { prepared, queryOne, type Queryable } from '../postgres/sql.js';
import { ZONES_DIGEST_SQL } from '../postgres/time-zone.js';
import { unique } from '../support/collections.js';

const LONGEST_DOTTED_NAME = 127;

function* textsOf(part: unknown): Generator<string> {
  if (typeof part !== 'object' || part === null) return;
  if ('value' in part && typeof part.value === 'string') yield part.value;
  for (const inner of Object.values(part)) yield* textsOf(inner);
}

/** All that could name a table in a text: the whole of it, or a word of its SQL. A name too many costs nothing. */
function namesIn(text: string): string[] {
  const words = text.match(/[\w$\u0080-\uffff]+/g) ?? [];
  const quoted = [...text.matchAll(/(?="((?:[^"]|"")+)")/g)].map(([, name = '']) => name.replaceAll('""', '"'));
  const folded = words.map((word) => word.replace(/[A-Z]/g, (letter) => letter.toLowerCase()));
  return [...(text.length <= LONGEST_DOTTED_NAME ? possibleTableNames(text) : []), ...folded, ...quoted];
}

/** Any write to a catalog row gives it a new xmin. ANALYZE and VACUUM update rows in place, and do not. */
const stamp = (from: string): string => `(SELECT count(*) || ':' || sum(xmin::text::int8) FROM ${from})`;

const DIGEST_SQL = prepared(`
  WITH RECURSIVE named(oid) AS (
      SELECT oid FROM pg_class WHERE (relname = ANY($1::name[]) OR oid = ANY($3::oid[])) AND relpersistence <> 't'
      UNION SELECT unnest(ARRAY(
        SELECT refobjid FROM pg_rewrite r JOIN pg_depend ON classid = 'pg_rewrite'::regclass AND objid = r.oid
        WHERE ev_class = named.oid AND refclassid = 'pg_class'::regclass)) FROM named),
    tree(oid) AS (SELECT oid FROM named UNION SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = tree.oid),
    ids AS (SELECT ARRAY(SELECT oid FROM named) AS named, ARRAY(SELECT oid FROM tree) AS tree)
  SELECT ${stamp('pg_class WHERE oid = ANY(tree)')} AS tables, concat_ws('/', md5(tree::text),
    ${stamp(`pg_class WHERE oid = ANY(named) AND relkind <> 'r'`)},
    ${stamp('pg_type WHERE oid = ANY(ARRAY(SELECT reltype FROM pg_class WHERE oid = ANY(tree)))')},
    (SELECT md5(string_agg(concat(relam, relpersistence, relrowsecurity, relforcerowsecurity, relacl), '/' ORDER BY oid))
     FROM pg_class WHERE oid = ANY(tree)),
    ${stamp('pg_inherits WHERE inhrelid = ANY(tree)')},
    ${stamp('pg_index WHERE indrelid = ANY(tree)')},
    ${stamp('pg_attribute WHERE attrelid = ANY(named)')},
    ${stamp('pg_constraint WHERE conrelid = ANY(named)')},
    ${stamp('pg_rewrite WHERE ev_class = ANY(named)')},
    ${stamp('pg_enum')},
    ${stamp('pg_collation WHERE oid >= 16384')},
    ${stamp('pg_operator WHERE oid >= 16384')},
    ${stamp('pg_cast WHERE oid >= 16384')},
    ${stamp('pg_ts_config')},
    ${stamp('pg_ts_config_map')},
    ${stamp('pg_ts_dict')},
    ${stamp('pg_proc WHERE oid >= 16384')},
    ${stamp(`pg_namespace WHERE nspname !~ '^pg_'`)},
    ${stamp('pg_publication')},
    ${stamp('pg_publication_rel')},
    ${stamp('pg_auth_members')},
    ${ZONES_DIGEST_SQL},
    ARRAY(SELECT rolsuper || ':' || rolbypassrls FROM pg_roles WHERE rolname = current_user
            OR oid = ANY(ARRAY(SELECT relowner FROM pg_class WHERE oid = ANY(named) AND relkind = 'v')) ORDER BY oid),
    ARRAY(SELECT pg_relation_size(watched) > 0 FROM unnest($2::oid[]) watched)) AS definitions
  FROM ids`);

/** Relations that no mapping names. */
export interface Watched {
  composites: number[];
  /** Its first row counts as a change. */
  empty: number[];
}

export interface CatalogDigest {
  /** Moves with all that a plan depends on. A table's row type shows a change of its name, schema or owner. */
  definitions: string;
  /** Also moves when a table gets a new file, as by TRUNCATE, or another replica identity. */
  tables: string;
}

/** Cheap values that move whenever DDL, a grant or a time zone may have touched the mappings, or the views under them. */
export function catalogDigest(db: Queryable, definitions: Definition[], watched: Watched): Promise<CatalogDigest> {
  const texts = definitions.flatMap(({ table, query, where, fields, global }) => [
    ...textsOf([table, query, where, fields]),
    ...(global?.value ?? []),
  ]);
  const names = unique(texts.flatMap(namesIn));
  return queryOne<CatalogDigest>(db, DIGEST_SQL, [names, watched.empty, watched.composites]);
}
