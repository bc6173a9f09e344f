import type { JsonObject } from '../mapping/read/definition.js';
import type { SearchClient } from '../search/transport/client.js';
import { Refusal, SearchOutage } from '../search/errors.js';
import { readGenerations } from '../state/generations.js';
import { addDrift, rewind } from '../state/repairs.js';
import type { Store } from '../state/store.js';
import { retryOutages } from '../support/retry.js';
import type { Runtime } from '../service/runtime.js';

const STAMP = 'aftercommit_database_started';

/** An index that is closed, blocked or gone must not keep the others from being followed. */
function unlessOfOneIndex(error: unknown): undefined {
  const blocked =
    error instanceof SearchOutage && error.type === 'cluster_block_exception' && error.message.includes('index [');
  if (!blocked && !(error instanceof Refusal)) throw error;
}

async function readMeta(search: SearchClient, physical: string): Promise<JsonObject | undefined> {
  type Reply = Record<string, { mappings: { _meta?: JsonObject } }>;
  const request = { path: [physical, '_mapping'], query: { filter_path: '**.mappings._meta' } };
  const reply = await search.json<Reply>({ method: 'GET', ...request }).catch(unlessOfOneIndex);
  return reply?.[physical]?.mappings._meta;
}

/**
 * A copy of a stopped server comes back with the same identifier, timeline, slot and unlogged tables, so only the
 * indexes can tell. After each start of the server they are stamped with its time, before anything is written to them.
 * A database whose last report is older than a stamp has forgotten that it was followed since.
 */
export async function noticeColdRestore(
  { search, health }: Runtime,
  control: Store,
  ours: string[],
  signal: AbortSignal,
  { hasGap }: { hasGap: boolean },
): Promise<void> {
  const [times] = await control.query<{ started: number; reported: number }>(
    `SELECT extract(epoch FROM pg_postmaster_start_time())::float8 AS started,
       extract(epoch FROM reported_at)::float8 AS reported
     FROM state.installation WHERE reported_at < pg_postmaster_start_time()`,
  );
  if (!times) return;
  const retrying = <T>(work: () => Promise<T>): Promise<T> => retryOutages(health, 'restore check', signal, work);
  for (const { id, physical } of (await readGenerations(control)).filter(({ index }) => ours.includes(index))) {
    const meta = await retrying(() => readMeta(search, physical));
    // A stamp of this very start is from a leader that ended before its first report.
    if (!meta || meta[STAMP] === times.started) continue;
    if (Number(meta[STAMP]) > times.reported && !hasGap)
      await addDrift(control, id, rewind('the database was restored from a copy'));
    const body = { _meta: { ...meta, [STAMP]: times.started } };
    await retrying(() => search.json({ method: 'PUT', path: [physical, '_mapping'], body }).catch(unlessOfOneIndex));
  }
}
