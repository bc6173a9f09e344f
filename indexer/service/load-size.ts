import { maxDocumentBytes } from '../documents/job-handler.js';
import { JOB_KEYS } from '../documents/job.js';
import { keyPages } from '../documents/key-pages.js';
import { inputOf, textsOf } from '../embed/texts.js';
import type { Vectors } from '../embed/vectors.js';
import { estimateRows } from '../load/scan.js';
import type { Key, Plan } from '../mapping/plan/plan.js';
import { parseExactly } from '../search/same-json.js';
import type { Generation } from '../state/generations.js';
import { unique } from '../support/collections.js';
import { Expected } from '../verify/expected.js';
import type { Runtime } from './runtime.js';
import { inspectTables } from '../setup/inspect-tables.js';
import { tableNeeds } from '../mapping/plan/sources.js';
import { storageOf } from '../catalog/storage-changes.js';

export interface LoadSize {
  documents: number;
  /** Those that a provider would be asked for. */
  texts: number;
  /** The numbers are scaled up from the first roots. */
  isEstimate: boolean;
}

/** A root's filter is cheap. Its transform and its texts need the whole document. */
const COUNTED_ROOTS = 100_000;
const BUILT_ROOTS = JOB_KEYS;

async function built(
  expected: Expected,
  plan: Plan,
  keys: Key[],
  vectors?: Vectors,
): Promise<Omit<LoadSize, 'isEstimate'>> {
  const documents: unknown[] = [];
  for await (const page of expected.documents(keys))
    for (const { content } of page) if (typeof content === 'object') documents.push(parseExactly(content.json));
  let texts = 0;
  for (const embed of plan.embeds ?? []) {
    const inputs = unique(documents.flatMap((one) => textsOf(embed, one)).map((text) => inputOf(embed.prefix, text)));
    texts += inputs.length - ((await vectors?.known(embed, inputs))?.answers.size ?? 0);
  }
  return { documents: documents.length, texts };
}

/** What a load of this plan would write and embed. Without `vectors`, no text counts as known. */
export async function loadSize(
  { buildPool: pool, config, search, transforms }: Runtime,
  generation: Pick<Generation, 'plan' | 'storage'>,
  vectors?: Vectors,
): Promise<LoadSize> {
  const { plan } = generation;
  const expected = new Expected(pool, plan, maxDocumentBytes(config.maxRequestBytes), search.dialect, { transforms });
  const isBuilt = plan.transform !== undefined || plan.embeds !== undefined;
  let [roots, documents, texts] = [0, 0, 0];
  for await (const keys of keyPages(pool, plan, { size: () => JOB_KEYS })) {
    if (roots >= (isBuilt ? BUILT_ROOTS : COUNTED_ROOTS)) {
      const scale = Math.max(roots + keys.length, await estimateRows(pool, generation)) / roots;
      return { documents: Math.round(documents * scale), texts: Math.round(texts * scale), isEstimate: true };
    }
    const page = isBuilt
      ? await built(expected, plan, keys, vectors)
      : { documents: (await expected.rowsOf(keys)).size, texts: 0 };
    roots += keys.length;
    documents += page.documents;
    texts += page.texts;
  }
  return { documents, texts, isEstimate: false };
}

const COUNTED_TENANTS = 20;

/** Of many tenants, some are counted, evenly spread. */
export async function tenantsLoadSize(runtime: Runtime, plans: Plan[], vectors?: Vectors): Promise<LoadSize> {
  const counted = plans.filter((_, at) => at % Math.ceil(plans.length / COUNTED_TENANTS) === 0);
  const sizes: LoadSize[] = [];
  for (const plan of counted) {
    const tables = await inspectTables(runtime.pool, runtime.config.name, tableNeeds([plan]));
    sizes.push(await loadSize(runtime, { plan, storage: storageOf(tables) }, vectors));
  }
  const scaled = (count: 'documents' | 'texts'): number =>
    Math.round(sizes.reduce((sum, size) => sum + (size[count] * plans.length) / counted.length, 0));
  const isEstimate = counted.length < plans.length || sizes.some((size) => size.isEstimate);
  return { documents: scaled('documents'), texts: scaled('texts'), isEstimate };
}
