import { randomInt } from 'node:crypto';
import { beatWitness } from '../continuity/claim-index.js';
import { sameJson } from '../search/same-json.js';
import type { Address, BulkLines, Span, Destination, StoredSource } from '../search/server.js';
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

/** An id that needs no write, with the version of its document, if it has one. */
export type Equal = [id: string, version?: string];

/** If so many of a larger page all differ, the rest is not compared. They are drawn by chance, which no pattern of rows misleads. */
const PROBED = 16;

/** Holds built documents against those that one index has. */
export class Comparer {
  private source?: StoredSource;

  constructor(
    private readonly search: Destination,
    private readonly generation: Generation,
  ) {}

  /** Gives the ids that need no write, and those that it has looked at. */
  async compare(
    all: Candidate[],
    lines: BulkLines,
    { probes: probing, beat }: { probes: boolean; beat: number },
  ): Promise<{ equal: Equal[]; compared: string[] }> {
    const { physical, plan } = this.generation;
    const source = (this.source ??= await this.search.readStoredSource(physical, plan.pipeline));
    const candidates = all.filter(({ document }) => !document || !source.altered);
    const probes = new Set(
      !probing || candidates.length <= 2 * PROBED
        ? candidates
        : Array.from({ length: PROBED }, () => candidates[randomInt(candidates.length)]!),
    );
    const equal = await this.equalAmong([...probes], lines, source, beat);
    const rest = equal.length > 0 ? candidates.filter((one) => !probes.has(one)) : [];
    return {
      equal: [...equal, ...(await this.equalAmong(rest, lines, source, beat))],
      compared: [...probes, ...rest].map(({ id }) => id),
    };
  }

  private async equalAmong(
    candidates: Candidate[],
    lines: BulkLines,
    source: StoredSource,
    beat: number,
  ): Promise<Equal[]> {
    const { physical } = this.generation;
    const places = candidates.flatMap(({ id, routings, document, routing: own }) =>
      routings.map((routing) => ({ id, routing, document, own: document && own })),
    );
    const get = (wanted: Address[], withoutSource: boolean) =>
      this.search.getDocuments(physical, wanted, { ...source, withoutSource, witness: beatWitness(physical, beat) });
    const [present, absent] = [places.filter(({ document }) => document), places.filter(({ document }) => !document)];
    const stored = (await Promise.all([get(present, false), get(absent, true)])).flat();
    const differing = new Set<string>();
    const versions = new Map<string, string>();
    for (const [at, { id, routing, document, own }] of [...present, ...absent].entries()) {
      const found = stored[at];
      // Two routings may lead to one shard, so the right copy may also be found in another's place.
      const isRight = found
        ? document && found.routing === own && isSame(lines.jsonOf(document), found.json, source)
        : routing !== own;
      if (!isRight) differing.add(id);
      else if (found) versions.set(id, found.version);
    }
    return candidates.filter(({ id }) => !differing.has(id)).map(({ id }) => [id, versions.get(id)]);
  }
}

/** By text where the server keeps the text, as 1 and 1.0 are two keywords. */
function isSame(built: string, stored: string, source: StoredSource): boolean {
  return source.roundsFractions ? sameJson(built, stored, source) : built === stored;
}
