import type { Embed } from '../mapping/read/definition.js';
import { refresh } from '../search/admin/indexes.js';
import { scanAddresses, scanPages } from '../search/read/read.js';
import { parseExactly } from '../search/same-json.js';
import { inputOf, textsOf } from './texts.js';
import { keyOf, type Change, type VectorCache } from './vector-cache.js';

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
  await refresh(search, index);
  for await (const { sources } of scanPages(search, index, body)) {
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
  await cache.write([[{ index: { _id: LAST_SWEEP } }, { sweptAt: Date.now() }]]);
  if (!last) return 0;

  const used = await usedKeys(cache, index, embeds, signal);
  let deleted = 0;
  await refresh(cache.search, cache.name);
  for await (const page of scanAddresses(cache.search, cache.name, PAGE_ENTRIES)) {
    signal.throwIfAborted();
    const unused = await cache.read(page.map(({ id }) => id).filter((id) => KEY.test(id) && !used.has(id)));
    const changes = unused.map(({ id, entry, stamp }): Change =>
      entry.unused
        ? [{ delete: { _id: id, ...stamp } }]
        : [{ index: { _id: id, ...stamp } }, { ...entry, unused: true }],
    );
    const kept = await cache.write(changes);
    deleted += unused.filter(({ id, entry }) => entry.unused && !kept.includes(id)).length;
  }
  return deleted;
}
