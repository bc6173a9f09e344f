// This folder prepares a database to be followed, and undoes that.
import type { Plan } from '../mapping/plan/plan.js';
import { tableNeeds } from '../mapping/plan/sources.js';
import type { PostgresConfig } from '../postgres/connection-config.js';
import { Session } from '../postgres/session.js';
import type { Queryable } from '../postgres/sql.js';
import { readGenerations } from '../state/generations.js';
import { NOT_SET_UP, requireState, STATE_VERSION, storedVersion } from '../state/migrations.js';
import { readInstallation } from '../state/installation.js';
import { tryLock } from '../state/presence.js';
import { Store } from '../state/store.js';
import { UsageError } from '../support/errors.js';
import { log } from '../support/log.js';
import { sleep } from '../support/time.js';
import { tablesNamed } from './identity-steps.js';
import { inspectTables, type InspectedTable } from './inspect-tables.js';
import { isLeftByMigration, lackingMembers } from './keep-set-up.js';
import { keptTables, unusedTables } from './kept-tables.js';
import { runStep } from './run-step.js';
import { readServerFacts, serverProblems, whyCannotReplicate } from './server-facts.js';
import { createSlot, slotIsUsable } from './slot.js';
import { namesakeProblem, readStateFacts, subscriberProblem } from './state-facts.js';
import { stateSteps } from './state-steps.js';
import { neededSteps, setupSteps, type SetupInput } from './steps.js';
import { refusals, unreadable, whyUnreadable, unreadableViews } from './table-problems.js';

export interface SetupRequest {
  postgres: PostgresConfig;
  name: string;
  plans: Plan[];
  fullIdentity?: boolean;
  fullIdentityFor?: string[];
  /** Given by a command's own set-up. If a copy of the database has another, it gets a start of its own. */
  indexPrefix?: string;
  /** Subscribers of a publication FOR ALL TABLES have our tables, or need none. */
  subscribersReady?: boolean;
  /** These are all the files: also set up the indexes that have none, and stop publishing the tables that nothing uses. */
  prune?: boolean;
  /** A leader follows. It replaces an invalidated slot itself, and so can give that as the rebuild's reason. */
  leaderFollows?: boolean;
}

export async function surveySetup(db: Queryable, request: SetupRequest): Promise<SetupInput> {
  const { name, plans, prune, postgres, indexPrefix } = request;
  const store = new Store(db, name);
  const facts = await readServerFacts(db, name);
  const state = await readStateFacts(db, name, { addresses: postgres.addresses, indexPrefix });
  const tables = await inspectTables(db, name, tableNeeds(plans));
  const stored = prune && state.version > 0 && !state.isCopyWithOwnPrefix ? await readGenerations(store) : [];
  const generations = stored.filter(({ phase }) => phase !== 'retired');
  const kept = await keptTables(db, name, generations, plans);
  const unused = prune ? await unusedTables(db, name, generations, tables) : [];
  const fullIdentity = request.fullIdentity ? tables : tablesNamed(request.fullIdentityFor ?? [], tables);
  return {
    name,
    facts,
    state,
    tables,
    kept,
    improve: true,
    unreadableViews: await unreadableViews(db, plans),
    fullIdentity,
    unused,
  };
}

export function refuse(problems: string[]): void {
  if (problems.length > 0) throw new UsageError(problems.join('\n'));
}

/** Whom the state schema's creation or upgrade would harm. */
function stateProblems(
  { name, facts, state }: Pick<SetupInput, 'name' | 'facts' | 'state'>,
  { subscribersReady }: Partial<SetupRequest>,
): string[] {
  const publishesNewTables =
    (state.version > 0 ? state.version < STATE_VERSION : !state.hasTables) && state.allTablesPublications.length > 0;
  if (publishesNewTables && state.otherSlots.length === 0 && !subscribersReady) log.warn(subscriberProblem(state));
  return [
    ...(state.namesakeRole && !facts.hasSchema ? [namesakeProblem(name)] : []),
    ...(publishesNewTables && state.otherSlots.length > 0 && !subscribersReady ? [subscriberProblem(state)] : []),
  ];
}

