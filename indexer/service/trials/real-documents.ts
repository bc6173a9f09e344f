import { maxDocumentBytes } from '../../documents/job-handler.js';
import { keyPages } from '../../documents/key-pages.js';
import { whyFailing } from '../../documents/letter-rules.js';
import { SEVERAL_ROWS } from '../../documents/reasons.js';
import type { Runtime } from '../runtime.js';
import type { Plan } from '../../mapping/plan/plan.js';
import { tryIndex } from '../../load/creation.js';
import { NO_LETTERS } from '../../state/dead-letters.js';
import { Expected, type ExpectedDocument } from '../../verify/expected.js';
import type { Compiled } from '../compile-mappings.js';
import { BulkLines, type Delivery } from '../../search/server.js';

const TRIED_DOCUMENTS = 200;
/** A filter may leave few rows with a document. */
const MOST_PAGES = 10;
const MOST_CHARACTERS = 2_000_000;

async function firstDocuments(
  { buildPool, search, transforms, config }: Runtime,
  plan: Plan,
): Promise<ExpectedDocument[]> {
  // Without vectors, which would cost money.
  const expected = new Expected(buildPool, plan, maxDocumentBytes(config.maxRequestBytes), search.dialect, {
    transforms,
  });
  const documents: ExpectedDocument[] = [];
  let [pages, characters] = [0, 0];
  for await (const keys of keyPages(buildPool, plan, { size: () => TRIED_DOCUMENTS })) {
    for await (const page of expected.documents(keys)) {
      documents.push(...page);
      for (const { content } of page) characters += typeof content === 'object' ? content.json.length : 0;
      if (documents.length >= TRIED_DOCUMENTS || characters > MOST_CHARACTERS) return documents;
    }
    if (++pages >= MOST_PAGES) break;
  }
  return documents;
}

/** Writes a mapping's first documents to an index of its own, and tells what their dead letters would mean. */
export async function tryDocuments(
  runtime: Runtime,
  { definition }: Compiled,
  plan: Plan,
): Promise<{ problem?: string; warning?: string }> {
  const documents = await firstDocuments(runtime, plan);
  const reasons = new Map<string, string>();
  const lines = new BulkLines();
  const writes = documents.flatMap(({ id, routing, content, reason }) => {
    if (typeof content === 'object')
      return [{ id, deletes: [], document: lines.index(id, routing, '1', content.json) }];
    reasons.set(
      id,
      reason ?? (content === 'ambiguous' ? SEVERAL_ROWS : 'it is larger than AFTERCOMMIT_MAX_REQUEST_BYTES'),
    );
    return [];
  });
  const report: Delivery['report'] = ({ id }, outcome) => {
    if (outcome.result === 'rejected') reasons.set(id, outcome.reason);
    if (outcome.result === 'postponed') throw outcome.outage;
  };
  if (writes.length > 0) {
    await tryIndex(runtime.ownership, definition, plan, (physical) =>
      runtime.search.write({ physical, pipeline: plan.pipeline, lines, report }, writes),
    );
  }
  const [example] = reasons;
  if (!example) return {};
  const text = `${definition.file}: ${reasons.size} of the first ${documents.length} documents would be dead letters, such as id ${example.join(': ')}`;
  const counts = { ...NO_LETTERS, letters: reasons.size, absent: reasons.size };
  return whyFailing(counts, documents.length - reasons.size, { removes: false })
    ? { problem: text }
    : { warning: text };
}
