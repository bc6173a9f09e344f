import { hash } from 'node:crypto';
import type { Session } from '../../postgres/session.js';
import { tableLabel, type TableName, quoted } from '../../postgres/sql.js';
import { canonicalJson, unique } from '../../support/collections.js';
import type { Plan } from '../plan/plan.js';
import { tableNeeds } from '../plan/sources.js';
import { anonymous, fitOf, planFor, qualifiedNames, templateOf, anonymousFunction } from '../plan/tenant-plan.js';
import { TENANT_FIELD, type Definition } from '../read/definition.js';
import { documentsSql } from '../sql/document-sql.js';
import { qualified } from './bare-names.js';
import { Checker } from './checker.js';
import { compileWith, type Compilation } from './compile.js';
import { dependenciesOf, LABELS } from './dependencies.js';
import { isName, sqlTokens } from '../../postgres/sql-tokens.js';

/** The schema that stands for all that are like it. */
export interface Example {
  schema: string;
  /** The bare names that mean a tenant's object. */
  own: string[];
  isTenant: (schema: string) => boolean;
}

export interface TenantCompilation extends Omit<Compilation, 'own'> {
  /** The names of all that it uses in a tenant's schema, or must not find there. */
  names: string[];
  /** A digest of what its documents depend on besides rows, the shape and the tenant's own functions and types. */
  basis: string;
  /** Its documents may show all labels of an enum. */
  listsLabels: boolean;
}

const OBJECTS_SQL = `
  SELECT relname::text AS name, true AS "isRelation" FROM pg_class, pg_namespace n WHERE nspname = $1 AND relnamespace = n.oid
  UNION SELECT name::text, false FROM pg_namespace n, LATERAL (
    SELECT proname FROM pg_proc WHERE pronamespace = n.oid UNION SELECT typname FROM pg_type WHERE typnamespace = n.oid
    UNION SELECT collname FROM pg_collation WHERE collnamespace = n.oid) objects(name) WHERE nspname = $1`;

const RELATIONS_SQL = `
  SELECT c.oid, nspname AS schema, relname AS name FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = ANY($1::oid[])`;

const FUNCTIONS_SQL = `SELECT pg_get_functiondef(oid) AS sql FROM pg_proc WHERE oid = ANY($1::oid[]) AND oid >= 16384 AND prokind = 'f'`;

const digestOf = (text: string): string => hash('md5', text);

/** No document may hold the rows of another tenant, or those of a shared table in place of the tenant's. */
function requireOwnRows(
  checker: Checker,
  written: Definition,
  { schema, isTenant }: Example,
  { relations, inBodies, namesakes }: { relations: TableName[]; inBodies: TableName[]; namesakes: string[] },
): void {
  const fail = (problem: string): never => checker.fail(written.table.line, problem);
  const text = JSON.stringify(written).replaceAll('\\"', '').toLowerCase();
  for (const table of [...relations, ...inBodies]) {
    const label = `${table.schema}.${table.name}`;
    if (inBodies.includes(table) && (isTenant(table.schema) || namesakes.includes(table.name)))
      fail(
        `a function reads "${table.name}", and would not find each tenant's own. Write that as a subquery in the mapping.`,
      );
    if (table.schema === schema) continue;
    if (isTenant(table.schema))
      fail(
        `it would read "${label}", which is one tenant's. Leave out the schema, in the mapping and in the views that it reads.`,
      );
    if (namesakes.includes(table.name) && !text.includes(label.toLowerCase()))
      fail(
        `it would read "${label}" although there is "${schema}.${table.name}". If the shared one is meant, write it with its schema.`,
      );
  }
}

const WITHOUT_PATH_SQL = `
  SELECT oid::regprocedure::text AS name, prosrc AS body, ARRAY(SELECT proname::text FROM pg_proc, pg_namespace n
    WHERE nspname = $2 AND pronamespace = n.oid AND proname NOT IN (SELECT proname FROM pg_proc WHERE oid < 16384)) AS own
  FROM pg_proc WHERE oid = ANY($1::oid[]) AND pronamespace = (SELECT oid FROM pg_namespace WHERE nspname = $2)
    AND NOT EXISTS (SELECT FROM unnest(proconfig) setting WHERE setting LIKE 'search_path=%')`;

/** A body is read when it runs, and we set no search path: it would call the function of that name in "public". */
async function requireOwnCalls(checker: Checker, schema: string): Promise<void> {
  const bodies = checker.accounts.flatMap(({ account }) => account.bodies.map(({ oid }) => oid));
  if (bodies.length === 0) return;
  type Found = { name: string; body: string; own: string[] };
  for (const { name, body, own } of await checker.session.query<Found>(WITHOUT_PATH_SQL, [bodies, schema])) {
    const called = sqlTokens(body).find(
      (token, at, all) =>
        isName(token) && own.includes(token.value) && all[at + 1]?.text === '(' && all[at - 1]?.text !== '.',
    );
    const fix = `In each tenant, run: ALTER FUNCTION ${name} SET search_path = ${quoted(schema)}, public;`;
    if (called) checker.fail(checker.definition.table.line, `${name} calls ${called.value}() without a schema. ${fix}`);
  }
}

