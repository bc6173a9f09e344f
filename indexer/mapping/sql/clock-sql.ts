import { quoted } from '../../postgres/sql.js';
import type { Crossing, Plan } from '../plan/plan.js';
import { isRoot, sourcesOf } from '../plan/sources.js';
import { keyTextSql, routingSql, zoneCommentSql } from './key-sql.js';
import { wayRootsSql } from './way-sql.js';

/** A time that is given in microseconds since 1970, which a double holds exactly. */
export function timeSql(micros: string): string {
  return `(timestamptz 'epoch' + ${micros}::int8 * interval '1 microsecond')`;
}

/** The two times are the parameters. */
export const TIME_SQL = `"#time" AS NOT MATERIALIZED (SELECT ${timeSql('$1')} AS "#lo", ${timeSql('$2')} AS "#hi")`;

/** `columns` of the rows that cross the clock between two times. */
export function crossingSql({ span, from, conditions }: Crossing, columns = ''): string {
  return `WITH ${TIME_SQL}${span ? `, "#span" AS MATERIALIZED (${span})` : ''}
    SELECT ${columns} ${from.length > 0 ? `FROM ${from.join(', ')}` : ''} WHERE ${conditions.map((one) => `(${one})`).join(' AND ')}`;
}

/** Whether any row does. A WITH keeps the planner from hoping for an early match in a scan of every row. */
export function anyCrossingSql(plan: Plan, crossings: Crossing[]): string {
  const each = crossings.map((one) => `EXISTS (WITH "#rows" AS MATERIALIZED (${crossingSql(one)}) TABLE "#rows")`);
  return `${zoneCommentSql(plan)}SELECT ${each.join('\nOR ')} AS crosses`;
}

/** Every root with its routing, as the clock may have hidden its document. */
export function allRootsSql(plan: Plan): string {
  return wayRootsSql(plan, { alias: '', columns: [], routes: [], plainRoutes: [] }, []);
}

/** What the log would give for a change of each: a root's key and routing, or a way's key as `wayKeyPart` writes it. */
export function crossedKeysSql(plan: Plan, crossing: Crossing): string {
  const { alias } = crossing;
  const source = sourcesOf(plan)[crossing.source ?? -1];
  const parts = (source?.keyColumns ?? [])
    .map((name) => quoted(alias, name))
    .map(
      (column, at) =>
        `CASE WHEN num_nulls(${column}) = 0 THEN concat('=', ${column}) ELSE '' END COLLATE "C" AS k${at}`,
    );
  const ofRoot =
    source && isRoot(source) && `${keyTextSql(plan, alias)}, coalesce(${routingSql(plan, alias)}, '') AS routing`;
  const columns = ofRoot || (parts.length > 0 ? `DISTINCT ${parts.join(', ')}` : '');
  return `${zoneCommentSql(plan)}${crossingSql(crossing, columns)}${columns ? '' : ' LIMIT 1'}`;
}
