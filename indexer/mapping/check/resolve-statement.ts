import pg from 'pg';
import type { Queryable } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import type { CommonColumn, Conversion, Resolved } from '../query/resolved.js';
import { lastWord, partsOf, SqlRefusal, type Syntax } from '../query/syntax.js';
import { parseTree, type TreeNode } from './server-tree.js';

const { INT2, INT4, INT8, NUMERIC } = pg.types.builtins;
/** Each holds every value of those before it, and orders them alike. */
const WIDENING: number[] = [INT2, INT4, INT8, NUMERIC];
const DEFAULT_COLLATION = 100;

interface Entry {
  oid: number;
  name: string;
}

interface Catalogued {
  functions: (Entry & { isStrict: boolean; fixed: number | null; spansRows: boolean; tellsDomains: boolean })[];
  types: Entry[];
  collations: (Entry & { isExact: boolean })[];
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

/** Where the tree does not say, the type is 0 and the collation is missing. */
interface Typed {
  type: number;
  collation?: number;
}

function columnsOf(node: TreeNode | undefined): Typed[] {
  if (node?.kind === 'SETOPERATIONSTMT') {
    const [types = [], collations = []] = ['colTypes', 'colCollations'].map((field) => node.words(field).slice(1));
    return types.map((type, at) => ({ type: Number(type), collation: Number(collations[at]) }));
  }
  return (node?.values('targetList') ?? []).map((value) => {
    const field = [...value.fields.keys()].find((name) => /(?<!input)collid$|^collOid$/.test(name));
    return { type: value.type, collation: field ? value.number(field) : undefined };
  });
}

/** Each set operation with its two sides, which are queries or further set operations. */
function setOperationsOf(nodes: TreeNode[]): { operation: TreeNode; sides: TreeNode[]; right: TreeNode[] }[] {
  return nodes.flatMap((query) => {
    const behind = (node: TreeNode): TreeNode[] =>
      node.kind === 'RANGETBLREF' ? (query.item('rtable', node.number('rtindex'))?.nodes('subquery') ?? []) : [node];
    const all = query.nodes('setOperations').flatMap((top) => [...top.all()]);
    return all
      .filter(({ kind }) => kind === 'SETOPERATIONSTMT')
      .map((operation) => ({
        operation,
        sides: [...operation.nodes('larg'), ...operation.nodes('rarg')].flatMap(behind),
        right: operation
          .nodes('rarg')
          .flatMap((side) => [...side.all()].flatMap(behind).flatMap((one) => [...one.all()])),
      }));
  });
}

function conversionOf(own: Typed, common: Typed, { types, collations }: Catalogued): Conversion | undefined {
  const cast = own.type === common.type ? undefined : types.find(({ oid }) => oid === common.type)?.name;
  // Where two collations conflict, the column has none, and gives way to any other as the default does.
  const wanted = common.collation || (own.collation && !cast ? DEFAULT_COLLATION : 0);
  const [before, after] = [own.collation, wanted].map((id) => collations.find(({ oid }) => oid === id));
  if (after && own.collation !== wanted) {
    const isHarmless = !cast && common.collation && before?.isExact && after.isExact;
    return { cast, collation: after.name, harmlessIn: isHarmless ? 'equality' : undefined };
  }
  const widens = WIDENING.includes(own.type) && WIDENING.includes(common.type);
  return cast ? { cast, harmlessIn: widens ? 'comparison' : undefined } : undefined;
}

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
  const typed = operations.flatMap(({ operation, sides }) => [operation, ...sides].flatMap(columnsOf));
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
  return { calls, setOperations, tellsDomains: catalog.functions.some(({ tellsDomains }) => tellsDomains) };
}

function isSqlJson(nodes: TreeNode[], call: TreeNode): boolean {
  return nodes.some((node) => node.kind === 'JSONCONSTRUCTOREXPR' && node.nodes('func').includes(call));
}
