// The least and the greatest value that the clock's side of a comparison takes while the clock goes from one time to another.
import { quoted } from '../../postgres/sql.js';
import { isUtc } from '../../postgres/time-zone.js';
import { INPUT, type Step } from './steps.js';
import { Unfollowable } from './trees.js';

export type Type = 'date' | 'timestamp' | 'timestamptz' | 'interval' | 'number' | 'other';

/** A step with its SQL. */
export interface WrittenStep extends Step {
  sql: string;
  bySql?: string;
}

export const WHOLE_SPAN = 'SELECT "#lo", "#hi" FROM "#time"';

export function isTime(type: Type): boolean {
  return type === 'date' || type.startsWith('timestamp');
}

/** Whether the step keeps the order for these types. A cast to a time of day does not. */
export function requireOrder({ kind }: Step, from: Type, to: Type): void {
  const ofNumbers = from === 'number' && to === 'number';
  const keeps = {
    cast: ofNumbers || (isTime(from) && isTime(to)),
    move: from === 'interval' ? to === from : to !== 'other',
    distance: isTime(from),
    truncate: isTime(from),
    zone: isTime(from),
    epoch: isTime(from) || from === 'interval',
    year: isTime(from),
    days: from === 'interval',
    scale: ofNumbers,
  };
  if (!keeps[kind]) throw new Unfollowable();
}

export function hasPartSql(unit: 'month' | 'day', interval: string): string {
  return `date_trunc('${unit}', (${interval})::interval)::text <> (interval '0')::text`;
}

/** When a later input may give an earlier value: at the end of a longer month, or where a zone's offset changes. */
export function mayFallSql(
  { kind, bySql, word }: WrittenStep,
  from: Type,
  to: Type,
  hasZone: boolean,
): string | undefined {
  if (!from.startsWith('timestamp') || kind === 'distance') return undefined;
  if (kind === 'move')
    return to === from && bySql ? hasPartSql(hasZone && from === 'timestamptz' ? 'day' : 'month', bySql) : undefined;
  return (kind === 'zone' ? !isUtc(word ?? '') || hasZone : hasZone) ? 'true' : undefined;
}

/** A subtraction of times counts 24 hours to the day, and its result is compared at 30 days to the month. */
export function distanceSql({ sql, isBack }: WrittenStep, isInDays: boolean): string {
  const interval = `(${sql})::interval`;
  const days = ['year', 'month', 'day'].map((unit, at) => `${[360, 30, 1][at]} * date_part('${unit}', ${interval})`);
  const exact = `(${days.join(' + ')}) * interval '24 hours' + (${interval} - date_trunc('day', ${interval}))`;
  return `${quoted(INPUT)} ${isBack ? '-' : '+'} (${isInDays ? `(${sql})::int` : exact})`;
}

/**
 * A value falls only at a whole minute of its input, and by no more than a day. So the least is at the span's start or at a
 * minute soon after, and the greatest is at its end or just before such a minute.
 */
const MINUTES = [
  `generate_series(date_trunc('minute', "#lo") + '1 minute', least("#hi", "#lo" + '26 hours'), '1 minute')`,
  `generate_series(date_trunc('minute', "#hi"), greatest("#lo" + '1 microsecond', "#hi" - interval '26 hours'), '-1 minute') - interval '1 microsecond'`,
];
/** For each row, the minutes of a long span would cost too much. A wider span finds more rows, and never fewer. */
const IS_LONG = `"#hi" - "#lo" > '1 hour'`;
const MARGINS = [`"#lo" - interval '5 days'`, `"#hi" + interval '5 days'`];

/** The span after one more step. */
export function spanAfter(
  span: string,
  sql: string,
  { mayFall, byRow }: { mayFall?: string; byRow?: boolean } = {},
): string {
  const inputs = ['"#lo"', '"#hi"'];
  if (mayFall) inputs.push(...MINUTES.map((some) => `${some} WHERE ${mayFall}${byRow ? ` AND NOT ${IS_LONG}` : ''}`));
  if (mayFall && byRow) inputs.push(...MARGINS.map((one) => `${one} WHERE ${mayFall} AND ${IS_LONG}`));
  const values = `SELECT ${sql} AS "#v" FROM (${span}) "#before", LATERAL (SELECT ${inputs.join(' UNION ALL SELECT ')}) "#inputs"(${quoted(INPUT)})`;
  // Else the aggregates could belong to the query around them.
  return `SELECT min("#v") AS "#lo", max("#v") AS "#hi" FROM (${values}) "#values"`;
}
