import type { Seen } from '../catalog/tenants/census.js';
import type { Verdict } from '../catalog/tenants/kind.js';
import type { Plan } from '../mapping/plan/plan.js';
import { tableNeeds, type TableNeeds } from '../mapping/plan/sources.js';
import { fitOf, planFor } from '../mapping/plan/tenant-plan.js';
import type { Pool } from '../postgres/pool.js';
import { currentRole } from '../postgres/session.js';
import { BY_AN_ADMINISTRATOR } from '../setup/advice.js';
import { inspectTables, type InspectedTable } from '../setup/inspect-tables.js';
import { endangersPartitions, keepSetUp, lackingMembers, needsNoConsent } from '../setup/keep-set-up.js';
import {
  refusals,
  unreadable,
  unreadableViews,
  whyMixesTenants,
  whyNotSetUp,
  whyUnreadable,
} from '../setup/table-problems.js';
import { groupedBy } from '../support/collections.js';
import { slotsByName } from '../support/serial.js';

/** A schema with its verdict, as one look found it. */
export interface Sighting extends Omit<Seen, 'kind' | 'mark'> {
  mark: string;
  verdict: Verdict;
  wasFollowed: boolean;
}

/** What keeps a tenant from being followed, or else where its rows lie. It `isRed` if it fits, and a person must act. */
export type Finding =
  { problem: string; isRed: boolean } | { problem?: undefined; tables: InspectedTable[]; basis: string };

interface Examiner {
  pool: Pool;
  name: string;
  autoSetup?: { fullIdentity: boolean };
}

/** A tenant of the generation's shape. */
interface Candidate {
  name: string;
  plan: Plan;
  wasFollowed: boolean;
  basis: string;
  tables: InspectedTable[];
  /** Why it cannot be followed, whatever set-up does. */
  obstacle?: Finding;
}

const OTHER_SHAPE =
  'a type, key, view or function that the mapping uses is not as in the index. Migrate it like the other tenants. When most have the new shape, the index is rebuilt.';

/** Several indexes meet a new tenant at once, and each must see what the one before has set up. */
const inTurn = slotsByName(() => 1);

function ownNeeds({ name, plan }: Candidate): TableNeeds[] {
  return tableNeeds([plan]).filter(({ table }) => table.schema === name);
}

async function inspect(
  { pool, name }: Examiner,
  candidates: Candidate[],
  isTenant: (schema: string) => boolean,
): Promise<void> {
  if (candidates.length === 0) return;
  const role = await currentRole(pool);
  const tables = groupedBy(
    await inspectTables(pool, name, candidates.flatMap(ownNeeds)),
    ({ needs }) => needs.table.schema,
  );
  const views = await unreadableViews(
    pool,
    candidates.map(({ plan }) => plan),
  );
  for (const one of candidates) {
    one.tables = tables.get(one.name) ?? [];
    const [problem] = [
      ...one.tables.flatMap((table) => whyMixesTenants(table, isTenant) ?? refusals(table)),
      ...unreadable(
        one.tables,
        views.filter(({ schema }) => schema === one.name),
      ).map((table) => whyUnreadable(table, role)),
    ];
    const isWhole = one.tables.length === ownNeeds(one).length;
    if (!isWhole) one.obstacle = { problem: 'a mapped table was dropped or renamed.', isRed: false };
    else if (problem) one.obstacle = { problem, isRed: true };
  }
}

function toSetUp({ autoSetup }: Examiner, { tables, obstacle, wasFollowed }: Candidate): InspectedTable[] {
  const lacking = obstacle
    ? []
    : tables.filter((table) => lackingMembers(table).length > 0 || endangersPartitions(table));
  return lacking.filter((table) => autoSetup ?? needsNoConsent(table, wasFollowed));
}

function findingOf({ autoSetup }: Examiner, { tables, obstacle, basis }: Candidate): Finding {
  const fix = autoSetup && `The role may not change that: ${BY_AN_ADMINISTRATOR}.`;
  const [problem] = tables.flatMap((table) => table.members.flatMap((member) => whyNotSetUp(member, table, fix) ?? []));
  return obstacle ?? (problem ? { problem, isRed: true } : { tables, basis });
}

/** Sets up what it may, and gives the findings by name. One is left out if its set-up got no lock, and is to be tried again. */
export async function examine(
  examiner: Examiner,
  template: Plan,
  sightings: Sighting[],
  isTenant: (schema: string) => boolean,
): Promise<Map<string, Finding>> {
  const findings = new Map<string, Finding>();
  const candidates: Candidate[] = [];
  const fit = fitOf(template);
  for (const { name, verdict, namedBy, wasFollowed } of sightings) {
    if (verdict.problem) findings.set(name, { problem: verdict.problem(name), isRed: !!verdict.lacksUsage });
    else if (verdict.fit !== fit) findings.set(name, { problem: OTHER_SHAPE, isRed: false });
    // Under a name that was another's for a moment, a job may have read that one's rows.
    else
      candidates.push({
        name,
        plan: planFor(template, name),
        wasFollowed,
        basis: `${verdict.basis} ${namedBy}`,
        tables: [],
      });
  }
  await inTurn(examiner.name, async () => {
    await inspect(examiner, candidates, isTenant);
    const lacking = candidates.filter((one) => toSetUp(examiner, one).length > 0);
    const groups = lacking.map((one) => toSetUp(examiner, one));
    const again = await keepSetUp(examiner.pool.config, examiner.name, groups, examiner.autoSetup);
    await inspect(examiner, lacking, isTenant);
    for (const one of candidates) if (!again[lacking.indexOf(one)]) findings.set(one.name, findingOf(examiner, one));
  });
  return findings;
}
