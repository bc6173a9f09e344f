import { findRuntime } from '../embed/local-provider.js';
import { claimStream } from '../events/redis-stream.js';
import { whyMayNotLead } from '../leader/destinations.js';
import type { Runtime } from './runtime.js';
import type { Definition, FieldDefinition } from '../mapping/read/definition.js';
import { claimIndex } from '../continuity/claim-index.js';
import { tryIndex } from '../load/creation.js';
import { findPredecessors } from '../load/predecessors.js';
import { readServerFacts, whyCannotReplicate, whyWeWouldBeSynchronous } from '../setup/server-facts.js';
import { applySetup, refuse, surveySetup } from '../setup/setup.js';
import { type Installation } from '../state/installation.js';
import { Outage, UsageError } from '../support/errors.js';
import type { Compiled } from './compile-mappings.js';

function hasOwnMapping({ mapping, value }: FieldDefinition): boolean {
  return mapping !== undefined || (value.kind === 'object' && value.fields.some(hasOwnMapping));
}

/** The name is free or ours, and the server accepts what the user wrote for it. */
async function checkIndex(runtime: Runtime, compiled: Compiled, replace: boolean): Promise<void> {
  const { definition, plan, established } = compiled;
  const { index, settings, mapping, aliases, fields, embeds } = definition;
  const { ownership, store } = runtime;
  const standing = await ownership.standing(index);
  if (standing.kind === 'foreign' && !replace && !(await ownership.isAbandoned(index, standing)))
    throw new UsageError(standing.reason);
  if (established) return;
  if (!standing.claim) await ownership.search.requirePlainIndexes(claimIndex(ownership.alias(index)));
  if (!replace) await findPredecessors({ ownership, control: store }, index, {});
  const hasOwnFields = fields.some(hasOwnMapping) || embeds?.some((embed) => embed.mapping);
  if (plan && (settings ?? mapping ?? aliases ?? hasOwnFields)) await tryIndex(ownership, definition, plan);
}

/** With `asks`, it must also answer for each new model. */
async function checkProvider(runtime: Runtime, { index, embeds = [] }: Definition, asks: boolean): Promise<void> {
  const { config, embeddings, ownership } = runtime;
  if (embeds.length > 0 && !config.embeddings.url) findRuntime();
  for (const embed of asks ? embeds : []) await embeddings.of(index, ownership.alias(index)).lengthOf(embed);
}

/** With `--setup`, before anything looks at the state schema: a copy with its own prefix forgets the original. */
export async function giveCopyOwnStart({ pool, config }: Runtime, stop: AbortSignal): Promise<void> {
  const request = { ...config, plans: [] };
  if ((await surveySetup(pool, request)).state.isCopyWithOwnPrefix) await applySetup(request, stop, { asLeader: true });
}

async function checkReplication({ pool, config }: Runtime): Promise<void> {
  const facts = await readServerFacts(pool, config.name);
  refuse([whyWeWouldBeSynchronous(facts) ?? [], (await whyCannotReplicate(config.postgres, facts.role)) ?? []].flat());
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

export interface Starting {
  compiled: Compiled[];
  /** With `eventsInRedis` only if this start has to keep up the stream. */
  installation?: Installation;
  /** Another's index may have the name. */
  replace?: boolean;
  /** A command that is to end would wait for ever on a provider's wrong key. One that stays shows it as an outage. */
  ends?: boolean;
}

export interface Check {
  about: 'destinations' | 'replication' | 'index' | 'redis' | 'provider';
  of?: Compiled;
  make: () => Promise<void> | void;
}

/** What `run`, `reindex` and `doctor` check, in order, before anything is changed. Each judges a failure in its own way. */
export function startChecks(
  runtime: Runtime,
  { compiled, installation, replace = false, ends = false }: Starting,
): Check[] {
  return [
    { about: 'destinations', make: () => checkDestinations(runtime, installation) },
    { about: 'replication', make: () => checkReplication(runtime) },
    ...compiled.map((of): Check => ({ about: 'index', of, make: () => checkIndex(runtime, of, replace) })),
    { about: 'redis', make: () => checkRedis(runtime) },
    ...compiled.map((of): Check => ({ about: 'provider', make: () => checkProvider(runtime, of.definition, ends) })),
  ];
}

/** A process waits for a server that is down, but not for one that refuses its credentials. */
export function isDown(error: unknown): error is Outage {
  return error instanceof Outage && !error.misconfigured;
}

export async function unlessDown(check: Promise<void>): Promise<void> {
  await check.catch((error: unknown) => {
    if (!isDown(error)) throw error;
  });
}
