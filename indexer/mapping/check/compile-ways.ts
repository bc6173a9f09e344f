import { createHash } from 'node:crypto';
import { tableLabel } from '../../postgres/sql.js';
import { canonicalJson } from '../../support/collections.js';
import { addClocklessConditions } from '../clock/clockless.js';
import { findWays, type FoundWay } from '../follow/find-ways.js';
import { Influence } from '../follow/influence.js';
import { needsEachKey } from '../follow/needs-each-key.js';
import { isWhole } from '../follow/with-queries.js';
import type { KeyColumn, Plan, Rows, Use } from '../plan/plan.js';
import type { Query, TableUse as QueryUse } from '../query/model.js';
import { outputNamed } from '../query/read-select.js';
import type { Resolved } from '../query/resolved.js';
import { SqlRefusal } from '../query/syntax.js';
import { outlineSql } from '../sql/document-sql.js';
import { matchesByAny } from '../sql/key-sql.js';
import { fallbacksOf, wayRootsSql } from '../sql/way-sql.js';
import type { Table } from './catalog.js';
import { columnsNumbered, type Checker, type Passage } from './checker.js';
import { compileClock } from './compile-clock.js';
import { inlineWith } from './inline-with.js';
import { measureLinks } from './measure-links.js';
import { passageAt, tieWarnings, withWarning } from './query-warnings.js';
import { resolveStatement } from './resolve-statement.js';
import { TableUse } from './table-use.js';
import { ROOT_SOURCE } from '../plan/sources.js';
import type { CompiledKeys } from './compile-keys.js';
import type { Root } from '../follow/goal.js';

export interface Ways {
  uses: Use[];
  /** What the query reads of the root's own row. */
  rootReads: string[];
  byKey: boolean;
  inlined: Plan['inlined'];
  readAs: string;
  clock: Plan['clock'];
  warnings: string[];
  /** The uses as they are where no link is measured, to be held against those of a plan that was stored so. */
  unmeasured(): Promise<Use[]>;
}

const GLOBAL_WAY = { alias: '', columns: [], routes: [], plainRoutes: [] };

/** Our reading of the SQL must have met every table that the server did, and counts every column that the server does. */
function holdAgainstServer(checker: Checker, { uses, idleUses }: Query): void {
  for (const [oid, numbers] of checker.reads) {
    if (checker.reader.views.has(oid)) continue;
    const table = checker.reader.tables.get(oid);
    const met = [...uses, ...idleUses].filter(({ relation }) => relation.oid === oid);
    if (!table || met.length === 0)
      throw new SqlRefusal('reads a table in a way that cannot be followed. Write it with plain joins and subqueries.');
    const missed = columnsNumbered(table, numbers).filter((name) => !met.some(({ reads }) => reads.has(name)));
    for (const use of met) for (const name of missed) use.reads.add(name);
  }
}

function rowsOf(checker: Checker, table: Table, reads: string[], only?: boolean): Rows {
  const use = new TableUse(checker.definition.file, table, only);
  use.read(reads);
  const rows = use.rows(undefined);
  // Even counting rows takes the right to some column.
  return reads.length > 0 ? rows : { ...rows, reads: table.columns.slice(0, 1).map(({ name }) => name) };
}

async function useOf(
  checker: Checker,
  query: Query,
  { use, columns: names, isRetyped, isMeasured, ...way }: FoundWay,
): Promise<Use> {
  const table = checker.reader.tables.get(use.relation.oid);
  if (!table) throw new Error(`The table "${tableLabel(use.relation)}" was not read from the catalog.`);
  const { tellsDomains } = query.names;
  const columns: KeyColumn[] = [];
  for (const { name, typeOid, collation } of table.columns.filter((column) => names.includes(column.name))) {
    const cast = await (tellsDomains ? checker.types.name(typeOid) : checker.types.cast(typeOid));
    columns.push({ name, cast, collation: collation ?? undefined });
  }
  // A later measure may give other ways, which must not pass for a mending of these.
  const keepsTypes = isMeasured || isRetyped || tellsDomains || undefined;
  return { ...rowsOf(checker, table, [...use.reads], use.only || undefined), way: { ...way, columns, keepsTypes } };
}

async function typesDigest({ reader, types, anonymous }: Checker, { uses }: Query): Promise<string> {
  const hash = createHash('md5');
  for (const { relation, reads } of uses) {
    for (const name of [...reads].sort()) {
      const isNamed = (column: { name: string }): boolean => column.name === name;
      const cast = await types.cast(reader.tables.get(relation.oid)?.columns.find(isNamed)?.typeOid ?? 0);
      const column = relation.columns.find(isNamed);
      const traits = column && { ...column, type: column.type && anonymous(column.type) };
      hash.update(canonicalJson([anonymous(cast).replace('"varchar"', '"text"'), traits]));
    }
  }
  return hash.digest('hex');
}

function rootOf(query: Query, plan: Plan): Root {
  const key = plan.id.map(({ name }, at) => ({ columns: [name], output: outputNamed(query, `k${at}`), isPlain: true }));
  const use = key[0] && new Influence(query).columnBehind(key[0].output)?.use;
  if (!use) throw new SqlRefusal('has an id that cannot be followed to its table. Select the key as it is.');
  return { use, key };
}

