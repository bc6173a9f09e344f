import { codeOf, shapeOf, type Plan } from '../mapping/plan/plan.js';
import type { Generation } from '../state/generations.js';
import type { Transforms } from '../transform/transforms.js';
import type { Decision, Observation } from './decide.js';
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

/** What a transform is given. */
function inputOf(plan: Plan): string {
  return shapeOf({ ...plan, transform: undefined, embeds: undefined, mapping: undefined, settings: undefined });
}

/**
 * A live index whose code is gone goes on with the new code until the swap, if that expects the same documents. With other
 * fields, new code might let through what the old one hid, so the index then gets no more writes.
 */
export function whatCodeAllows({ missingCode, target, record, live }: Observation): Decision | undefined {
  const { wanted, generations: [generation] = [] } = missingCode ?? {};
  if (wanted && !wanted.lasts) return { state: 'paused', problem: record.problem };
  if (generation) {
    const successor = wanted || target.problem !== undefined ? undefined : target.plan;
    if (generation === live && successor?.transform && inputOf(successor) === inputOf(generation.plan))
      return { state: 'recoded', generation, digest: successor.transform };
    return { state: 'damaged', damage: { generation, reason: 'the code of its transform is gone', frozen: true } };
  }
  if (!wanted) return undefined;
  const reason = `on the leader, ${wanted.cause} Start "run" with the same files.`;
  return record.request && live && !live.stale ? { state: 'refused', reason } : { state: 'unfit', problem: reason };
}
