import { quotedTable, type Queryable } from '../../postgres/sql.js';
import type { Plan } from '../plan/plan.js';
import { tableNeeds } from '../plan/sources.js';

/** What documents depend on besides rows and the plan. */
export interface Dependencies {
  /** A digest of each definition, by what a message calls it. */
  digests: Record<string, string>;
}

interface Row {
  label: string;
  digest: string | null;
  /** The function of a cast. */
  calls: number | null;
}

const CAST = 'the cast to json or text of ';
export const LABELS = 'the list of labels of ';
const SEARCH_OBJECT = 'the name or definition of the text search ';

export const LISTS_LABELS = /^enum_(range|first|last)$/;

const CONFIGURATION_SQL = `
  (SELECT md5(string_agg(concat_ws(':', maptokentype, dictname, dictinitoption), ',' ORDER BY maptokentype, mapseqno))
   FROM pg_ts_config_map JOIN pg_ts_dict d ON d.oid = mapdict WHERE mapcfg = c.oid)`;

/** A value that is no constant may mean any of them. */
const mayMeanSql = (type: string, name: string): string =>
  `c.oid = ANY($3::oid[]) OR ${name} IN (TABLE words) OR '${type}'::regtype IN (TABLE types) OR '${type}' IN (TABLE words)`;

/** The catalog does not record what a function's body uses, so each word in it is taken for a name. */
const BODY_SQL = `
  LATERAL (SELECT coalesce(pg_get_function_sqlbody(p.oid), p.prosrc) AS body) source,
  LATERAL (SELECT ARRAY(SELECT lower(word[1]) FROM regexp_matches(body, '(?:[\\w$]|[^[:ascii:]])+', 'g') word
                        UNION SELECT word[1] FROM regexp_matches(body, '"([^"]+)"', 'g') word)::name[] AS words) spelled`;