/** The first reading holds the limits, before the server sees the statement. The second has what the server made of it. */
async function readResolved(checker: Checker, statement: string, whole: Passage): Promise<Query> {
  const { session, reader, accounts } = checker;
  await checker.read(statement, whole);
  const explain = (cause: string): string => `PostgreSQL refuses this mapping: ${cause}.`;
  const { tree } = await checker.parse(statement, whole.line, explain, { withTree: true });
  const syntax = await reader.syntax();
  const own = await checker.within(whole, () => resolveStatement(session, syntax, { statement, tree }));
  const views = new Map<number, Resolved>();
  let { tellsDomains } = own;
  for (const { view, account } of accounts) {
    if (!view) continue;
    const resolved = await checker.within(whole, () => resolveStatement(session, syntax, account));
    views.set(view.oid, resolved);
    tellsDomains ||= resolved.tellsDomains;
  }
  return reader.read(statement, {
    resolved: { statement: own, views },
    tellsDomains,
    clockFunctions: checker.clockFunctions,
  });
}

/** Derives the ways from all that the plan reads, as one statement. */
export async function compileWays(
  checker: Checker,
  plan: Plan,
  keys?: CompiledKeys,
  { measures = true } = {},
): Promise<Ways> {
  const { table, query: text } = checker.definition;
  const outline = outlineSql(plan);
  const bytes = Buffer.from(outline);
  const whole: Passage = { ...table, key: text ? 'query' : 'table' };
  const globals = await checker.globalTables();
  const isGlobal = ({ relation }: QueryUse): boolean => globals.some(({ oid }) => oid === relation.oid);
  const syntax = await checker.reader.syntax();
  const query = await readResolved(checker, outline, whole);
  let roots: Root[];
  let found: FoundWay[];
  let clock: Plan['clock'];
  try {
    // The catalog watch would not see the name.
    if (/\bu&"/i.test(outline)) throw new SqlRefusal('spells a name with U&. Write its letters as they are.');
    holdAgainstServer(checker, query);
    roots = keys?.rootsIn(query) ?? [rootOf(query, plan)];
    if (checker.readsClock) addClocklessConditions(query);
    found = await findWays(query, roots, syntax, isGlobal, measures ? measureLinks(checker.session) : undefined);
    const sourcesOf = (use: QueryUse): number[] => {
      const places = found.flatMap((way, at) => (way.use === use ? [at + 1] : []));
      // A use with no way is the root's own.
      return places.length > 0 ? places : [ROOT_SOURCE];
    };
    if (checker.readsClock) clock = await compileClock(checker, plan, query, sourcesOf);
  } catch (error) {
    if (!(error instanceof SqlRefusal)) throw error;
    const { line, key } = passageAt(checker.passages, bytes, error.at) ?? whole;
    checker.fail(line, `"${key}" ${error.message}`);
  }
  const uses: Use[] = [];
  for (const way of found) {
    const use = await useOf(checker, query, way);
    const { line } = passageAt(checker.passages, bytes, way.use.at) ?? whole;
    const label = tableLabel(use.table);
    const explain = (cause: string): string =>
      `the way from "${label}" to its documents does not work: ${cause}. Give both sides of its link one type, or add "global: [${label}]".`;
    for (const routes of fallbacksOf(use.way).slice(0, -1))
      await checker.parse(wayRootsSql(plan, use.way, routes), line, explain);
    uses.push(use);
  }
  // A function may read any of a table, and may read one that neither its body nor the SQL shows.
  const mayBeInFunction = ({ oid }: Table): boolean =>
    checker.readInBodies.has(oid) || !query.uses.some(({ relation }) => relation.oid === oid);
  for (const unnamed of globals.filter(mayBeInFunction)) {
    uses.push({ ...rowsOf(checker, unnamed, columnsNumbered(unnamed, [0])), way: GLOBAL_WAY });
  }
  const [root, otherRoot] = roots as [Root, ...Root[]];
  const { inlined, materialized } = await inlineWith(checker, bytes, query, root.use);
  const slow = materialized.filter((one) => isWhole(one) && !one.blocks.every((block) => block.uses.every(isGlobal)));
  const warnings = [...tieWarnings(checker, bytes, query), ...slow.map((one) => withWarning(checker, bytes, one))];
  const reachesRoot = !otherRoot && !found.slice(keys ? 1 : 0).some(({ use }) => use === root.use);
  // Lists of a key's parts would ask an index for each combination of them. With no index, each key would cost a scan.
  const takesLists = keys ? !keys.hasCompositeIndex : matchesByAny(plan.id);
  const byKey = reachesRoot && (!takesLists || needsEachKey(query, root.use, materialized));
  const unmeasured = async (): Promise<Use[]> =>
    found.some(({ isMeasured }) => isMeasured)
      ? (await compileWays(checker, plan, keys, { measures: false })).uses
      : uses;
  const readAs = await typesDigest(checker, query);
  return { uses, rootReads: [...root.use.reads], byKey, inlined, readAs, clock, warnings, unmeasured };
}
