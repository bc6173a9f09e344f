import { documentId } from '../mapping/plan/document-id.js';
import type { Key } from '../mapping/plan/plan.js';
import { ignoredAs } from '../support/bugs.js';
import type { Equal } from './compare.js';
import type { GenerationReader } from './generation-reader.js';
import { JobLetters } from './job-letters.js';
import type { JobTools } from './job-run.js';
import { JOB_KEYS, type Job } from './job.js';
import { ListedPage } from './listed-page.js';
import { PageWrite } from './page-write.js';
import { Targets, type Target } from './targets.js';

/** Compares a job's documents as a standby gives them, and writes none. The `rest` has the keys of which any may differ. */
export async function scout(
  { store, search, room }: JobTools,
  reader: GenerationReader,
  job: Job,
): Promise<{ rest: Job; equal: Targets; seen: Equal[] }> {
  const { generation } = reader;
  const { plan } = generation;
  const [left, equal] = [new Targets(plan), new Targets(plan)];
  const seen: Equal[] = [];
  const right = new Set<string>();
  const look = async (keys: Target[], bytes: number): Promise<void> => {
    const write = await PageWrite.build(reader, keys, job, bytes);
    const letters = write.page.hasDeadLetters ? await new JobLetters(store, generation).of(keys) : [];
    const listed = plan.listedId && new ListedPage(search, generation, keys, write.page);
    if (listed) write.targets = await listed.open(letters);
    await write.compare(letters);
    const differing = write.targets.filter(({ id }) => !write.equal.has(id)).map(({ key }) => documentId(plan, key));
    const wrong = new Set([...differing, ...(listed?.outrun.keys() ?? [])]);
    for (const { id } of keys) if (!wrong.has(id)) right.add(id);
    for (const target of write.targets) if (right.has(documentId(plan, target.key))) equal.adopt(target);
    seen.push(...write.equal);
  };

  left.addAll(job);
  const pages = reader.pagesFor(job);
  while (left.size > 0) {
    const keys = left.first(Math.min(JOB_KEYS, pages.size));
    for (const { id } of keys) left.delete(id);
    await room
      .with(job, pages.roomFor(keys), (bytes) => look(keys, bytes))
      .catch(ignoredAs('the primary shows whose fault it is'));
  }
  const isLeft = (key: Key): boolean => !right.has(documentId(plan, key));
  const rest = { ...job, standby: undefined, changed: job.changed.filter(isLeft), found: job.found.filter(isLeft) };
  return { rest, equal, seen };
}
