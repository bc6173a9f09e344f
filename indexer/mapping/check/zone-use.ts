import pg from 'pg';
import { describe } from '../../postgres/describe.js';
import type { Session } from '../../postgres/session.js';
import { bare, isName, sqlTokens } from '../../postgres/sql-tokens.js';
import { quoted, type Queryable } from '../../postgres/sql.js';
import { NOW } from '../query/clock-reads.js';
import { functionsById, type CatalogFunction } from './functions.js';
import type { Account } from './server-account.js';
import { parseTree, type TreeNode } from './server-tree.js';

const { DATE, TIMESTAMP, TIMESTAMPTZ, TIMETZ, INTERVAL } = pg.types.builtins;
const LOCAL_TIMES: number[] = [DATE, TIMESTAMP];
const RECORDS = [2249, 2287];
/** Unlike UTC at every moment, and known to a server without a database of zones. */
const OTHER_ZONE = '<+0545>-05:45';

const HOLDING_SQL = `
  WITH RECURSIVE parts(whole, oid) AS (
    SELECT oid, oid FROM unnest($1::oid[]) oid
    UNION SELECT whole, part FROM parts JOIN pg_type t USING (oid), LATERAL (
      SELECT t.typbasetype UNION ALL SELECT t.typelem
      UNION ALL SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)
      UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0) inner_parts(part))
  SELECT DISTINCT whole FROM parts WHERE oid IN (${TIMESTAMPTZ}, ${TIMETZ})`;

/** Those of the types that are a time with a zone, or hold one. */
export async function zonedTypes(db: Queryable, oids: number[]): Promise<Set<number>> {
  return new Set((await db.query<{ whole: number }>(HOLDING_SQL, [[...new Set(oids)]])).map(({ whole }) => whole));
}

/** With so many arguments, the last is the zone. */
const TAKES_A_ZONE: Record<string, number> = {
  date_trunc: 3,
  date_add: 3,
  date_subtract: 3,
  generate_series: 4,
  make_timestamptz: 7,
};
const SAME_IN_ANY_ZONE = /^(epoch|(micro|milli)?seconds?)$/i;

function dependsOnZone({ name, volatility, builtIn }: CatalogFunction, values: TreeNode[]): boolean {
  const [first] = values;
  const unit = first?.kind === 'CONST' ? (first.texts[0] ?? '') : '';
  if (!builtIn) return volatility !== 'i' || /json|^hstore$/.test(name);
  if (TAKES_A_ZONE[name] === values.length || NOW.test(name)) return false;
  if (name === 'date_trunc' && /^minutes?$/i.test(unit)) return false;
  if (/^(extract|date_part|date_trunc)$/.test(name) && SAME_IN_ANY_ZONE.test(unit)) return false;
  // An interval's days and months follow the zone's calendar, and its hours do not.
  const interval = values.find(({ kind, type }) => kind === 'CONST' && type === Number(INTERVAL));
  if (interval?.bytes.subarray(8).every((byte) => byte === 0)) return false;
  // The last two are declared immutable, and are not.
  return volatility !== 'i' || /json.*agg|^age$/.test(name);
}

function typeOf(node: TreeNode | undefined): number {
  if (!node) return 0;
  const [subquery] = node.nodes('subselect');
  return node.type || typeOf(subquery ? subquery.values('targetList')[0] : node.nodes()[0]);
}

/** A set operation or a comparison of rows casts a date or a timestamp without a node to show for it. */
function mixesTimes(node: TreeNode): boolean {
  const branches =
    node.nodes('setOperations').length > 0 ? node.nodes('rtable').flatMap((one) => one.nodes('subquery')) : [];
  const rows = [...branches.map((branch) => branch.values('targetList')), node.nodes('largs'), node.nodes('rargs')];
  const has = (at: number, types: number[]): boolean => rows.some((row) => types.includes(typeOf(row[at])));
  return rows.some((row) => row.some((_, at) => has(at, [TIMESTAMPTZ]) && has(at, LOCAL_TIMES)));
}

/** The server has read its literals already, so they show only by being read otherwise in another zone. */
async function hasLocalLiteral(
  session: Session,
  statement: string,
  nodes: TreeNode[],
  zoned: Set<number>,
): Promise<boolean> {
  const literalsOf = (all: TreeNode[]): string =>
    all.flatMap((node) => (node.kind === 'CONST' && zoned.has(node.type) ? node.words('constvalue') : [])).join();
  if (!literalsOf(nodes)) return false;
  await session.useZone(OTHER_ZONE);
  try {
    const { tree } = await describe(session, statement, { withTree: true });
    return literalsOf([...parseTree(tree).all()]) !== literalsOf(nodes);
  } finally {
    await session.useZone();
  }
}

