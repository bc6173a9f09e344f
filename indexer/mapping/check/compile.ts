// This folder checks a definition against the catalog, and turns it into a plan.
import type { Session } from '../../postgres/session.js';
import { quoted, tableLabel, type TableName } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import type { Plan, Use, View } from '../plan/plan.js';
import { shapeOf } from '../plan/shape.js';
import type { Definition, FieldDefinition } from '../read/definition.js';
import { isFieldName, RESERVED_FIELD } from '../read/parse-definition.js';
import { documentsSql } from '../sql/document-sql.js';
import { looseCollation } from './catalog.js';
import { columnsWithoutSecrets } from './check-secrets.js';
import { Checker } from './checker.js';
import { compileEmbeds } from './compile-embeds.js';
import { compileFields } from './compile-fields.js';
import { compileId, rootColumn, rootUses } from './compile-root.js';
import { compileZone, requireZone, zonedKeyColumns } from './compile-zone.js';
import type { RootUses } from './root-under.js';

export interface Compilation {
  plan: Plan;
  /** The ids of the users' functions, types, collations and search configurations that its SQL names. */
  objects: number[];
  warnings: string[];
  /** Given if it has kept an earlier plan's ways: the plan with its own, and those as they are where no link is measured. */
  own?: { plan: Plan; unmeasured: () => Promise<Use[]> };
}

/** Without `fields`, each column of a view or a query is one, unless it looks like a secret. */
function fieldsOf(checker: Checker, { selected }: RootUses): FieldDefinition[] {
  const { fields, table, embeds } = checker.definition;
  const { line } = table;
  if (fields.length > 0) return fields;
  if (!selected.isComputed && embeds) checker.fail(line, '"fields" holds only "embed". Add the fields that it reads.');
  if (!selected.isComputed) checker.fail(line, 'a mapping file needs the key "fields". Add it.');
  return columnsWithoutSecrets(checker, selected).map((name) => {
    if (RESERVED_FIELD.test(name) || !isFieldName(name)) {
      checker.fail(
        line,
        `the column "${name}" cannot name a field. Rename it with AS, or list the others under "fields".`,
      );
    }
    return { name, line, value: { kind: 'column', column: { value: name, line } } };
  });
}

/** A view or a query need not pass on the columns that its events report. */
function eventColumns(checker: Checker, uses: RootUses): Pick<Plan, 'events' | 'eventNames'> {
  if (!checker.definition.events) return {};
  const { value: names, line } = checker.definition.events;
  if (uses.keys) {
    const fix = `Put "events" into a mapping of the table itself, such as "table: ${tableLabel(uses.root.table)}".`;
    checker.fail(line, `an event tells of the one row that is a document, and this id is not one table's key. ${fix}`);
  }
  const has = (use: RootUses['root'], value: string): boolean => use.table.columns.some(({ name }) => name === value);
  const events = names.map((value) =>
    has(uses.root, value) && !has(uses.selected, value)
      ? uses.root.loggedColumn({ value, line }, '"events"').name
      : rootColumn(checker, uses, { value, line }, '"events"'),
  );
  return { events, eventNames: events.every((name, at) => name === names[at]) ? undefined : names };
}

/** A way or a narrowed selection may hold a subquery from inside a view, and runs it as our role. */
function viewsOf({ reader }: Checker, uses: Use[], narrowed = ''): View[] {
  const conditions = uses
    .flatMap(({ way }) => way.routes)
    .flatMap((route) => [...route.filters, ...route.from, ...route.conditions])
    .concat(narrowed)
    .join(' ');
  const isInAWay = ({ name }: TableName): boolean =>
    conditions.split(/[\s().,]+/).includes(name) || conditions.includes(quoted(name));
  return [...reader.views.values()]
    .map(({ table, digest, needsGrant }) => ({ table, digest, needsGrant: needsGrant || isInAWay(table) }))
    .sort((a, b) => (a.digest < b.digest ? -1 : 1));
}

