import { sqlState } from '../../postgres/errors.js';
import { queryOne, tableLabel } from '../../postgres/sql.js';
import { applicationZone, isUtc } from '../../postgres/time-zone.js';
import { routingColumns, type Plan } from '../plan/plan.js';
import type { Table } from './catalog.js';
import type { Checker } from './checker.js';
import { zonedTypes, zoneUse } from './zone-use.js';

const INVALID_PARAMETER_VALUE = '22023';
/** As POSIX has it, +9 is nine hours west. */
const OFFSET = /^(UTC|GMT)?\s*[+-]\d+(:|$)/i;

/** The zone that the mapping's SQL runs under, as the server spells it. Nothing for UTC. */
export async function compileZone(checker: Checker): Promise<string | undefined> {
  if (!checker.definition.timeZone) return undefined;
  const { value, line } = checker.definition.timeZone;
  if (isUtc(value)) return undefined;
  const fix = 'Name a place from pg_timezone_names, such as "timeZone: Asia/Tokyo".';
  if (OFFSET.test(value)) checker.fail(line, `PostgreSQL may take the sign of "${value}" the other way round. ${fix}`);
  try {
    const sql = `SELECT set_config('TimeZone', $1, true) AS zone`;
    return (await queryOne<{ zone: string }>(checker.session, sql, [value])).zone;
  } catch (error) {
    if (sqlState(error) !== INVALID_PARAMETER_VALUE) throw error;
    checker.fail(line, `PostgreSQL knows no time zone "${value}". ${fix}`);
  }
}

/** The columns of the id and the routing whose text must be brought back to UTC. */
export async function zonedKeyColumns(checker: Checker, root: Table, plan: Plan): Promise<string[]> {
  const names = [...(plan.listedId ?? plan.id).map(({ name }) => name), ...routingColumns(plan)];
  const columns = root.columns.filter(({ name }) => names.includes(name));
  const zoned = await zonedTypes(
    checker.session,
    columns.map(({ typeOid }) => typeOid),
  );
  const moments: string[] = [];
  for (const { name, typeOid } of columns.filter((column) => zoned.has(column.typeOid))) {
    const type = await checker.types.baseName(typeOid);
    if (type === 'timestamptz') moments.push(name);
    else if (type !== 'timetz') {
      const fix = 'Write "timeZone: UTC", and name the zone in the SQL, with AT TIME ZONE.';
      checker.fail(
        checker.definition.timeZone?.line ?? 1,
        `the zone would change the text of "${name}" in ids or routing. ${fix}`,
      );
    }
  }
  return moments;
}

async function firstZoneUse(checker: Checker): Promise<{ line: number; what: string } | undefined> {
  for (const { account, passage, view } of checker.accounts) {
    const use = await zoneUse(checker.session, account);
    const where = view ? `the view "${tableLabel(view)}"` : `"${passage.key}"`;
    if (use) return { line: passage.line, what: `${where} depends on the time zone, through ${use}` };
  }
  return checker.zonedJoin;
}

/** Our sessions run under UTC, where the day of a moment may be another than the application's. */
export async function requireZone(checker: Checker, root: Table): Promise<void> {
  if (checker.definition.timeZone || (checker.accounts.length === 0 && !checker.zonedJoin)) return;
  const found = await applicationZone(checker.session, root.oid);
  const use = found && (await firstZoneUse(checker));
  if (!found || !use) return;
  const whose = found.role === undefined ? "the database's" : `that of the role "${found.role}"`;
  const zone = OFFSET.test(found.zone) ? 'AREA/PLACE' : found.zone;
  checker.fail(
    use.line,
    `${use.what}, and ${whose} is ${found.zone}. Add "timeZone: ${zone}" to the mapping, or "timeZone: UTC" if the application works in that.`,
  );
}
