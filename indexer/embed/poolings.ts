import { join } from 'node:path';
import type { Plan } from '../mapping/plan/plan.js';
import type { Embed, Pooling } from '../mapping/read/definition.js';
import { messageOf } from '../support/errors.js';
import { log } from '../support/log.js';
import { findRuntime } from './local-provider.js';
import { OwnPooling } from './own-pooling.js';
import type { EmbeddingsConfig } from './provider.js';

const ASK_AGAIN_MS = 30_000;
const ADVICE = 'Set "pooling" to mean, cls or last, as its card says.';

type Finding = { pooling: Pooling } | { problem: string; askAgainAt: number };

/**
 * Writes each local model's pooling into a plan. So all vectors of a generation and its queries are of one kind, and another
 * kind is a rebuild. The mean is left out, as in the plans and the cache of earlier releases.
 */
export class Poolings {
  private readonly findings = new Map<string, Promise<Finding>>();

  /** A provider does its own pooling, so its models are not asked. */
  constructor(
    private readonly config: EmbeddingsConfig,
    private readonly asksModels = !config.url,
  ) {}

  /** Gives the problem instead, if a pooling is neither to be found out nor known from the index's `earlier` plans. */
  async complete(plan: Plan, earlier: Plan[]): Promise<Plan | { problem: string }> {
    const embeds: Embed[] = [];
    for (const embed of plan.embeds ?? []) {
      const before = earlier.flatMap((one) => one.embeds ?? []).filter(({ model }) => model === embed.model);
      const same = before.findLast(({ name }) => name === embed.name) ?? before.at(-1);
      let { pooling } = embed;
      if (!pooling && this.asksModels) {
        const finding = await this.findingOf(embed.model);
        if ('pooling' in finding) pooling = finding.pooling;
        else if (!same) return { problem: finding.problem };
      }
      pooling ??= same?.pooling;
      embeds.push({ ...embed, pooling: pooling === 'mean' ? undefined : pooling });
    }
    return { ...plan, embeds };
  }

  /** Only the first look is waited for, as all indexes wait with the caller. */
  private async findingOf(model: string): Promise<Finding> {
    if (!this.findings.has(model)) this.findings.set(model, this.find(model));
    const finding = await this.findings.get(model)!;
    if ('problem' in finding && performance.now() > finding.askAgainAt) {
      finding.askAgainAt = Infinity;
      void this.find(model, finding.problem).then((next) => this.findings.set(model, Promise.resolve(next)));
    }
    return finding;
  }

  private async find(model: string, reported?: string): Promise<Finding> {
    try {
      // By default, beside the runtime's own downloads.
      const cache = this.config.modelCache ?? join(findRuntime(), '..', '..', '.cache');
      const pooling = await new OwnPooling(join(cache, '.poolings')).of(model);
      if (!pooling) log.warn(`The model "${model}" does not say how it is pooled, so the mean is used. ${ADVICE}`);
      return { pooling: pooling ?? 'mean' };
    } catch (error) {
      const problem = `Cannot tell how the model "${model}" is pooled: ${messageOf(error).replace(/\.?(\n[^]*)?$/, '')}. ${ADVICE}`;
      if (problem !== reported) log.warn(problem);
      return { problem, askAgainAt: performance.now() + ASK_AGAIN_MS };
    }
  }
}

/** The cause of a rebuild, for two plans of one definition. */
export function poolingChange(before: Plan, now: Plan): string | undefined {
  const changed = now.embeds?.find(({ pooling }, at) => pooling !== before.embeds?.[at]?.pooling);
  return changed && `the model "${changed.model}" asks for ${changed.pooling ?? 'mean'} pooling`;
}
