import { findRuntime } from '../embed/local-provider.js';
import { claimStream } from '../events/redis-stream.js';
import { whyMayNotLead } from '../leader/destinations.js';
import type { Runtime } from './runtime.js';
import type { FieldDefinition } from '../mapping/read/definition.js';
import { claimIndex } from '../continuity/claim-index.js';
import type { Ownership } from '../continuity/ownership.js';
import { tryIndex } from '../load/creation.js';
import { findPredecessors } from '../load/predecessors.js';
import { readServerFacts, whyCannotReplicate, whyWeWouldBeSynchronous } from '../setup/server-facts.js';
import { applySetup, surveySetup } from '../setup/setup.js';
import { isCopy, readInstallation, type Installation } from '../state/installation.js';
import { Outage, UsageError } from '../support/errors.js';
import type { Compiled } from './compile-mappings.js';

/** Checks that `run`, `reindex` and `doctor` make before anything is changed. */

function hasOwnMapping({ mapping, value }: FieldDefinition): boolean {
  return mapping !== undefined || (value.kind === 'object' && value.fields.some(hasOwnMapping));
}

/** The name is free or ours, and the server accepts what the user wrote for it. */
export async function checkIndex(runtime: Runtime, compiled: Compiled, { replace = false } = {}): Promise<void> {
  const { definition, plan, established } = compiled;
  const { index, settings, mapping, aliases, fields, embeds } = definition;
  const { ownership, store } = runtime;
  const standing = await ownership.standing(index);
  if (standing.kind === 'foreign' && !replace && !(await ownership.isAbandoned(index, standing)))
    throw new UsageError(standing.reason);
  if (established) return;
  if (!standing.claim) await ownership.search.requirePlainIndexes(claimIndex(ownership.alias(index)));
  if (!replace) await findPredecessors({ ownership, control: store }, index, {});
  if (
    plan &&
    (settings ?? mapping ?? aliases ?? (fields.some(hasOwnMapping) || embeds?.some((embed) => embed.mapping)))
  )
    await tryIndex(ownership, definition, plan);
}

/**
 * There is a provider for the mappings that need one. A command that is to end also has it answer for each new model, as it
 * would otherwise wait for ever on a wrong key. One that stays shows that as an outage of the index.
 */
export async function checkProvider(
  runtime: Runtime,
  compiled: Compiled[],
  { ends }: { ends: boolean },
): Promise<void> {
  const { config, embeddings, ownership } = runtime;
  for (const { index, embeds = [] } of compiled.map(({ definition }) => definition)) {
    if (embeds.length > 0 && !config.embeddings.url) findRuntime();
    for (const embed of ends ? embeds : []) await embeddings.of(index, ownership.alias(index)).lengthOf(embed);
  }
}

/** With `--setup`, before anything looks at the state schema: a copy with its own prefix forgets the original. */
export async function giveCopyOwnStart({ pool, config }: Runtime, stop: AbortSignal): Promise<void> {
  const request = { ...config, plans: [] };
  if ((await surveySetup(pool, request)).state.isCopyWithOwnPrefix) await applySetup(request, stop, { asLeader: true });
}

/** For a command that goes by the stored prefix, and would otherwise take the original's indexes for a copy's. */
export async function storedOwnership(
  runtime: Runtime,
  { prefixIsGiven }: { prefixIsGiven: boolean },
): Promise<Ownership> {
  const installation = await readInstallation(runtime.store);
  if (prefixIsGiven && isCopy(installation, await runtime.ownership.here()))
    checkDestinations(runtime, { ...installation, eventsInRedis: false });
  return runtime.ownershipUnder(installation.indexPrefix ?? '');
}

export async function checkReplication({ pool, config }: Runtime): Promise<void> {
  const facts = await readServerFacts(pool, config.name);
  const problem = whyWeWouldBeSynchronous(facts) ?? (await whyCannotReplicate(config.postgres, facts.role));
  if (problem) throw new UsageError(problem);
}

/** With an installation that has events, also that no other writes to its stream. */
export async function checkRedis({ config }: Runtime, withEvents?: Installation): Promise<void> {
  if (!config.redis) return;
  const { requireUsable, withRedis } = await import('../queue/redis.js');
  await requireUsable(config.redis);
  if (withEvents) await withRedis(config.redis, (redis) => claimStream(redis, withEvents));
}

export function checkDestinations({ config }: Runtime, installation: Installation | undefined): void {
  const problem = installation && whyMayNotLead(config, installation);
  if (problem) throw new UsageError(problem);
}

/** For a process that will wait for a server that is down, but not for one that refuses its credentials. */
export async function unlessDown(check: Promise<void>): Promise<void> {
  await check.catch((error: unknown) => {
    if (!(error instanceof Outage) || error.misconfigured) throw error;
  });
}