async function useInStatement(session: Session, statement: string, tree: string): Promise<string | undefined> {
  const nodes = [...parseTree(tree).all()];
  const listed = (node: TreeNode): number[] => [...node.words('funccoltypes'), ...node.words('coltypes')].map(Number);
  const zoned = await zonedTypes(session, nodes.flatMap((node) => [node.type, ...listed(node)]).filter(Boolean));
  const functions = await functionsById(session, nodes.map(({ callee }) => callee).filter(Boolean));
  // The tree does not say what an anonymous row holds.
  const holdsZoned = (type: number): boolean => zoned.has(type) || (RECORDS.includes(type) && zoned.size > 0);
  const isZoned = (node: TreeNode): boolean =>
    node.kind === 'ROWEXPR' ? node.nodes().some(isZoned) : holdsZoned(typeOf(node));
  for (const node of nodes) {
    const called = functions.find(({ oid, body }) => oid === node.callee && body === null);
    const values = node.values('args');
    if (called?.builtIn && called.name === 'timeofday') return 'timeofday()';
    if (called?.builtIn && called.name === 'age' && values.length === 1) return 'age()';
    if (node.kind === 'SQLVALUEFUNCTION' && node.type !== Number(TIMESTAMPTZ)) return 'the local date or time';
    if (called?.builtIn && called.name.endsWith('_tz')) return `${called.name}()`;
    if (called && [node, ...values].some(isZoned) && dependsOnZone(called, values)) {
      if (node.kind.endsWith('OPEXPR')) return 'an operator on a timestamptz';
      return /^[12]$/.test(node.word('funcformat'))
        ? 'a cast from or to timestamptz'
        : `${called.name}() of a timestamptz`;
    }
    const converts = /^(COERCEVIAIO|XMLEXPR|JSON(CONSTRUCTOR)?EXPR)$/.test(node.kind);
    if (converts && [node, ...node.nodes()].some(isZoned)) return 'the text of a timestamptz';
    if (node.kind === 'TABLEFUNC' && listed(node).some(holdsZoned)) return 'the text of a timestamptz';
    if (mixesTimes(node)) return 'a cast from or to timestamptz';
  }
  return (await hasLocalLiteral(session, statement, nodes, zoned)) ? 'a timestamptz without an offset' : undefined;
}

/** A body of one expression or one query as a statement that the server can type, with a NULL for each argument. */
function bodyAsStatement({ name, body, argumentNames, argumentTypes, result }: CatalogFunction): string | undefined {
  const nulls = argumentTypes.map((type) => `(NULL::${type})`);
  const sql = sqlTokens(body ?? '')
    .map((token) => (/^\$\d+$/.test(bare(token)) ? nulls[Number(token.value.slice(1)) - 1] : token.text))
    .join(' ')
    .replace(/^begin (?:atomic )?(.*) ; end( ;)?$/is, '$1')
    .replace(/^return /i, 'SELECT ')
    .replace(/ ;$/, '')
    .replace(/(\d) \. (\d)/g, '$1.$2');
  if (sqlTokens(sql).some((token) => bare(token) === ';')) return undefined;
  const given = nulls.map((value, at) => `${value} AS ${quoted(argumentNames[at] || `#${at}`)}`).join(', ');
  return `SELECT "#v"::${result} FROM (SELECT ${given}) ${quoted(name)}, LATERAL (${sql}) "#body"("#v")`;
}

const READS_LOCAL_TIME =
  /\b(current_(date|time|timestamp)|localtime(stamp)?|(now|timeofday|(transaction|statement|clock)_timestamp) \()/;

/** Without types, any use of a time with a zone counts, unless AT TIME ZONE follows it. */
async function mayUseZone(db: Queryable, called: CatalogFunction, isGivenZoned: boolean): Promise<boolean> {
  const { body, argumentNames, argumentOids, argumentTypes, resultOid } = called;
  const zoned = await zonedTypes(db, [...argumentOids, resultOid]);
  const names = argumentOids.flatMap((oid, at) =>
    zoned.has(oid) || (isGivenZoned && /^(any|record$)/.test(argumentTypes[at] ?? ''))
      ? [argumentNames[at], `$${at + 1}`]
      : [],
  );
  const tokens = sqlTokens(body ?? '');
  const isUsed = tokens.some(
    (token, at) => names.includes(isName(token) ? token.value : bare(token)) && bare(tokens[at + 1]) !== 'at',
  );
  const words = tokens.map(bare).join(' ');
  return (
    isUsed ||
    zoned.has(resultOid) ||
    /\b((make_)?timestamptz|timetz|with time zone|to_timestamp)\b/.test(words) ||
    READS_LOCAL_TIME.test(words)
  );
}

async function usesZone(session: Session, called: CatalogFunction, { tree }: Account): Promise<boolean> {
  if (called.setsTimeZone) return false;
  const statement = bodyAsStatement(called);
  try {
    const typed = statement && (await describe(session, statement, { withTree: true }));
    if (typed) return (await useInStatement(session, statement, typed.tree)) !== undefined;
  } catch (error) {
    if (!(error instanceof pg.DatabaseError)) throw error;
  }
  const given = [...parseTree(tree).all()].map(({ type }) => type).filter(Boolean);
  return mayUseZone(session, called, (await zonedTypes(session, given)).size > 0);
}

/** What in a statement, or in the functions that it runs, gives another value in another time zone. */
export async function zoneUse(session: Session, account: Account): Promise<string | undefined> {
  for (const called of account.bodies)
    if (await usesZone(session, called, account)) return `the body of ${called.name}()`;
  return useInStatement(session, account.statement, account.tree);
}
