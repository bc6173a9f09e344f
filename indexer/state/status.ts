import type { IndexStatus, RebuildStatus, Status, StatusSample } from '../client/types.js';
import { Failure } from '../support/errors.js';
import { listLetters, SHOWN_LETTERS } from './dead-letters.js';
import { NOT_SET_UP } from './migrations.js';
import { hasLeader, readProcesses } from './presence.js';
import { redCauses, filelessWarning, brokenTenants } from './red.js';
import { slotNameSql, type Store } from './store.js';
import { TENANT_STATES } from './status-text.js';

const LATEST_LETTERS = 10;

const isoSql = (time: string): string => `to_char(${time}, 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"')`;

type Overview = Pick<Status, 'database' | 'slot' | 'lagBytes' | 'walHeldBytes' | 'transactions' | 'documents'> & {
  causes: string[];
  warnings: string[];
  unwrittenSeconds: number;
  silentSeconds: number | null;
};

const OVERVIEW_SQL = `
  SELECT current_database() AS database, causes, warnings,
    transactions::float8, documents::float8,
    CASE WHEN slot_name IS NOT NULL THEN
      json_build_object('name', slot_name, 'active', active, 'confirmedLsn', confirmed_flush_lsn) END AS slot,
    (pg_current_wal_lsn() - confirmed_flush_lsn)::float8 AS "lagBytes",
    (pg_current_wal_lsn() - restart_lsn)::float8 AS "walHeldBytes",
    round(greatest(extract(epoch FROM now() - oldest_unwritten), 0), 3)::float8 AS "unwrittenSeconds",
    round(extract(epoch FROM now() - least(reported_at, oldest_unwritten)), 3)::float8 AS "silentSeconds"
  FROM state.installation i LEFT JOIN pg_replication_slots ON slot_name = ${slotNameSql('$1')}`;

const rebuildSql = (row: string): string =>
  `json_build_object('reason', ${row}.reason, 'startedAt', ${isoSql(`${row}.since`)}, 'done', ${row}.done, 'total', ${row}.total)`;

/** Of a repair, or of a drift that waits for one. */
const repairSql = (json: string): string => `CASE WHEN ${json} ->> 'reason' IS NOT NULL THEN json_build_object(
  'reason', ${json} -> 'reason', 'startedAt', coalesce(${json} ->> 'startedAt', ${isoSql('now()')}),
  ${['done', 'total', 'written'].map((count) => `'${count}', coalesce(${json} -> '${count}', '0')`).join(', ')}) END`;

const SHOWN_TENANTS = 20;

/** Of the generation that is searched, or else of the first. It agrees with `troubleOf`. */
const TENANTS_SQL = `
  WITH judged AS (
    SELECT name, coalesce(t.problem, alias_problem) AS problem, CASE WHEN state = 'pending' THEN state
      WHEN state <> 'gone' AND coalesce(t.problem, alias_problem) IS NOT NULL THEN 'broken'
      WHEN state = 'gone' OR drift IS NOT NULL THEN 'loading' ELSE 'live' END AS state
    FROM state.tenants t WHERE generation = coalesce(l.id, b.id))
  SELECT json_build_object(
    ${TENANT_STATES.map((one) => `'${one}', count(*) FILTER (WHERE state = '${one}')`).join(', ')},
    'trouble', ARRAY(SELECT to_json(judged) FROM judged WHERE state IN ('broken', 'pending') ORDER BY state, name LIMIT ${SHOWN_TENANTS}))
  FROM judged`;

/** The traffic is split once, as each look into that JSON would parse all of it. */
const INDEXES_SQL = `
  WITH traffic_by_index AS MATERIALIZED (
    SELECT key AS name, json_build_object(key, value) AS traffic FROM state.installation, json_each(traffic))
  SELECT i.name, coalesce(index_prefix, '') || i.name AS alias,
    CASE WHEN problem IS NOT NULL THEN 'broken' WHEN l.id IS NULL THEN 'building'
      WHEN b.id IS NOT NULL OR l.stale IS NOT NULL OR request IS NOT NULL THEN 'rebuilding'
      WHEN pending.repair IS NOT NULL THEN 'repairing' ELSE 'live' END AS state,
    problem, coalesce(i.refusal, b.refusal) AS refusal,
    fileless, CASE WHEN l.frozen AND NOT l.swapping THEN l.stale END AS unfollowed,
    CASE WHEN l.id IS NOT NULL THEN
      json_build_object('index', l.physical, 'reason', l.reason, 'builtAt', ${isoSql('l.since')}) END AS live,
    CASE WHEN b.id IS NOT NULL THEN ${rebuildSql('b')} END AS rebuild,
    pending.repair, ${repairSql('l.last_repair')} AS "lastRepair",
    CASE WHEN l.audit IS NOT NULL THEN json_build_object(
      ${['done', 'total', 'rounds', 'differences', 'latest'].map((key) => `'${key}', l.audit -> '${key}'`).join(', ')}) END AS audit,
    (SELECT coalesce(json_agg(json_build_object('table', key, 'changes', value -> 'changes', 'skipped', value -> 'skipped',
       'built', coalesce(value -> 'built', '0'), 'equal', coalesce(value -> 'equal', '0'),
       'documents', value -> 'documents') ORDER BY key), '[]') FROM json_each(s.traffic -> i.name)) AS tables,
    CASE WHEN coalesce(l.definition, i.definition) -> 'schemas' IS NOT NULL THEN (${TENANTS_SQL}) END AS tenants,
    awaits_tenants AS "awaitsTenants", coalesce(letters.count, 0) AS "deadLetters"
  FROM state.installation, state.indexes i
  LEFT JOIN traffic_by_index s ON s.name = i.name
  LEFT JOIN (SELECT index_name, count(*)::int FROM ${SHOWN_LETTERS} GROUP BY 1) letters ON letters.index_name = i.name
  LEFT JOIN state.generations l ON l.index_name = i.name AND l.phase = 'live'
  LEFT JOIN state.generations b ON b.index_name = i.name AND b.phase = 'building'
    LEFT JOIN LATERAL (SELECT coalesce(${repairSql('l.repair')}, ${repairSql('l.drifts -> 0')})
    AS repair) pending ON l.stale IS NULL
  ORDER BY i.name`;

