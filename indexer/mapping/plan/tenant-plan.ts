/** A plan for tenants is a template, in which the schema `{tenant}` stands for each one's own. Its SQL leaves nothing to a search path. */
import { isName, sqlTokens } from '../../postgres/sql-tokens.js';
import { literal, quoted, tableLabel, type TableName } from '../../postgres/sql.js';
import { isRecord } from '../../support/collections.js';
import { TENANT, TENANT_FIELD } from '../read/definition.js';
import type { Field, Plan } from './plan.js';
import { shapeOf } from './shape.js';

/** The names in some SQL that follow a schema and a dot, with the places of that schema. */
export function qualifiedNames(sql: string): { schema: string; name: string; from: number; to: number }[] {
  return sqlTokens(sql).flatMap((token, at, all) => {
    const name = all[at + 2];
    const isFirst = isName(token) && all[at - 1]?.text !== '.' && all[at + 1]?.text === '.';
    return isFirst && isName(name)
      ? [{ schema: token.value, name: name.value, from: token.at, to: token.at + token.text.length }]
      : [];
  });
}

/** The texts around each mention of a schema. With `names`, only where one of them follows, as an alias may be spelled like it. */
function around(sql: string, schema: string, names?: ReadonlySet<string>): string[] {
  if (!sql.includes('.')) return [sql];
  const places = qualifiedNames(sql).filter((one) => one.schema === schema && (names?.has(one.name) ?? true));
  return [...places, undefined].map((place, at) => sql.slice(places[at - 1]?.to ?? 0, place?.from));
}

/** Some SQL as it would be for any tenant. */
export function anonymous(sql: string, schema: string, names?: ReadonlySet<string>): string {
  return around(sql, schema, names).join(quoted(TENANT));
}

/** The same for what `pg_get_functiondef` gives. Each tenant runs its own, so this goes into digests alone. */
export function anonymousFunction(definition: string, schema: string, names?: ReadonlySet<string>): string {
  const withBody = definition.replace(/\$functionx*\$/g, ' ');
  const path = (line: string): string => line.split(literal(schema)).join(TENANT);
  return anonymous(withBody.replace(/^ SET search_path TO .*$/m, path), schema, names);
}

type Move = (to: string) => unknown;

/** Their keys are the user's. */
const NO_SQL = ['mapping', 'settings', 'embeds', 'idTemplate', 'routingTemplate'];

/** What gives a part of a plan in another schema. Nothing if it does not change, so that thousands of plans share most parts. */
function moverOf(part: unknown, schema: string, names?: ReadonlySet<string>, key = ''): Move | undefined {
  if (key === 'schema') return part === schema ? (to) => to : undefined;
  if (typeof part === 'string') {
    const texts = around(part, schema, names);
    return texts.length > 1 ? (to) => texts.join(quoted(to)) : undefined;
  }
  if (NO_SQL.includes(key) || !(isRecord(part) || Array.isArray(part))) return undefined;
  const moves = Object.entries(part).flatMap(([inner, value]): [string, Move][] => {
    const move = moverOf(value, schema, names, inner);
    return move ? [[inner, move]] : [];
  });
  if (moves.length === 0) return undefined;
  return (to) =>
    Object.assign(
      Array.isArray(part) ? [...(part as unknown[])] : { ...part },
      Object.fromEntries(moves.map(([inner, move]) => [inner, move(to)])),
    );
}

function tenantField(tenant: string): Field {
  return { name: TENANT_FIELD, value: { kind: 'sql', sql: `${literal(tenant)}::text`, type: { kind: 'keyword' } } };
}

/** From the plan of one schema, whose objects have these `names`. */
export function templateOf(plan: Plan, schema: string, names: ReadonlySet<string>, own: string[]): Plan {
  const moved = (moverOf(plan, schema, names)?.(TENANT) ?? plan) as Plan;
  return { ...moved, tenants: { own }, fields: [tenantField(TENANT), ...moved.fields] };
}

const movers = new WeakMap<Plan, Move>();

export function planFor(template: Plan, tenant: string): Plan {
  const move = movers.get(template) ?? moverOf(template, TENANT) ?? (() => template);
  movers.set(template, move);
  const plan = move(tenant) as Plan;
  const { idTemplate, routingTemplate } = plan;
  const filled = (texts: string[]): string[] => texts.map((text) => text.split(TENANT).join(tenant));
  return {
    ...plan,
    tenants: undefined,
    tenant,
    fields: plan.fields.with(0, tenantField(tenant)),
    idTemplate: idTemplate && filled(idTemplate),
    routingTemplate: routingTemplate && { ...routingTemplate, texts: filled(routingTemplate.texts) },
  };
}

/** A tenant fits a generation if its own template has the same. Vectors are no matter of a schema. */
export function fitOf(template: Plan): string {
  return shapeOf({ ...template, embeds: undefined });
}

/** For counts, which are of all tenants together. */
export function countedAs({ tenant }: Pick<Plan, 'tenant'>, table: TableName): string {
  return tableLabel(table.schema === tenant ? { ...table, schema: TENANT } : table);
}
