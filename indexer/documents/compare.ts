import { randomInt } from 'node:crypto';
import { sameJson } from '../search/same-json.js';
import type { Address, BulkLines, Span, SearchServer, StoredSource } from '../search/server.js';
import type { Generation } from '../state/generations.js';

/** What a page has built for an id. */
export interface Candidate {
  id: string;
  /** Where copies may lie. Its document's own routing is among them. */
  routings: readonly string[];
  /** Absent if it has no document. */
  document?: Span;
  routing?: string;
}

/** If so many of a larger page all differ, the rest is not compared. They are drawn by chance, which no pattern of rows misleads. */
const PROBED = 16;

/** Holds built documents against those that one index has. */
export class Comparer {
  private source?: StoredSource;

  constructor(
    private readonly search: SearchServer,
    private readonly generation: Generation,
  ) {}

  /** Gives the ids that need no write, and those that it has looked at. */
  async compare(
    all: Candidate[],
    lines: BulkLines,
    { probes: probing }: { probes: boolean },
  ): Promise<{ equal: string[]; compared: string[] }> {
    const { physical, plan } = this.generation;
    const source = (this.source ??= await this.search.readStoredSource(physical, plan.pipeline));
    const candidates = all.filter(({ document }) => !document || !source.altered);
    const probes = new Set(
      !probing || candidates.length <= 2 * PROBED
        ? candidates
        : Array.from({ length: PROBED }, () => candidates[randomInt(candidates.length)]!),
    );
    const equal = await this.equalAmong([...probes], lines, source);
    const rest = equal.length > 0 ? candidates.filter((one) => !probes.has(one)) : [];
    return {
      equal: [...equal, ...(await this.equalAmong(rest, lines, source))],
      compared: [...probes, ...rest].map(({ id }) => id),
    };
  }

  private async equalAmong(candidates: Candidate[], lines: BulkLines, source: StoredSource): Promise<string[]> {
    const places = candidates.flatMap(({ id, routings, document, routing: own }) =>
      routings.map((routing) => ({ id, routing, document, own: document && own })),
    );
    const get = (wanted: Address[], withoutSource: boolean) =>
      this.search.getDocuments(this.generation.physical, wanted, { ...source, withoutSource });
    const [present, absent] = [places.filter(({ document }) => document), places.filter(({ document }) => !document)];
    const stored = (await Promise.all([get(present, false), get(absent, true)])).flat();
    const differing = new Set<string>();
    for (const [at, { id, routing, document, own }] of [...present, ...absent].entries()) {
      const found = stored[at];
      // Two routings may lead to one shard, so the right copy may also be found in another's place.
      const isRight = found
        ? document && found.routing === own && isSame(lines.jsonOf(document), found.json, source)
        : routing !== own;
      if (!isRight) differing.add(id);
    }
    return candidates.map(({ id }) => id).filter((id) => !differing.has(id));
  }
}

/** By text where the server keeps the text, as 1 and 1.0 are two keywords. */
function isSame(built: string, stored: string, source: StoredSource): boolean {
  return source.roundsFractions ? sameJson(built, stored, source) : built === stored;
}
