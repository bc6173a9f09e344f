import type { PostgresConfig } from '../postgres/connection-config.js';
import { Session } from '../postgres/session.js';
import { tryLock } from '../state/presence.js';
import { isBug, messageOf, UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { identitySteps } from './identity-steps.js';
import { hasIdentity, type InspectedTable, type Member } from './inspect-tables.js';
import { ownsTablesOf, runStep } from './run-step.js';
import { serverVersion } from './server-facts.js';
import { publishSteps } from './steps.js';
import { whyNotSetUp } from './table-problems.js';

/**
 * Whether a migration may have left the member like this: it is a new partition, or its key was replaced. Whoever takes a
 * table out of the publication, or takes back the identity that we gave it, means it, and is not overruled.
 */
export function isLeftByMigration(member: Member, table: InspectedTable): boolean {
  const takenBack = member.identityWasSet && member.identity !== 'i' && !hasIdentity(member, table.needs);
  return !takenBack && (member.oid !== table.oid || member.publishedBy !== null);
}

/** Its next partition would be published with no identity, and refuse the application's updates. */
export function endangersPartitions({ partitioned, listed, primaryKey }: InspectedTable): boolean {
  return partitioned && listed && !primaryKey;
}

export function lackingMembers(table: InspectedTable): Member[] {
  return table.members.filter((member) => whyNotSetUp(member, table));
}

/** Makes the steps that the role may make. Tells whether a later try may get further. */
async function setUp(
  session: Session,
  name: string,
  tables: InspectedTable[],
  fullIdentity: boolean,
): Promise<boolean> {
  try {
    const steps = [
      ...identitySteps(name, tables, { fullIdentity: fullIdentity ? tables : [] }),
      ...publishSteps(name, tables, await serverVersion(session)),
    ];
    // No step is passed over: publishing a table without its identity fails its updates.
    for (const step of steps) {
      if (!(await ownsTablesOf(session, step))) return false;
      await runStep(session, step, session.lost, { attempts: 1 });
    }
    return false;
  } catch (error) {
    if (isBug(error)) throw error;
    log.warn(`Could not keep the set-up complete: ${messageOf(error)}`);
    return !(error instanceof UsageError);
  }
}

/** Sets up groups of tables while a leader runs, each by itself. Tells for each whether a later try may get further. */
export async function keepSetUp(
  postgres: PostgresConfig,
  name: string,
  groups: InspectedTable[][],
  { fullIdentity = false } = {},
): Promise<boolean[]> {
  if (groups.length === 0) return [];
  await using session = await Session.open(postgres);
  const hasLock = await tryLock(session, name, 'setup');
  const again: boolean[] = [];
  for (const tables of groups) again.push(!hasLock || (await setUp(session, name, tables, fullIdentity)));
  return again;
}

/** Whether all that it lacks may be left by a migration, and so is any leader's to set up. */
export function needsNoConsent(table: InspectedTable, wasFollowed: boolean): boolean {
  const lacking = lackingMembers(table);
  const wasSetUp = wasFollowed || lacking.length === 0 || lacking.length < table.members.length;
  return wasSetUp && lacking.every((member) => isLeftByMigration(member, table));
}