/** Digests that differ between tenants only where their SQL does. */
async function anonymousDigests(
  checker: Checker,
  plan: Plan,
  schema: string,
  names: Set<string>,
): Promise<Pick<Plan, 'functions' | 'views'>> {
  const functions = await checker.session.query<{ sql: string }>(FUNCTIONS_SQL, [[...checker.objects]]);
  const read = [...checker.reader.views.values()];
  const views = plan.views?.map((view) => ({
    ...view,
    digest: digestOf(
      checker.anonymous(read.find(({ table }) => tableLabel(table) === tableLabel(view.table))?.definition ?? ''),
    ),
  }));
  return {
    functions: unique(functions.map(({ sql }) => digestOf(anonymousFunction(sql, schema, names)))).sort(),
    views: views?.sort((a, b) => (a.digest + a.table.name < b.digest + b.table.name ? -1 : 1)),
  };
}

/** The types of the columns that are read, by their names: the ids of a tenant's own types are its own. */
async function columnTypes({ catalog, types, anonymous }: Checker, plan: Plan): Promise<string[]> {
  const found: string[] = [];
  for (const { table, reads } of tableNeeds([plan])) {
    const columns = (await catalog.named(table.schema, table.name))?.columns ?? [];
    for (const { name, typeOid, collation } of columns.filter((column) => reads.includes(column.name)))
      found.push(
        `${table.name} ${name} ${anonymous(`${await types.cast(typeOid)} ${collation}`).replace('"varchar"', '"text"')}`,
      );
  }
  return found.sort();
}

/** Compiles a mapping for one schema, as a template for all that are like it. `earlier` is a template too. */
export async function compileTenant(
  session: Session,
  written: Definition,
  example: Example,
  earlier?: Plan,
): Promise<TenantCompilation> {
  const { schema, own, isTenant } = example;
  const objects = await session.query<{ name: string; isRelation: boolean }>(OBJECTS_SQL, [schema]);
  const names = new Set(objects.map(({ name }) => name));
  const { reader } = new Checker(session, written);
  const definition = await qualified(
    written,
    () => reader.syntax(),
    (name) => (own.includes(name) ? schema : undefined),
  );
  const before = earlier && planFor(earlier, schema);
  const checker = new Checker(session, definition, before, (sql) => anonymous(sql, schema, names));
  const { plan, objects: used, warnings } = await compileWith(checker, before);

  const relations = [...tableNeeds([plan]), ...(plan.views ?? [])].map(({ table }) => table);
  const inBodies = await session.query<TableName>(RELATIONS_SQL, [[...checker.readInBodies]]);
  const namesakes = objects.filter(({ isRelation }) => isRelation).map(({ name }) => name);
  requireOwnRows(checker, written, example, { relations, inBodies, namesakes });
  await requireOwnCalls(checker, schema);
  const fail = (problem: string): never => checker.fail(written.table.line, problem);
  if (!(plan.keys?.roots ?? [plan.root]).some(({ table }) => table.schema === schema))
    fail(
      `"${tableLabel(plan.root.table)}" is shared by all tenants, so its rows are no tenant's documents. Remove "schemas".`,
    );
  if (plan.fields.some(({ name }) => name.split('.')[0] === TENANT_FIELD))
    fail(`the field "tenant" holds the schema's name. Rename the column with AS, or list the others under "fields".`);

  const template = templateOf(
    { ...plan, ...(await anonymousDigests(checker, plan, schema, names)) },
    schema,
    names,
    own,
  );
  const labelled = Object.entries((await dependenciesOf(session, plan, used)).digests);
  const isShared = (label: string): boolean =>
    !label.includes(' of column ') && !qualifiedNames(label).some((one) => isTenant(one.schema));
  const texts = [documentsSql(plan), ...labelled.map(([label]) => label)];
  const ownNames = texts.flatMap(qualifiedNames).filter((one) => one.schema === schema && names.has(one.name));
  return {
    // Its ways stay, as the tenants are set up for them.
    plan: earlier && fitOf(earlier) === fitOf(template) ? { ...template, uses: earlier.uses } : template,
    objects: used,
    warnings,
    names: unique([...relations, ...inBodies, ...ownNames].map(({ name }) => name)),
    basis: digestOf(
      canonicalJson([
        Object.fromEntries(labelled.filter(([label]) => isShared(label))),
        await columnTypes(checker, plan),
      ]),
    ),
    listsLabels: labelled.some(([label]) => label.startsWith(LABELS)),
  };
}
