import { routingColumns, usualRouting } from '../mapping/plan/plan.js';
import type { Address, StoredDocument } from '../search/server.js';
import type { Comparison, Difference } from './comparison.js';
import type { ExpectedDocument } from './expected.js';

/** One id, on both sides. */
export interface Finding {
  id: string;
  /** The mapping's SQL gives it, whatever a transform makes of it. */
  hasRow: boolean;
  expected?: ExpectedDocument;
  /** Under any routing. */
  copies: StoredDocument[];
  /** They may only be lag. */
  differences: Difference[];
}

/** A get finds a copy only under its routing, and a search only after a refresh. */
async function copiesOf(
  { parts, source }: Comparison,
  ids: string[],
  due: Address[],
): Promise<Map<string, StoredDocument[]>> {
  const { search, alias, plan } = parts;
  const isRouted = routingColumns(plan).length > 0;
  const wanted = isRouted ? [...due] : ids.map((id) => ({ id, routing: usualRouting(plan) }));
  if (isRouted)
    for await (const { addresses } of search.scanPages(alias, { size: ids.length, query: { ids: { values: ids } } }))
      wanted.push(...addresses);
  const copies = new Map(ids.map((id): [string, StoredDocument[]] => [id, []]));
  for (const [at, copy] of (await search.getDocuments(alias, wanted, source)).entries()) {
    const own = copies.get(wanted[at]?.id ?? '');
    if (copy && !own?.some(({ routing }) => routing === copy.routing)) own?.push(copy);
  }
  return copies;
}

/** Any text may come as an id. It holds a page of documents at a time. */
export async function* lookUp(comparison: Comparison, given: string[]): AsyncGenerator<Finding> {
  const { expected } = comparison;
  const left = new Set(given);
  const rows = await expected.rowsOf(await expected.keysOf([...left]));
  async function* findings(ids: string[], built: ExpectedDocument[]): AsyncGenerator<Finding> {
    if (ids.length === 0) return;
    const all = await copiesOf(comparison, ids, built);
    for (const [at, id] of ids.entries()) {
      const [document, copies = []] = [built[at], all.get(id)];
      const own = copies.find(({ routing }) => routing === document?.routing);
      const others = copies.filter((copy) => copy !== own);
      const differences = [
        ...(document ? comparison.mismatch(document, own) : []),
        ...others.map(({ routing }): Difference => ({ id, routing, kind: 'extra' })),
      ];
      yield { id, hasRow: rows.has(id), expected: document, copies, differences };
    }
  }
  for await (const page of expected.documents([...rows.values()].map(({ key }) => key))) {
    const built = page.filter(({ id }) => left.delete(id));
    yield* findings(
      built.map(({ id }) => id),
      built,
    );
  }
  yield* findings([...left], []);
}
