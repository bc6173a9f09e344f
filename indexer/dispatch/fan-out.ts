import { JOB_KEYS, type Links, jobFor, type Job } from '../documents/job.js';
import { BUILD_SETTINGS } from '../documents/read-page.js';
import { rootSearches, searchRoots } from '../documents/root-search.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import type { PostgresConfig } from '../postgres/connection-config.js';
import { Session } from '../postgres/session.js';
import type { Generation } from '../state/generations.js';
import type { Health } from '../support/health.js';
import { retrier } from '../support/retry.js';
import type { Dispatcher } from './dispatcher.js';
import { writePages } from './write-pages.js';
import type { Priority } from '../queue/job-queue.js';
import type { Feedback } from '../capture/router.js';
import { partOf } from '../state/parts.js';
import { chunks } from '../support/collections.js';
import { eachPart, isolated } from './each-part.js';

/**
 * The rows of a search, a page at a time. A held cursor finds them once and keeps no transaction open; asking for each
 * page by key would repeat the join for every page.
 */
export async function* heldPages(
  postgres: PostgresConfig,
  plan: Plan,
  search: (declare: (sql: string, values: unknown[]) => Promise<unknown>, session: Session) => Promise<unknown>,
): AsyncGenerator<Key[]> {
  await using session = await Session.open(postgres, BUILD_SETTINGS);
  await session.useZone(plan.timeZone);
  await search((sql, values) => session.query(`DECLARE roots NO SCROLL CURSOR WITH HOLD FOR ${sql}`, values), session);
  for (;;) {
    const rows = await session.query<Record<string, string>>(`FETCH ${JOB_KEYS} FROM roots`);
    if (rows.length === 0) return;
    yield rows.map((row) => Object.values(row));
  }
}

function fanOutPages(postgres: PostgresConfig, plan: Plan, links: Links): AsyncGenerator<Key[]> {
  const searches = rootSearches(plan, links.source, { ordered: true });
  return heldPages(postgres, plan, (declare) => searchRoots(searches, links, declare));
}

interface FanOutParts {
  dispatcher: Dispatcher;
  postgres: PostgresConfig;
  health: Health;
}

function writeFanOut(
  { dispatcher, postgres, health }: FanOutParts,
  generation: Generation,
  links: Links,
  { compares }: { compares: boolean },
  signal: AbortSignal,
): Promise<void> {
  const write = (): Promise<void> =>
    writePages(dispatcher, generation, fanOutPages(postgres, generation.plan, links), signal, {
      job: { source: links.source, compare: compares ? { blind: 0 } : undefined },
      holdsSlot: true,
    });
  return retrier(health, 'fan-out', generation, signal)(write);
}

/** Sees a job through, and then the fan-outs that it hands back. */
export async function writeWhole(
  parts: FanOutParts,
  generation: Generation,
  job: Job,
  priority: Priority,
  signal: AbortSignal,
): Promise<void> {
  const { fanOuts } = await parts.dispatcher.complete(generation, job, priority, signal, { holdsSlot: true });
  for (const links of fanOuts) await writeFanOut(parts, generation, links, { compares: !!job.compare }, signal);
}

/** For the links of one part, or those of a shared table in every tenant. */
export async function writeLinks(
  parts: FanOutParts & { feedback: Feedback },
  generation: Generation,
  links: Links,
  { compares, tenant }: { compares: boolean; tenant?: string },
  signal: AbortSignal,
): Promise<void> {
  const { feedback, dispatcher } = parts;
  const part = partOf(generation, tenant);
  if (!part || (part.frozen && tenant !== undefined)) return;
  if (!part.tenants) return isolated(feedback, part, () => writeFanOut(parts, part, links, { compares }, signal));
  const compare = compares ? { blind: 0 } : undefined;
  for (const keys of chunks(links.keys, JOB_KEYS)) {
    await eachPart(feedback, generation, dispatcher.capacity, (one) =>
      writeWhole(parts, one, jobFor(one.id, { links: [{ ...links, keys }], compare }), 'background', signal),
    );
  }
}
