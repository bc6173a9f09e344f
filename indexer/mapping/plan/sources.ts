import { quotedTable, type TableName } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { routingColumns, type Field, type Hop, type Plan, type Rows, type Way } from './plan.js';
import { TENANT } from '../read/definition.js';

/** A use of a table whose changes dirty documents. */
export interface Source {
  rows: Rows;
  /** From these rows up to the root; empty for the root itself, and with a `way`. */
  path: Hop[];
  way?: Way;
  /** The columns that lead from a changed row to its documents. */
  keyColumns: string[];
}

function relatedSources(fields: Field[], above: Hop[]): Source[] {
  return fields.flatMap(({ relation, value }) => {
    const sources: Source[] = [];
    let path = above;
    for (const hop of [relation?.through, relation?.target]) {
      if (!hop) continue;
      path = [hop, ...path];
      sources.push({ rows: hop, path, keyColumns: hop.join.map(({ here }) => here.name) });
    }
    return value.kind === 'object' ? [...sources, ...relatedSources(value.fields, path)] : sources;
  });
}

/** The related rows of a plan's fields, each with its path of joins. */
export function joinedSources(plan: Plan): Source[] {
  return relatedSources(plan.fields, []);
}

/** The root first, though keys that are values all come by ways. Jobs name a source by its place in this list, so the order is part of their format. */
export function sourcesOf(plan: Plan): Source[] {
  const root = { rows: plan.root, path: [], keyColumns: plan.keys ? [] : plan.id.map(({ name }) => name) };
  const uses = plan.uses?.map(({ way, ...rows }) => ({
    rows,
    path: [],
    way,
    keyColumns: way.columns.map(({ name }) => name),
  }));
  return [root, ...(uses ?? joinedSources(plan))];
}

export function isRoot({ path, way }: Source): boolean {
  return path.length === 0 && !way;
}

/** A way's conditions may hold for NULL, so its keys mark each value: NULL is the empty text. */
export function wayKeyPart(value: string | null): string {
  return value === null ? '' : `=${value}`;
}

export const ROOT_SOURCE = 0;

/** Whether its changed rows tell their keys themselves, with no table to read. */
export function tellsKeys({ way }: Source): boolean {
  return way?.routes[0]?.from.length === 0;
}

export interface TableNeeds {
  table: TableName;
  reads: string[];
  /** Columns whose old values the log must carry. */
  identity: string[];
  /** No use reads the tables that inherit from it. */
  only?: boolean;
}

export function identityColumns(plan: Plan, source: Source): string[] {
  if (!isRoot(source) || plan.keys) return source.keyColumns;
  return [...source.keyColumns, ...routingColumns(plan), ...(plan.events ?? [])];
}

/** What the plans together need of each table. Of a template, those are the tables that all tenants share. */
export function tableNeeds(plans: Plan[]): TableNeeds[] {
  const needs = new Map<string, TableNeeds>();
  for (const plan of plans) {
    for (const source of sourcesOf(plan)) {
      const { table, reads, only } = source.rows;
      if (plan.tenants && table.schema === TENANT) continue;
      const known = needs.get(quotedTable(table));
      needs.set(quotedTable(table), {
        table,
        reads: unique([...(known?.reads ?? []), ...reads]),
        identity: unique([...(known?.identity ?? []), ...identityColumns(plan, source)]),
        only: only && (!known || known.only),
      });
    }
  }
  return [...needs.values()];
}
