import { queryOne, type Queryable } from './sql.js';

export function isUtc(zone: string): boolean {
  return /^(Etc\/)?((UTC|GMT)([+-]?0+)?|UCT|Universal|Zulu|Greenwich)$|^(<[+-]00>)?[+-]?0+(:00)?$/i.test(zone);
}

/** The rows of ALTER DATABASE and ALTER ROLE … SET timezone that hold in this database. */
const SETTINGS_SQL = `
  SELECT setdatabase, setrole, substr(setting, 10) AS zone FROM pg_db_role_setting, unnest(setconfig) setting
  WHERE setting ILIKE 'timezone=%' AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))`;

/**
 * The server's own zone. Our sessions pin UTC, so the setting is reset until the statement ends. If what it was reset to
 * is a role's or a database's, perhaps from before this session's start, only `log_timezone` is left to tell: initdb sets both.
 */
const SERVER_ZONE_SQL = `
  CASE WHEN set_config('TimeZone', NULL, true) = current_setting('log_timezone') THEN current_setting('log_timezone')
  ELSE (SELECT CASE WHEN source ~ 'database|user|global|client' THEN current_setting('log_timezone') ELSE setting END
        FROM pg_settings WHERE name = 'TimeZone') END`;

/** A text that changes whenever `applicationZone` may. */
export const ZONES_DIGEST_SQL = `concat(${SERVER_ZONE_SQL}, ARRAY(SELECT zones::text FROM (${SETTINGS_SQL}) zones ORDER BY 1))`;

const ZONES_SQL = `
  WITH settings AS (${SETTINGS_SQL}),
    for_all AS (SELECT setdatabase, zone FROM settings WHERE setrole = 0 ORDER BY setdatabase DESC LIMIT 1)
  SELECT coalesce((SELECT zone FROM for_all), ${SERVER_ZONE_SQL}) AS zone,
    (SELECT coalesce(json_agg(json_build_object('role', rolname, 'zone', zone)), '[]') FROM (
      SELECT DISTINCT ON (rolname) rolname, zone FROM settings JOIN pg_roles r ON r.oid = setrole
      WHERE setdatabase <> 0 OR rolname = session_user OR has_table_privilege(r.oid, $1::oid, 'INSERT, UPDATE')
      ORDER BY rolname, setdatabase DESC) own) AS roles`;

/**
 * A zone other than UTC that the application's sessions begin in, if there is one. Its role is not known, so any counts
 * that may write the table, or has a setting for this very database.
 */
export async function applicationZone(
  db: Queryable,
  table: number,
): Promise<{ zone: string; role?: string } | undefined> {
  type Zones = { zone: string; roles: { role: string; zone: string }[] };
  const { zone, roles } = await queryOne<Zones>(db, ZONES_SQL, [table]);
  return [...roles, { zone }].find((one) => !isUtc(one.zone));
}
