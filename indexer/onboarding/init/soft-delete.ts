import pg from 'pg';
import type { Table } from '../../mapping/check/catalog.js';
import { quoted } from '../../postgres/sql.js';

const MARKS_DELETION =
  /^(is|date)?_?(soft_?)?(deleted?|discarded|removed|archived|trashed|destroyed)(_?(at|on|date|time|flag))?$/i;

const { BOOL, DATE, TIMESTAMP, TIMESTAMPTZ, INT2, INT4, INT8 } = pg.types.builtins;
const TIMES: number[] = [DATE, TIMESTAMP, TIMESTAMPTZ];
const INTEGERS: number[] = [INT2, INT4, INT8];

/** SQL for the rows that no column marks as deleted, if the table has such a column. */
export function notDeletedSql({ columns }: Table): string | undefined {
  const conditions = columns.flatMap(({ name, typeOid, notNull }) => {
    if (!MARKS_DELETION.test(name)) return [];
    const column = name === name.toLowerCase() ? name : quoted(name);
    if (typeOid === Number(BOOL)) return [`${column} IS NOT TRUE`];
    if (INTEGERS.includes(typeOid)) return [`coalesce(${column}, 0) = 0`];
    return TIMES.includes(typeOid) && !notNull ? [`${column} IS NULL`] : [];
  });
  return conditions.join(' AND ') || undefined;
}
