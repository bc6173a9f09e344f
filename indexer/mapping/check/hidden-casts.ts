// A user's cast to json or text also runs where the parse tree shows no call: in to_json(), in "||", and for a field.
import { prepared, type Queryable } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import type { ValueType } from '../plan/plan.js';
import type { CatalogFunction } from './functions.js';
import { parseTree, type TreeNode } from './server-tree.js';

type Target = 'json' | 'text';

export interface HiddenCast {
  source: string;
  target: Target;
  /** The id of its function. */
  calls: number;
}

/** Built-in functions that look up such a cast for their arguments. */
const LOOKS_UP: Record<Target, RegExp> = {
  json: /^((row_|array_)?to_jsonb?|jsonb?_(build_(object|array)|(object_)?agg\w*))$/,
  text: /^(anytextcat|textanycat|quote_(literal|nullable))$/,
};
/** A body is not parsed, so any of its values may be meant. */
const IN_A_BODY: Record<Target, RegExp> = {
  json: /\b((row_|array_)?to_jsonb?|jsonb?_(build_\w+|object|array|\w*agg\w*))\b|(::|\bas\s)\s*json\b/i,
  text: /\|\||\bquote_(literal|nullable)\b|(::|\bas\s)\s*text\b/i,
};
const RECORDS = [2249, 2287];

/** JSON takes arrays and rows apart, and uses no cast of theirs. No cast of a domain is ever used. */
const CASTS_SQL = prepared(`
  WITH RECURSIVE parts(oid) AS (
    SELECT unnest($1::oid[]) UNION SELECT oid FROM pg_type WHERE typname = ANY($3::name[])
    UNION SELECT part FROM parts JOIN pg_type t USING (oid), LATERAL (
      SELECT t.typbasetype UNION ALL SELECT t.typelem
      UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0 AND $2::text = 'json') inner_parts(part))
  SELECT t.oid::regtype::text AS source, $2::text AS target, castfunc AS calls
  FROM parts JOIN pg_type t USING (oid) JOIN pg_cast ON castsource = t.oid AND casttarget = $2::text::regtype
  WHERE castfunc >= 16384 AND typtype <> 'd' AND ($2::text = 'text' OR t.oid >= 16384 AND typrelid = 0 AND typcategory <> 'A')
  ORDER BY t.oid`);

async function castsOf(db: Queryable, target: Target, types: number[], names: string[] = []): Promise<HiddenCast[]> {
  return types.length + names.length > 0 ? db.query<HiddenCast>(CASTS_SQL, [unique(types), target, unique(names)]) : [];
}

/** Those that `jsonSql` runs for a value of this type. */
export async function castsOfField(db: Queryable, oid: number, type: ValueType): Promise<HiddenCast[]> {
  const { kind } = type.kind === 'array' ? type.element : type;
  return kind === 'keyword' || kind === 'other' ? castsOf(db, kind === 'other' ? 'text' : 'json', [oid]) : [];
}

/** The tree does not say what an anonymous row holds, so it may be any of `all`. */
function typesIn(value: TreeNode, all: number[]): number[] {
  if (value.kind === 'ROWEXPR' || value.kind === 'ARRAYEXPR')
    return value.nodes().flatMap((part) => typesIn(part, all));
  if (value.kind === 'SUBLINK')
    return value.nodes('subselect').flatMap((query) => query.values('targetList').flatMap((one) => typesIn(one, all)));
  if (RECORDS.includes(value.type)) return all;
  return value.type ? [value.type] : value.nodes().flatMap((part) => typesIn(part, all));
}

/** `called` are the functions in the tree, and `bodies` the user's that run for it. */
export async function hiddenCasts(
  db: Queryable,
  tree: string,
  called: CatalogFunction[],
  bodies: CatalogFunction[],
): Promise<HiddenCast[]> {
  const nodes = [...parseTree(tree).all()];
  const all = nodes.map(({ type }) => type);
  const casts: HiddenCast[] = [];
  for (const target of ['json', 'text'] as const) {
    const casting = bodies.filter(({ body }) => IN_A_BODY[target].test(body ?? ''));
    const callees = [
      ...called.filter(({ builtIn, name }) => builtIn && LOOKS_UP[target].test(name)),
      ...(casting.length > 0 ? bodies : []),
    ].map(({ oid }) => oid);
    const given = nodes
      .filter(({ kind, callee }) => callees.includes(callee) || (kind === 'JSONCONSTRUCTOREXPR' && target === 'json'))
      .flatMap((node) => node.values('args').flatMap((value) => typesIn(value, all)));
    const words = casting.flatMap(({ body }) => body?.match(/[\p{L}\d_$]+/gu) ?? []);
    const names = [...words, ...words.map((word) => word.toLowerCase())];
    casts.push(...(await castsOf(db, target, [...given, ...casting.flatMap((one) => one.argumentOids)], names)));
  }
  return casts;
}
