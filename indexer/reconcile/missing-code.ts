import { codeOf } from '../mapping/plan/shape.js';
import type { Generation } from '../state/generations.js';
import type { Transforms } from '../transform/transforms.js';
import { generationsOf, type IndexView } from '../load/index-view.js';

/** Time for a standby that has the code to show itself, and to take the lead. */
const GRACE_MS = 5000;

/** Which of an index's transforms the leader cannot run. */
export interface MissingCode {
  /** Why it cannot run the wanted one. `lasts` once no standby has taken over. */
  wanted?: { cause: string; lasts: boolean };
  generations: Generation[];
}

export class CodeWatch {
  private lackingSince?: number;

  constructor(private readonly transforms: Transforms) {}

  async observe(view: IndexView): Promise<MissingCode> {
    const whyLacking = async (digest?: string): Promise<string | undefined> =>
      digest && this.transforms.whyLacking(view.record.name, digest);
    const generations: Generation[] = [];
    for (const one of generationsOf(view))
      if (!one.frozen && (await whyLacking(codeOf(one.plan)))) generations.push(one);
    const cause = await whyLacking(view.record.definition.transform?.digest);
    this.lackingSince = cause ? (this.lackingSince ?? performance.now()) : undefined;
    const lasts = performance.now() - (this.lackingSince ?? Infinity) > GRACE_MS;
    return { generations, wanted: cause ? { cause, lasts } : undefined };
  }
}
