import type { Plan } from '../mapping/plan/plan.js';
import { tableNeeds } from '../mapping/plan/sources.js';
import type { Queryable, TableName } from '../postgres/sql.js';
import type { Generation } from '../state/generations.js';
import { inspectTables, type InspectedTable } from './inspect-tables.js';
import { refusals } from './table-problems.js';
import { readTenantRelations } from '../state/tenants.js';
import { Store } from '../state/store.js';

/** The tables of the indexes that are followed without a file. One that is gone, or no longer fits, is left out. */
export async function keptTables(
  db: Queryable,
  name: string,
  generations: Generation[],
  given: Plan[],
): Promise<InspectedTable[]> {
  const plans = generations.map(({ plan }) => plan).filter(({ index }) => !given.some((plan) => plan.index === index));
  const tables = await inspectTables(db, name, tableNeeds(plans));
  return tables.filter((table) => table.needs.identity.every((one) => table.columns[one]) && !refusals(table).length);
}

/** Published tables that neither the given tables nor any generation uses, under its name or renamed. */
export async function unusedTables(
  db: Queryable,
  name: string,
  generations: Generation[],
  given: InspectedTable[],
): Promise<TableName[]> {
  const named = [...given, ...(await inspectTables(db, name, tableNeeds(generations.map(({ plan }) => plan))))];
  const stored = generations.flatMap(({ storage }) => Object.values(storage));
  const used = [
    ...named.flatMap((table) => [table.oid, ...table.members.map(({ oid }) => oid)]),
    ...(generations.some(({ plan }) => plan.tenants) ? await readTenantRelations(new Store(db, name)) : []),
    ...stored.flatMap((table) => [table.oid, ...Object.keys(table.members)]),
  ];
  return db.query<TableName>(
    `SELECT nspname AS schema, relname AS name FROM pg_publication p JOIN pg_publication_rel ON prpubid = p.oid
     JOIN pg_class c ON c.oid = prrelid JOIN pg_namespace n ON n.oid = relnamespace
     WHERE pubname = $1 AND c.oid <> ALL($2::oid[])`,
    [name, used],
  );
}