/** What no step can put right. */
export function setupProblems(input: SetupInput, request: Partial<SetupRequest> = {}): string[] {
  const { facts, tables } = input;
  return [...serverProblems(facts), ...stateProblems(input, request), ...tables.flatMap(refusals)];
}

export function missingRights(input: SetupInput): string[] {
  return unreadable(input.tables, input.unreadableViews).map((table) => whyUnreadable(table, input.facts.role));
}

/** A slot that is older than the publication cannot decode with it. */
export function needsNewSlot({ facts }: SetupInput): boolean {
  return !slotIsUsable(facts) || !facts.publication;
}

/** Does the steps that remain once the needed ones are done. A role that may not is only told. */
async function improveSetup(session: Session, request: SetupRequest, signal: AbortSignal): Promise<void> {
  for (const step of setupSteps(await surveySetup(session, request))) {
    try {
      await runStep(session, step, signal);
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      // A later step may rest on this one.
      return log.warn(error.message);
    }
  }
}

/** Safe to repeat, and to run from several processes at once. A leader leaves the slot out: it has its own care of it. */
export async function applySetup(request: SetupRequest, signal: AbortSignal, { asLeader = false } = {}): Promise<void> {
  await upgradeState(request, signal);
  const { postgres, name } = request;
  await using session = await Session.open(postgres);
  while (!(await tryLock(session, name, 'setup'))) await sleep(100, signal);
  const input = await surveySetup(session, request);
  const { facts } = input;
  const leftToLeader = asLeader || (request.leaderFollows && facts.publication && facts.slot?.invalidated);
  const newSlot = !leftToLeader && needsNewSlot(input) && !facts.slot?.activePid;
  const replication = newSlot ? await whyCannotReplicate(postgres, facts.role) : undefined;
  refuse([...setupProblems(input, request), ...missingRights(input), ...(replication ? [replication] : [])]);
  for (const step of neededSteps(input)) await runStep(session, step, signal, { attempts: asLeader ? 1 : Infinity });
  if (!asLeader) await improveSetup(session, request, signal);
  if (!newSlot) return;
  await createSlot(postgres, session, facts, signal);
  log.info(`Create the slot ${facts.slotName}: done.`);
}

/** Brings the state schema of an older release up to date. The indexer's role owns it, so that needs no `--setup`. */
export async function upgradeState(request: Omit<SetupRequest, 'plans'>, signal: AbortSignal): Promise<void> {
  const { postgres, name } = request;
  await using session = await Session.open(postgres);
  const version = await storedVersion(new Store(session, name));
  if (version === 0 || version === STATE_VERSION) return;
  while (!(await tryLock(session, name, 'setup'))) await sleep(100, signal);
  const facts = await readServerFacts(session, name);
  const state = await readStateFacts(session, name, postgres);
  refuse(stateProblems({ name, facts, state }, request));
  for (const step of stateSteps(name, facts, state)) await runStep(session, step, signal);
}

/** The leader follows a new partition of a table that is set up. */
function withoutNewPartitions(table: InspectedTable): InspectedTable {
  const lacking = lackingMembers(table);
  const members = table.members.filter((member) => !lacking.includes(member) || !isLeftByMigration(member, table));
  return members.length > 0 ? { ...table, members } : table;
}

/** Refuses to go on while a step is missing. A slot that was lost is not one: the leader replaces it. */
export async function requireSetup(db: Queryable, request: SetupRequest): Promise<void> {
  const store = new Store(db, request.name);
  const input = await surveySetup(db, request);
  refuse([...setupProblems(input), ...missingRights(input)]);
  await requireState(store);
  const missing = neededSteps({ ...input, tables: input.tables.map(withoutNewPartitions) }).map(
    ({ purpose }) => purpose,
  );
  if (!input.facts.slot && (await readInstallation(store)).position === null) missing.push('Create the slot');
  if (missing.length > 0)
    throw new UsageError(`Set-up is not complete. Still to do: ${missing.join('; ')}. ${NOT_SET_UP}`);
}
