import type { SearchClient } from '../transport/client.js';
import { Refusal } from '../errors.js';
import { readSettings } from './settings.js';

export interface ShardCopies {
  /** Of the shard that has the fewest. With 0, a part of the index is not there. */
  started: number;
  wanted: number;
}

type Stats = { indices?: Record<string, { shards?: Record<string, { routing: { state: string } }[]> }> };

/** From the index's own statistics, as its health would need a cluster privilege. Serverless projects tell neither. */
export async function countCopies(search: SearchClient, physical: string): Promise<ShardCopies | undefined> {
  const query = { level: 'shards', filter_path: '**.routing.state' };
  const stats = await search
    .json<Stats>({ method: 'GET', path: [physical, '_stats', 'docs'], query })
    .catch((error) => {
      if (!(error instanceof Refusal)) throw error;
    });
  if (!stats) return undefined;
  const settings = await readSettings(search, physical);
  const shards = stats.indices?.[physical]?.shards ?? {};
  const counts = Array.from(
    { length: Number(settings['index.number_of_shards'] ?? 1) },
    (_, shard) => shards[shard]?.filter(({ routing }) => /^(STARTED|RELOCATING)$/.test(routing.state)).length ?? 0,
  );
  return { started: Math.min(...counts), wanted: 1 + Number(settings['index.number_of_replicas'] ?? 0) };
}