const DEPENDENCIES_SQL = `
  WITH RECURSIVE own_functions AS NOT MATERIALIZED (
      SELECT p.* FROM pg_proc p JOIN pg_language l ON l.oid = prolang
      WHERE p.oid >= 16384 AND (prokind = 'a' OR lanname NOT IN ('c', 'internal'))),
    functions(oid) AS (
      SELECT oid FROM own_functions WHERE oid = ANY($3::oid[])
      UNION SELECT callee FROM functions JOIN pg_proc p USING (oid), ${BODY_SQL}, LATERAL (
        SELECT oid FROM pg_proc WHERE proname = ANY(words)
        UNION ALL SELECT oprcode FROM pg_operator o WHERE o.oid >= 16384 AND strpos(body, oprname) > 0
          AND NOT EXISTS (SELECT FROM pg_depend WHERE classid = o.tableoid AND objid = o.oid AND deptype = 'e')
        UNION ALL SELECT unnest(ARRAY[aggtransfn, aggfinalfn]) FROM pg_aggregate WHERE aggfnoid = p.oid) calls(callee)
      WHERE EXISTS (SELECT FROM own_functions WHERE oid = callee)),
    words AS (SELECT unnest(words) AS word FROM functions JOIN pg_proc p USING (oid), ${BODY_SQL}),
    columns(label, type, collation_id) AS (
      SELECT format('"%s" of "%s"', attname, relname), atttypid, attcollation
      FROM unnest($1::text[], $2::name[]) read(relation, name) JOIN pg_class c ON c.oid = to_regclass(relation)
      JOIN pg_attribute ON attrelid = c.oid AND attname = name
      UNION SELECT label, typbasetype, collation_id FROM columns JOIN pg_type t ON t.oid = type WHERE typtype = 'd'),
    types(oid) AS (
      SELECT type FROM columns UNION SELECT unnest($3::oid[])
      UNION SELECT unnest(proargtypes::oid[] || prorettype) FROM functions JOIN pg_proc USING (oid)
      UNION SELECT reltype FROM words JOIN pg_class ON relname = word AND relkind = 'c'
      UNION SELECT part FROM types JOIN pg_type t USING (oid), LATERAL (
        SELECT t.typbasetype UNION ALL SELECT t.typelem
        UNION ALL SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)
        UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0) parts(part))

  SELECT 'the type or collation of column ' || label AS label, NULL::oid AS calls,
    concat_ws(':', CASE type WHEN 'varchar'::regtype THEN 'text'::regtype::oid ELSE type END,
              (SELECT collname FROM pg_collation WHERE oid = collation_id)) AS digest
  FROM columns JOIN pg_type t ON t.oid = type WHERE typtype <> 'd'
  UNION ALL
  SELECT 'the function ' || p.oid::regprocedure, NULL, md5(CASE WHEN prokind = 'f' THEN pg_get_functiondef(p.oid) ELSE
    (SELECT concat_ws(':', aggtransfn, aggfinalfn, agginitval) FROM pg_aggregate WHERE aggfnoid = p.oid) END)
  FROM functions JOIN pg_proc p USING (oid)
  UNION ALL
  SELECT 'the type ' || t.oid::regtype, NULL,
    (SELECT md5(string_agg(concat_ws(':', attnum, attname, atttypid), ',' ORDER BY attnum))
     FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0 AND NOT attisdropped)
  FROM types JOIN pg_type t USING (oid) WHERE typrelid <> 0
  UNION ALL
  SELECT 'the collation ' || c.oid::regcollation, NULL, md5((to_jsonb(c) - ARRAY['oid', 'collowner', 'collnamespace'])::text)
  FROM pg_collation c WHERE oid >= 16384 AND (oid = ANY($3::oid[]) OR collname IN (TABLE words))
  UNION ALL
  SELECT 'the text search configuration ' || c.oid::regconfig, NULL, ${CONFIGURATION_SQL}
  FROM pg_ts_config c WHERE oid >= 16384 AND (oid = ANY($3::oid[]) OR cfgname IN (TABLE words))
  UNION ALL
  SELECT '${SEARCH_OBJECT}configuration ' || c.oid::regconfig, NULL, ${CONFIGURATION_SQL}
  FROM pg_ts_config c WHERE ${mayMeanSql('regconfig', 'cfgname')}
  UNION ALL
  SELECT '${SEARCH_OBJECT}dictionary ' || c.oid::regdictionary, NULL, md5(dictinitoption)
  FROM pg_ts_dict c WHERE ${mayMeanSql('regdictionary', 'dictname')}
  UNION ALL
  SELECT '${LABELS}' || t.oid::regtype, NULL, md5(array_agg(enumlabel ORDER BY enumsortorder)::text)
  FROM pg_enum JOIN pg_type t ON t.oid = enumtypid
  WHERE (t.oid IN (TABLE types) OR typname IN (TABLE words)) AND EXISTS (
    SELECT FROM (TABLE words UNION ALL SELECT proname FROM pg_proc WHERE oid = ANY($3::oid[])) called
    WHERE word ~ '${LISTS_LABELS.source}')
  GROUP BY t.oid
  UNION ALL
  SELECT '${CAST}' || t.oid::regtype, (SELECT oid FROM own_functions WHERE oid = castfunc),
    md5(casttarget::text || castmethod::text || castfunc::regprocedure::text)
  FROM types JOIN pg_type t USING (oid)
  LEFT JOIN pg_cast ON castsource = t.oid AND casttarget IN ('json'::regtype, 'text'::regtype)
  WHERE t.oid >= 16384`;

/** `objects` are the ids of what the plan's SQL names. These digests are no part of its shape, which is fixed. */
export async function dependenciesOf(db: Queryable, plan: Plan, objects: number[]): Promise<Dependencies> {
  const read = tableNeeds([plan]).flatMap(({ table, reads }) => reads.map((name) => ({ table, name })));
  const values = [read.map(({ table }) => quotedTable(table)), read.map(({ name }) => name), objects];
  const rows = await db.query<Row>(DEPENDENCIES_SQL, values);
  for (const row of rows.filter(({ calls }) => calls)) {
    const behind = await db.query<Row>(DEPENDENCIES_SQL, [[], [], [row.calls]]);
    row.digest = [row, ...behind]
      .map(({ digest }) => digest)
      .sort()
      .join('');
  }
  const digests: Dependencies['digests'] = {};
  // Tables of two schemas may share a label.
  for (const { label, digest } of rows.sort((a, b) => ((a.digest ?? '') < (b.digest ?? '') ? -1 : 1))) {
    digests[label] = `${digests[label] ?? ''}${digest ?? ''}`;
  }
  return { digests };
}

/**
 * A definition that differs. Casts, labels and what a regconfig may mean are recorded whether or not a document shows
 * them. So a new entry of those is no change, and nor is a type that is no longer met.
 */
export function changedDependency(before: Dependencies['digests'], now: Dependencies['digests']): string | undefined {
  return Object.keys({ ...before, ...now }).find((label) => {
    if (before[label] === now[label]) return false;
    if (label.startsWith(CAST) || label.startsWith(LABELS)) return label in before && label in now;
    return label in before || !label.startsWith(SEARCH_OBJECT);
  });
}
