// This folder has the leader compare its indexes with the database by itself, slowly and for ever.
import { isServing, type IndexView } from '../load/index-view.js';
import type { RebuildParts } from '../load/parts.js';
import { Refusal } from '../search/errors.js';
import { driftsOf, type Generation } from '../state/generations.js';
import { ignoredAs } from '../support/bugs.js';
import { Failure } from '../support/errors.js';
import { sleep } from '../support/time.js';
import { auditPage, type AuditedPage } from './audit-page.js';
import { partOf } from '../state/parts.js';

const PAGE_DOCUMENTS = 500;
/** A look at a small index costs a few requests all the same. */
const LEAST_CHARGE = 25;

interface Leading {
  views: () => IndexView[];
  /** As `/wait` does for that index, so it also sees to DDL, repairs and the clock. */
  wait: (index: string, tenants: string[]) => Promise<unknown>;
}

/** The live generation, unless something is known to be wrong with it, or is being done about it. */
function auditable(view: IndexView): Generation | undefined {
  const { live, record } = view;
  return live && isServing(view) && !record.problem && driftsOf(live).length === 0 ? live : undefined;
}

/** Gives the indexes a page each in turn, at `rate` documents a minute. Its trouble only delays it. */
export class Auditor {
  private last = '';

  constructor(
    private readonly parts: RebuildParts,
    private readonly rate: number,
    private readonly leading: Leading,
  ) {}

  async run(): Promise<void> {
    const size = Math.min(this.rate, PAGE_DOCUMENTS);
    while (size > 0) {
      await sleep((60_000 * size) / this.rate, this.parts.signal);
      await this.spend(size);
    }
  }

  /** An index whose round ends, or fails, rests until the next time. */
  private async spend(documents: number): Promise<void> {
    const resting = new Set<string>();
    for (let left = documents; left > 0;) {
      const due = this.leading
        .views()
        .flatMap((view) => (resting.has(view.record.name) ? [] : (auditable(view) ?? [])));
      const generation = due.find(({ index }) => index > this.last) ?? due[0];
      if (!generation) return;
      this.last = generation.index;
      const page = await this.tryPage(generation, left);
      if (!page || page.endsRound) resting.add(generation.index);
      // The pass shows the repair that the page may have asked for.
      if (page?.found) await this.leading.wait(generation.index, []);
      left -= Math.max(LEAST_CHARGE, page?.looks ?? 0);
    }
  }

  private async tryPage(generation: Generation, size: number): Promise<AuditedPage | undefined> {
    const { health } = this.parts;
    const { index } = generation;
    try {
      const page = await auditPage(this.parts, generation, size, (tenant) => this.catchUp(generation, tenant));
      health.working(`audit ${index}`);
      return page;
    } catch (error) {
      // An outage shows elsewhere, and ends by itself.
      if (error instanceof Refusal)
        health.warn(`audit ${index}`, `The audit of "${index}" cannot go on: ${error.message}`, { index });
      return ignoredAs('the audit tries that page again')(error);
    }
  }

  private async catchUp({ id, index }: Generation, tenant?: string): Promise<void> {
    await this.leading.wait(index, tenant === undefined ? [] : [tenant]);
    const now = this.leading
      .views()
      .map(auditable)
      .find((one) => one?.id === id);
    if (!now || partOf(now, tenant)?.frozen !== false)
      throw new Failure(`Index "${index}" has been replaced, or is being put right.`);
  }
}
