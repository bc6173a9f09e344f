import { quoted } from '../../postgres/sql.js';
import { canonicalJson } from '../../support/collections.js';
import type { Plan, Route, Way } from '../plan/plan.js';
import { castSql, givenKeysSql, keyNames, keyTextSql, routingSql, tableSql, zoneCommentSql } from './key-sql.js';
import type { SearchOptions } from './key-sql.js';
import { rootKeySql, allKeysSql } from './value-key-sql.js';

/** The changed rows, from keys that `wayKeyPart` made. Their own filters come first, as they often guard a cast. */
function changedRowsSql({ alias, columns }: Way, { filters }: Route, most?: number): string {
  const values = columns.map(
    (column, at) => `${castSql(`substr(nullif("#k"."#${at}", ''), 2)`, column)} AS ${quoted(column.name)}`,
  );
  const rows = `(SELECT ${values.join(', ')} FROM ${givenKeysSql(columns.length, most)} OFFSET 0) ${quoted(alias)}`;
  if (filters.length === 0) return rows;
  return `(SELECT * FROM ${rows} WHERE ${filters.map((filter) => `(${filter})`).join(' AND ')} OFFSET 0) ${quoted(alias)}`;
}

function foundSql(plan: Plan, { root, branch }: Pick<Route, 'root' | 'branch'>): string {
  const told = plan.keys?.roots[branch ?? -1];
  if (told) return `${rootKeySql(plan, told, root)}, NULL::text AS routing`;
  const key = keyNames(plan).map((name, at) => `${quoted(root, name)} AS "#${at}"`);
  return `${key.join(', ')}, ${routingSql(plan, root)} COLLATE "C" AS routing`;
}

/** OFFSET 0 keeps the planner from walking the root's whole index for the order that DISTINCT could use. */
function routeSql(plan: Plan, way: Way, route: Route, most?: number): string {
  const where = route.conditions.map((condition) => `(${condition})`).join(' AND ') || 'true';
  const from = [changedRowsSql(way, route, most), ...route.from].join(', ');
  return `SELECT DISTINCT * FROM (SELECT ${foundSql(plan, route)} FROM ${from} WHERE ${where} OFFSET 0) "#joined"`;
}

function allRootsSql(plan: Plan): string {
  if (plan.keys) return `SELECT *, NULL::text AS routing FROM (${allKeysSql(plan)}) "#all"`;
  return `SELECT ${foundSql(plan, { root: '#root' })} FROM ${tableSql(plan.root)} "#root"`;
}

/** The roots that the routes lead to, or with none all roots: the parts of each key, then its routing. */
export function wayRootsSql(plan: Plan, way: Way, routes: Route[], { ordered, mostKeys }: SearchOptions = {}): string {
  const found =
    routes.length > 0
      ? routes.map((route) => routeSql(plan, way, route, mostKeys)).join('\nUNION ')
      : allRootsSql(plan);
  const key = plan.id.map((_, at) => `#${at}`);
  const order = ordered ? ` ORDER BY ${key.map((name) => quoted(name)).join(', ')}` : '';
  return `${zoneCommentSql(plan)}SELECT ${keyTextSql(plan, '#found', key)}, coalesce(routing, '') AS routing FROM (${found}) "#found"${order}`;
}

/** A user's condition can fail on a row that the query would not have tried it on. Each of these asks for less. */
export function fallbacksOf({ routes, plainRoutes }: Way): Route[][] {
  return [...new Map([routes, plainRoutes, []].map((some) => [canonicalJson(some), some])).values()];
}
