import type { Queryable } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import type { CommonColumn, Resolved } from '../query/resolved.js';
import { lastWord, partsOf, SqlRefusal, type Syntax } from '../query/syntax.js';
import { columnsOf, conversionOf, DEFAULT_COLLATION, mergesOf, setOperationsOf } from './common-types.js';
import type { Entry, TypeNames } from './common-types.js';
import { parseTree, type TreeNode } from './server-tree.js';

interface Catalogued extends TypeNames {
  functions: (Entry & { isStrict: boolean; fixed: number | null; spansRows: boolean; tellsDomains: boolean })[];
  /** The bytes that the server needs for each of the given characters. */
  widths: number[];
}

const CATALOG_SQL = `
  SELECT (SELECT coalesce(json_agg(f), '[]') FROM (
      SELECT oid::int8, proname AS name, proisstrict AS "isStrict", prokind = 'a' OR proretset AS "spansRows",
        CASE WHEN provariadic <> 0 THEN pronargs - 1 END AS fixed,
        p.oid >= 16384 AND EXISTS (
          SELECT FROM pg_type t LEFT JOIN pg_type element ON element.oid = t.typelem
          WHERE t.oid = ANY(proargtypes::oid[]) AND ('d' IN (t.typtype, element.typtype) OR t.typtype = 'p' AND probin IS NULL)
        ) AS "tellsDomains"
      FROM pg_proc p WHERE oid = ANY($1::oid[])) f) AS functions,
    (SELECT coalesce(json_agg(t), '[]') FROM (
      SELECT oid::int8, format('%s.%I', typnamespace::regnamespace, typname) AS name
      FROM pg_type WHERE oid = ANY($2::oid[])) t) AS types,
    (SELECT coalesce(json_agg(c), '[]') FROM (
      SELECT oid::int8, format('%s.%I', collnamespace::regnamespace, collname) AS name, collisdeterministic AS "isExact"
      FROM pg_collation WHERE oid = ANY($3::oid[])) c) AS collations,
    ARRAY(SELECT octet_length(letter) FROM unnest($4::text[]) letter) AS widths`;

/** The server counts places in the bytes of its own encoding, and the parser in those of UTF-8. */
function placesInUtf8(statement: string, letters: string[], widths: number[]): (place: number) => number {
  if (letters.every((letter, at) => Buffer.byteLength(letter) === widths[at])) return (place) => place;
  const places = new Map<number, number>();
  let [theirs, ours] = [0, 0];
  for (const letter of statement) {
    places.set(theirs, ours);
    theirs += widths[letters.indexOf(letter)] ?? 1;
    ours += Buffer.byteLength(letter);
  }
  return (place) => places.get(place) ?? -1;
}

/** Reads from the server's parse tree what the grammar cannot tell: which functions are meant, and the common types. */
export async function resolveStatement(
  db: Queryable,
  syntax: Syntax,
  { statement, tree }: { statement: string; tree: string },
): Promise<Resolved & { tellsDomains: boolean }> {
  const nodes = [...parseTree(tree).all()];
  const callers = nodes.filter(({ callee }) => callee);
  const operations = setOperationsOf(nodes);
  const merges = mergesOf(nodes);
  const typed = [
    ...operations.flatMap(({ operation, sides }) => [operation, ...sides].flatMap(columnsOf)),
    ...merges.flatMap(({ common, sides }) => [common, ...sides]),
  ];
  const letters = unique(statement.match(/[^\p{ASCII}]/gu) ?? []);
  const [catalog] = (await db.query<Catalogued>(CATALOG_SQL, [
    unique(callers.map(({ callee }) => callee)),
    unique([...typed, ...callers].map(({ type }) => type)),
    unique([DEFAULT_COLLATION, ...typed.map(({ collation = 0 }) => collation)]),
    letters,
  ])) as [Catalogued];
  const inUtf8 = placesInUtf8(statement, letters, catalog.widths);
  const placeOf = (node: TreeNode): number => (node.fields.has('location') ? inUtf8(node.number('location')) : -1);
  const typeName = (type: number): string | undefined => catalog.types.find(({ oid }) => oid === type)?.name;

  const written = new Set<string>();
  for (const [{ funcname, location }] of partsOf(syntax.select(statement)))
    if (funcname) written.add(`${lastWord(funcname as [])} ${location as number}`);
  const calls: Resolved['calls'] = new Map();
  for (const node of callers) {
    const [at, called] = [placeOf(node), catalog.functions.find(({ oid }) => oid === node.callee)];
    if (!called || at < 0) continue;
    const { name, isStrict, fixed, spansRows } = called;
    const isCall = node.kind === 'FUNCEXPR' || node.kind === 'AGGREF';
    // The grammar takes `a.count` for a column. SQL/JSON's aggregates have a syntax of their own.
    if (spansRows && isCall && !written.has(`${name} ${at}`) && !isSqlJson(nodes, node))
      throw new SqlRefusal(`calls ${name}() as if it were a column. Write it as a call: ${name}(…).`);
    // The further arguments of a variadic call become an array, which is not NULL for holding one.
    const own = isStrict ? ((isCall ? fixed : null) ?? Infinity) : 0;
    const strictArguments = Math.min(own, calls.get(at)?.strictArguments ?? Infinity);
    calls.set(at, { strictArguments, result: typeName(node.type) });
  }

  const setOperations = operations.map(({ operation, sides, right }) => {
    const own = sides.map(columnsOf);
    const columns = columnsOf(operation).map((common, at): CommonColumn => ({
      cast: typeName(common.type) ?? 'text',
      sides: own.map((side) => conversionOf(side[at] ?? { type: 0 }, common, catalog)),
    }));
    const places = right.map(placeOf).filter((place) => place >= 0);
    return { at: places.reduce((least, place) => Math.min(least, place), Infinity), columns };
  });
  setOperations.sort((a, b) => a.at - b.at);
  const mergedColumns = merges.map(({ common, sides, ...merge }) => ({
    ...merge,
    sides: sides.map((side) => conversionOf(side, common, catalog)),
  }));
  const tellsDomains = catalog.functions.some((called) => called.tellsDomains);
  return { calls, setOperations, mergedColumns, tellsDomains };
}

function isSqlJson(nodes: TreeNode[], call: TreeNode): boolean {
  return nodes.some((node) => node.kind === 'JSONCONSTRUCTOREXPR' && node.nodes('func').includes(call));
}