/** The plan as far as it follows from the mapping's own keys. */
async function draftPlan(checker: Checker, uses: RootUses, earlier?: Plan): Promise<Plan> {
  const { definition } = checker;
  const { index, where, routing, routingTemplate, idTemplate, settings, mapping, pipeline } = definition;
  const { root, selected, keys } = uses;
  const id = await compileId(checker, uses);
  const routingNames = routingTemplate?.value.columns ?? (routing ? [routing.value] : []);
  const routingLine = (routingTemplate ?? routing)?.line ?? 1;
  const routedBy = routingNames.map((value) => rootColumn(checker, uses, { value, line: routingLine }, '"routing"'));
  const fields = await compileFields(checker, selected, fieldsOf(checker, uses), earlier?.fields);
  if (where) await checker.snippet(selected, 'where', where);
  const events = eventColumns(checker, uses);
  return {
    index,
    root: root.rows(undefined),
    selection: {
      ...selected.rows(where?.value),
      isComputed: selected.isComputed || undefined,
      id: keys?.key.map(({ name }) => name) ?? definition.id?.value ?? root.table.primaryKey,
      routing: routingNames,
    },
    id: keys?.key ?? id.map((column) => ({ ...column, collation: looseCollation(root.table, column.name) })),
    keys: keys && { roots: keys.roots },
    // The log does not tell where the document of a value lay before.
    listedId: keys && (keys.key.length < keys.id.length || routedBy.length > 0) ? keys.id : undefined,
    idTemplate,
    fields,
    embeds: compileEmbeds(checker, fields),
    routing: routing && routedBy[0],
    routingTemplate: routingTemplate && { texts: routingTemplate.value.texts, columns: routedBy },
    ...events,
    settings,
    mapping,
    pipeline,
    transform: definition.transform?.digest,
    functions: [...checker.functions].sort(),
  };
}

/**
 * Checks a definition against the catalog, and writes nothing. The joins and ways of an `earlier` plan of the same
 * definition are kept, so that a migration that adds or drops a key does not break a running index.
 */
export function compileFully(session: Session, definition: Definition, earlier?: Plan): Promise<Compilation> {
  return compileWith(new Checker(session, definition, earlier), earlier);
}

/** For a caller that goes on to ask the checker what it has met. */
export async function compileWith(checker: Checker, earlier?: Plan): Promise<Compilation> {
  const { definition } = checker;
  if (definition.misread) checker.fail(definition.misread.line, definition.misread.value);
  checker.needsWays = (definition.global?.value.length ?? 0) > 0;
  const uses = await rootUses(checker);
  const plan = await draftPlan(checker, uses, earlier);
  await requireZone(checker, uses.root.table);
  plan.timeZone = await compileZone(checker);
  if (plan.timeZone) plan.moments = await zonedKeyColumns(checker, (uses.keys ? uses.selected : uses.root).table, plan);
  // Loaded on demand, like the parser, as a mapping of plain joins needs neither.
  const ways = checker.needsWays
    ? await (await import('./compile-ways.js')).compileWays(checker, plan, uses.keys)
    : undefined;
  let own: Compilation['own'];
  if (ways) {
    uses.root.read(ways.rootReads);
    plan.root = uses.root.rows(undefined);
    if (plan.keys) plan.keys.narrowed = await uses.keys?.narrowed(plan);
    plan.selection.byKey = (plan.selection.isComputed && !plan.keys?.narrowed && ways.byKey) || undefined;
    plan.inlined = ways.inlined;
    plan.uses = ways.uses;
    plan.readAs = ways.readAs;
    plan.clock = ways.clock;
    plan.views = viewsOf(checker, ways.uses, plan.keys?.narrowed);
    if (earlier && shapeOf(earlier) === shapeOf(plan)) {
      own = { plan: { ...plan }, unmeasured: () => ways.unmeasured() };
      plan.uses = earlier.uses;
    }
  }
  await checker.parse(
    documentsSql(plan),
    definition.table.line,
    (cause) => `PostgreSQL refuses this mapping: ${cause}.`,
  );
  const warnings = unique([...checker.warnings, ...(ways?.warnings ?? [])]);
  return { plan, objects: [...checker.objects], warnings, own };
}

export async function compile(session: Session, definition: Definition, earlier?: Plan): Promise<Plan> {
  return (await compileFully(session, definition, earlier)).plan;
}