const RUNNING_SQL = `
  SELECT DISTINCT ON (index_name) index_name AS name, CASE phase WHEN 'building' THEN ${rebuildSql('g')}
    ELSE coalesce(${repairSql('repair')}, ${repairSql('drifts -> 0')}) END AS work
  FROM state.generations g
  WHERE phase = 'building' OR phase = 'live' AND stale IS NULL AND (repair IS NOT NULL OR drifts <> '[]')
  ORDER BY index_name, phase`;

/** The build, or else the repair, of each index that has one. */
export function readRunningWork(store: Store): Promise<{ name: string; work: RebuildStatus | null }[]> {
  return store.query(RUNNING_SQL);
}

function whyNotReady(index: IndexStatus, unfollowed: string | null, awaitsTenants: boolean): string[] {
  const { name, problem, live, fileless } = index;
  if (problem || fileless) return redCauses([index]);
  if (!live) return awaitsTenants ? [] : [`Index "${name}" is not built yet.`];
  return unfollowed ? [`Index "${name}" is being rebuilt: ${unfollowed}`] : brokenTenants(index);
}

export async function readIndexStatuses(store: Store): Promise<{ indexes: IndexStatus[]; causes: string[] }> {
  const rows = await store.query<IndexStatus & { unfollowed: string | null; awaitsTenants: boolean }>(INDEXES_SQL);
  const causes: string[] = [];
  const indexes = rows.map(({ unfollowed, awaitsTenants, tenants, ...rest }) => {
    const index = { ...rest, ...(tenants && { tenants }) };
    causes.push(...whyNotReady(index, unfollowed, awaitsTenants));
    return index;
  });
  return { indexes, causes };
}

/** What the leader knows better than its last report. */
export interface LeaderView {
  lagSeconds: number;
  causes: string[];
  warnings: string[];
}

async function readOverview(store: Store): Promise<Overview> {
  const [overview] = await store.query<Overview>(OVERVIEW_SQL, [store.name]);
  if (!overview) throw new Failure(`The state schema is empty, as after a TRUNCATE. ${NOT_SET_UP}`);
  return overview;
}

function reportedLag({ unwrittenSeconds, silentSeconds }: Overview, led: boolean): number | null {
  return led ? unwrittenSeconds : silentSeconds;
}

/** The figures that do not grow with the indexes. */
export async function readSample(store: Store, leader?: Pick<LeaderView, 'lagSeconds'>): Promise<StatusSample> {
  const overview = await readOverview(store);
  const { lagBytes, transactions, documents } = overview;
  const lagSeconds = leader?.lagSeconds ?? reportedLag(overview, await hasLeader(store));
  return { at: new Date().toISOString(), lagBytes, lagSeconds, transactions, documents };
}

export async function readStatus(store: Store, leader?: LeaderView): Promise<Status> {
  const overview = await readOverview(store);
  const { unwrittenSeconds, silentSeconds, ...figures } = overview;
  const processes = await readProcesses(store);
  const { indexes, causes: indexCauses } = await readIndexStatuses(store);
  const led = processes.some(({ role }) => role === 'leader');
  const ownCauses = led ? (leader?.causes ?? overview.causes) : ['No "aftercommit run" is following the database.'];
  const causes = [...ownCauses, ...indexCauses];
  const deadLetters = indexes.reduce((sum, index) => sum + index.deadLetters, 0);
  return {
    name: store.name,
    ...figures,
    ready: causes.length === 0,
    causes,
    warnings: [
      ...(led ? (leader?.warnings ?? overview.warnings) : []),
      ...indexes.filter(({ fileless }) => fileless).map(filelessWarning),
    ],
    lagSeconds: leader?.lagSeconds ?? reportedLag(overview, led),
    processes,
    indexes,
    deadLetters,
    latestDeadLetters: deadLetters > 0 ? await listLetters(store, LATEST_LETTERS) : [],
  };
}
