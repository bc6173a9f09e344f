import pg from 'pg';
import { describe, type Description } from '../../postgres/describe.js';
import type { Session } from '../../postgres/session.js';
import { tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { NOW } from '../query/clock-reads.js';
import { SqlRefusal } from '../query/syntax.js';
import { LISTS_LABELS } from './dependencies.js';
import { adviceFor } from './function-advice.js';
import { reachOf, type Reach } from './function-bodies.js';
import {
  functionsById,
  isClockFunction,
  isDeclaredSteady,
  readsSearchDefault,
  type CatalogFunction,
} from './functions.js';
import { hiddenCasts, type HiddenCast } from './hidden-casts.js';
import { convertsObjectNames, NAMES_AN_OBJECT } from './object-names.js';
import type { Given } from './read-body.js';
import { parseTree } from './server-tree.js';

/** What the server says that a statement reads. A view counts as one relation. */
export interface Account extends Description {
  statement: string;
  /** The functions that it calls, by id. */
  called: Map<number, CatalogFunction>;
  /** The user's functions that run for it, at any depth, and the ids of the tables that they read. */
  bodies: CatalogFunction[];
  readInBodies: number[];
  /** The numbers of the columns that it reads, by the relation's id. 0 is the whole row. */
  reads: Map<number, number[]>;
  /** Digests of the users' own functions, so that replacing one rebuilds the index. */
  functions: string[];
  /** The ids of the users' functions, types and collations that it names, and of the built-in things that read the catalog. */
  objects: number[];
  readsClock: boolean;
  /** The names of the functions that read it for the statement, besides `now()` and its like. */
  clockFunctions: string[];
}

/** What the mapping lets its SQL depend on. */
interface Allowed {
  /** The ids of the tables that its functions may read. */
  globals: number[];
  recomputes?: boolean;
}

const NOT_IN_THE_LOG = 'No change in the log would tell when its value moves.';
const CLOCK_FIX = `${NOT_IN_THE_LOG} Index the column itself, and compare it when you search.`;

export const RECOMPUTE_FIX = 'Add "recompute: 1h", which compares every document each hour.';
const FOLLOWED = 'Only a comparison with now() or its like, in the SQL itself, is followed to the moment.';
/** The server numbers the SQL keywords for the clock first, and then those for the session. */
const SESSION_KEYWORD = /\{SQLVALUEFUNCTION :op (9|\d\d) /;

const SEARCH_DEFAULT = `which reads the setting default_text_search_config. ${NOT_IN_THE_LOG} Name the configuration, as in to_tsvector('english', body) @@ plainto_tsquery('english', words).`;

const CLOCK_WORD = /\b(now|today|tomorrow|yesterday)\b/gi;
const CAST_TO_TIME = /:resulttype (1082|1083|1114|1184|1266) /;
const INVALID_DATETIME = '22007';

/** Column sets in a parse tree are shifted up by the system columns. */
const SYSTEM_COLUMNS = 7;

const FIRST_USER_OID = 16384;

/** The tree shows 'today' as a plain date. If the word is read as one, the statement fails once it is garbled. */
async function hasClockLiteral(session: Session, statement: string, tree: string): Promise<boolean> {
  const garbled = statement.replace(/"[^"]*"|'[^']*'|\$(\w*)\$.*?\$\1\$/gs, (token) =>
    token.startsWith('"') ? token : token.replace(CLOCK_WORD, 'never'),
  );
  if (garbled === statement) return false;
  if (CAST_TO_TIME.test(tree)) return true;
  try {
    await describe(session, garbled);
    return false;
  } catch (error) {
    if (error instanceof pg.DatabaseError) return error.code === INVALID_DATETIME;
    throw error;
  }
}

/** The arguments of each call of a function, which tell the defaults that it takes. */
function callsOf({ oid, defaults }: CatalogFunction, tree: string): Given[] {
  const nodes = defaults.length > 0 ? [...parseTree(tree).all()].filter(({ callee }) => callee === oid) : [];
  return nodes.map((node) => {
    const given = node.values('args');
    const named = given.filter(({ kind }) => kind === 'NAMEDARGEXPR').map((argument) => argument.word('name'));
    return { positional: given.length - named.length, named };
  });
}

function whyUnsteady(
  called: CatalogFunction,
  { state, clock, searchDefault, tables }: Reach,
  { globals, recomputes }: Allowed,
): string | undefined {
  if (searchDefault ?? readsSearchDefault(called)) return `${searchDefault ?? ''}${SEARCH_DEFAULT}`;
  if (state) return `${state}. ${CLOCK_FIX}`;
  if (isClockFunction(called))
    return NOW.test(called.name) || recomputes ? undefined : `which reads the clock. ${FOLLOWED} ${RECOMPUTE_FIX}`;
  // One that reads the clock cannot be declared immutable. A volatile one would read tables under a snapshot of its own.
  const isDeclared = isDeclaredSteady(called) || (!!clock && (called.volatility === 's' || tables.length === 0));
  const table = tables.find(({ oid }) => !isDeclared || !globals.includes(oid));
  if (table) {
    const label = tableLabel(table);
    const orGlobal = isDeclared ? `, or add "global: [${label}]", which rewrites every document at each change` : '';
    return `${table.way} reads the table "${label}", where its changes cannot be followed. Write that as a subquery in the mapping${orGlobal}.`;
  }
  if (clock && !recomputes) return `${clock}. ${FOLLOWED} ${RECOMPUTE_FIX}`;
  if (isDeclared) return undefined;
  return called.builtIn
    ? `which reads the clock, the session or other state. ${CLOCK_FIX}`
    : `which is not immutable. ${NOT_IN_THE_LOG} ${adviceFor(called)}`;
}

/** Gives the ids of the tables that they read. The mapping did not choose these functions, so only their bodies count. */
export async function checkCasts(session: Session, casts: HiddenCast[], globals: number[]): Promise<number[]> {
  const read: number[] = [];
  for (const { source, target, calls } of casts) {
    for (const one of await functionsById(session, [calls])) {
      const reach = await reachOf(session, one, []);
      const problem = whyUnsteady(
        { ...one, volatility: 'i' },
        { ...reach, state: reach.state ?? reach.clock },
        { globals },
      );
      if (problem)
        throw new SqlRefusal(`uses the cast from ${source} to ${target}. That calls ${one.name}(), ${problem}`);
      read.push(...reach.tables.map(({ oid }) => oid));
    }
  }
  return read;
}

type Calls = Pick<Account, 'called' | 'functions' | 'bodies' | 'readInBodies' | 'clockFunctions'>;

async function checkFunctions(session: Session, tree: string, allowed: Allowed): Promise<Calls> {
  const oids = [...tree.matchAll(/:(?:funcid|opfuncid|aggfnoid|winfnoid) (\d+)/g)].map(([, oid]) => Number(oid));
  const called = await functionsById(session, unique(oids));
  const reaches: Reach[] = [];
  for (const one of called) {
    const reach = await reachOf(session, one, one.builtIn ? [] : callsOf(one, tree));
    const problem = whyUnsteady(one, reach, allowed);
    if (problem) throw new SqlRefusal(`calls ${one.name}(), ${problem}`);
    reaches.push(reach);
  }
  const bodies = reaches.flatMap(({ functions }) => functions);
  const readInCasts = await checkCasts(session, await hiddenCasts(session, tree, called, bodies), allowed.globals);
  const withClock = called.filter((one, at) => reaches[at]?.clock ?? isClockFunction(one));
  return {
    called: new Map(called.map((one) => [one.oid, one])),
    functions: called.flatMap(({ digest }) => digest ?? []),
    bodies,
    clockFunctions: withClock.filter(({ builtIn, name }) => !builtIn || !NOW.test(name)).map(({ name }) => name),
    readInBodies: [...reaches.flatMap(({ tables }) => tables.map(({ oid }) => oid)), ...readInCasts],
  };
}

/** Up to PostgreSQL 15 a relation's columns are in its own entry, and from 16 in a list of permissions. */
function columnsRead(tree: string): Account['reads'] {
  const reads: Account['reads'] = new Map();
  let relation: number | undefined;
  for (const [, oid, columns] of tree.matchAll(/:relid (\d+)|:selectedCols \(b([\d ]*)\)/g)) {
    const numbers = (columns?.match(/\d+/g) ?? []).map((shifted) => Number(shifted) - SYSTEM_COLUMNS);
    if (numbers.some((number) => number < 0)) {
      throw new SqlRefusal(`reads a system column. ${NOT_IN_THE_LOG} Use the table's own columns.`);
    }
    if (relation) reads.set(relation, unique([...(reads.get(relation) ?? []), ...numbers]));
    relation = oid ? Number(oid) : undefined;
  }
  return reads;
}

function objectsNamed(tree: string): number[] {
  const fields = /:(?:\w*funcid|aggfnoid|winfnoid|\w*type|\w*typeid|collOid) (\d+)/g;
  const named = [...tree.matchAll(fields)].map(([, oid]) => Number(oid));
  // A constant of regconfig (3734) or regdictionary (3769) holds its id as bytes, the lowest first.
  const configurations = [...tree.matchAll(/:consttype (?:3734|3769) [^[}]*\[ ([-\d ]+)\]/g)].map(([, bytes = '']) =>
    Buffer.from(bytes.trim().split(' ').map(Number)).readUInt32LE(),
  );
  const looksUp = [...tree.matchAll(/:\w*resulttype (3734|3769) /g)].map(([, oid]) => Number(oid));
  return unique([...named.filter((oid) => oid >= FIRST_USER_OID), ...configurations, ...looksUp]);
}

/** Refuses a statement whose result can move while neither the log nor the clock does. The server's own errors are thrown as they are. */
export async function accountOf(session: Session, statement: string, allowed: Allowed): Promise<Account> {
  const description = await describe(session, statement, { withTree: true });
  const { tree } = description;
  if (!tree) throw new SqlRefusal('could not be checked: the server sent no parse tree.');
  if (tree.includes('{PARAM :paramkind 0 ')) throw new SqlRefusal('holds a parameter. Write its value instead.');
  if (SESSION_KEYWORD.test(tree)) throw new SqlRefusal(`reads the session. ${CLOCK_FIX}`);
  if (await hasClockLiteral(session, statement, tree)) {
    throw new SqlRefusal(
      `reads the clock with a word such as 'today', which PostgreSQL may read only once. Write now() or current_date.`,
    );
  }
  const reads = columnsRead(tree);
  const calls = await checkFunctions(session, tree, allowed);
  if (await convertsObjectNames(session, tree)) throw new SqlRefusal(`reads ${NAMES_AN_OBJECT}`);
  const listing = [...calls.called.values()].filter(({ name }) => LISTS_LABELS.test(name)).map(({ oid }) => oid);
  const readsClock =
    tree.includes('{SQLVALUEFUNCTION ') ||
    calls.clockFunctions.length > 0 ||
    [...calls.called.values()].some(isClockFunction);
  return { ...description, ...calls, statement, reads, readsClock, objects: [...objectsNamed(tree), ...listing] };
}
