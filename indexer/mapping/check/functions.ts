import type { Queryable } from '../../postgres/sql.js';
import { NOW } from '../query/clock-reads.js';
import { LOOSE_FUNCTION_SQL, type LooseFunction } from './function-advice.js';

/** A function or an aggregate, as the catalog has it. */
export interface CatalogFunction extends LooseFunction {
  oid: number;
  builtIn: boolean;
  digest: string | null;
  language: string;
  /** Only for the user's own functions, unless they are compiled. */
  body: string | null;
  /** Of its input arguments. A name may be empty. */
  argumentNames: string[];
  argumentOids: number[];
  resultOid: number;
  /** The SQL of its last arguments' defaults. */
  defaults: string[];
  /** The functions that an aggregate is made of. */
  parts: number[];
  setsTimeZone: boolean;
}

/** Built-in stable functions that read the clock, the session or the catalog, not just their arguments. */
const READS_SURROUNDINGS =
  /^(now|age|mxid_age|version|format_type|row_security_active|ts_debug|(transaction|statement)_timestamp|(session|system)_user)$|^(current_|pg_|_pg_|has_|inet_(client|server)_|txid_|to_reg|reg(class|proc|oper|type|role|namespace|collation)|get(pgusername|databaseencoding|_current))|_to_xml|_description$/;

const SEARCHES_TEXT = /^((jsonb?_)?to_tsvector|(plain|phrase|websearch_)?to_tsquery|ts_headline|ts_match_t[tq])$/;

/** The forms that take no configuration read `default_text_search_config`, which each session has for itself. */
export function readsSearchDefault({ volatility, builtIn, name }: CatalogFunction): boolean {
  return volatility === 's' && builtIn && SEARCHES_TEXT.test(name);
}

/** It reads the clock, and nothing else besides its arguments. */
export function isClockFunction({ builtIn, name, argumentTypes }: CatalogFunction): boolean {
  const isAge = name === 'age' && argumentTypes.length === 1 && argumentTypes[0] !== 'xid';
  return builtIn && (NOW.test(name) || name === 'timeofday' || isAge);
}

/** By what the catalog says, it gives the same for the same arguments. */
export function isDeclaredSteady(called: CatalogFunction): boolean {
  const { volatility, builtIn, name } = called;
  if (readsSearchDefault(called)) return false;
  return volatility === 'i' || (volatility === 's' && builtIn && !READS_SURROUNDINGS.test(name));
}

const FUNCTIONS_SQL = `
  SELECT p.oid, ${LOOSE_FUNCTION_SQL}, pronamespace = 'pg_catalog'::regnamespace AS "builtIn", lanname AS language,
    CASE WHEN p.oid >= 16384 AND prokind = 'f' THEN md5(pg_get_functiondef(p.oid)) END AS digest,
    CASE WHEN p.oid >= 16384 AND lanname NOT IN ('c', 'internal')
      THEN coalesce(pg_get_function_sqlbody(p.oid), prosrc) END AS body,
    ARRAY(SELECT coalesce(name, '') FROM unnest(proargnames, proargmodes) given(name, mode)
          WHERE mode IS NULL OR mode IN ('i', 'b', 'v')) AS "argumentNames",
    ARRAY(SELECT unnest(proargtypes::oid[])) AS "argumentOids", prorettype AS "resultOid",
    array_remove(ARRAY(SELECT pg_get_function_arg_default(p.oid, place)
      FROM generate_series(1, coalesce(cardinality(proallargtypes), pronargs)) place WHERE pronargdefaults > 0), NULL) AS defaults,
    ARRAY(SELECT unnest(ARRAY[aggtransfn, aggfinalfn]::oid[]) FROM pg_aggregate WHERE aggfnoid = p.oid) AS parts,
    EXISTS (SELECT FROM unnest(proconfig) setting WHERE setting ILIKE 'timezone=%') AS "setsTimeZone"
  FROM pg_proc p JOIN pg_language l ON l.oid = prolang`;

async function functionsWhere(db: Queryable, condition: string, values: unknown[]): Promise<CatalogFunction[]> {
  const found = await db.query<CatalogFunction>(`${FUNCTIONS_SQL} WHERE ${condition} ORDER BY p.oid`, values);
  // An extension answers for its own declarations.
  return found.map((one) => (one.isOfExtension ? { ...one, body: null } : one));
}

/** With the functions that aggregates among them are made of. */
export function functionsById(db: Queryable, oids: number[]): Promise<CatalogFunction[]> {
  const parts = 'SELECT unnest(ARRAY[aggtransfn, aggfinalfn]::oid[]) FROM pg_aggregate WHERE aggfnoid = ANY($1::oid[])';
  return functionsWhere(db, `p.oid = ANY($1::oid[] || ARRAY(${parts}))`, [oids]);
}

export function functionsNamed(db: Queryable, names: string[]): Promise<CatalogFunction[]> {
  return functionsWhere(db, 'proname = ANY($1::name[])', [names]);
}

/** The functions behind the user's own operators. */
export function functionsOfOperators(db: Queryable, operators: string[]): Promise<CatalogFunction[]> {
  const codes = 'SELECT oprcode::oid FROM pg_operator WHERE oprname = ANY($1::name[]) AND oid >= 16384';
  return functionsWhere(db, `p.oid = ANY(ARRAY(${codes})) AND lanname NOT IN ('c', 'internal')`, [operators]);
}
