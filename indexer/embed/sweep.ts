import type { Embed } from '../mapping/read/definition.js';
import { parseExactly } from '../search/same-json.js';
import type { Change } from '../search/server.js';
import { inputOf, textsOf } from './texts.js';
import { keyOf, type VectorCache } from './vector-cache.js';

const SWEEP_EVERY_MS = 24 * 3600_000;
const LAST_SWEEP = 'last-sweep';
const PAGE_DOCUMENTS = 200;
const PAGE_ENTRIES = 500;
const KEY = /^[\da-f]{64}$/;
/** 16 MB. With ten million texts, one unused entry in fourteen shares its bit with a used one, and stays. */
const BITS = 2 ** 27;

/** One bit for each key, in fixed memory. It may hold a key too many, and never lacks one. */
class KeySet {
  private readonly bytes = new Uint8Array(BITS / 8);

  add(key: string): void {
    const bit = Number.parseInt(key.slice(0, 8), 16) % BITS;
    this.bytes[bit >> 3] = (this.bytes[bit >> 3] ?? 0) | (1 << (bit & 7));
  }

  has(key: string): boolean {
    const bit = Number.parseInt(key.slice(0, 8), 16) % BITS;
    return ((this.bytes[bit >> 3] ?? 0) & (1 << (bit & 7))) !== 0;
  }
}

async function usedKeys({ search }: VectorCache, index: string, embeds: Embed[], signal: AbortSignal): Promise<KeySet> {
  const used = new KeySet();
  const body = { size: PAGE_DOCUMENTS, _source: { excludes: embeds.map(({ name }) => name) } };
  await search.refresh(index);
  for await (const { sources } of search.scanPages(index, body)) {
    signal.throwIfAborted();
    for (const document of sources.map(parseExactly)) {
      for (const embed of embeds) {
        for (const one of textsOf(embed, document)) used.add(keyOf(embed, inputOf(embed.prefix, one)));
      }
    }
  }
  return used;
}

/**
 * Once a day, marks the vectors that no document of `index` uses, and deletes those that still have the mark of the sweep
 * before. A job that uses one takes its mark off, which also makes a delete under way fail. Gives the number deleted.
 */
export async function sweepIfDue(
  cache: VectorCache,
  index: string,
  embeds: Embed[],
  signal: AbortSignal,
): Promise<number> {
  const [last] = await cache.read([LAST_SWEEP]);
  if (Date.now() - (last?.entry.sweptAt ?? 0) < SWEEP_EVERY_MS) return 0;
  // Noted first, so that sweeps that are cut short do not follow each other within the day.
  await cache.write([{ verb: 'index', id: LAST_SWEEP, entry: { sweptAt: Date.now() } }]);
  if (!last) return 0;

  const used = await usedKeys(cache, index, embeds, signal);
  let deleted = 0;
  await cache.search.refresh(cache.name);
  for await (const { addresses: page } of cache.search.scanPages(cache.name, { size: PAGE_ENTRIES })) {
    signal.throwIfAborted();
    const unused = await cache.read(page.map(({ id }) => id).filter((id) => KEY.test(id) && !used.has(id)));
    const changes = unused.map(({ id, entry, stamp }): Change =>
      entry.unused ? { verb: 'delete', id, stamp } : { verb: 'index', id, stamp, entry: { ...entry, unused: true } },
    );
    const kept = await cache.write(changes);
    deleted += unused.filter(({ id, entry }) => entry.unused && !kept.includes(id)).length;
  }
  return deleted;
}
