import { storageOf } from '../catalog/storage-changes.js';
import type { FittingResolution } from '../catalog/finding.js';
import { CatalogWatch } from '../catalog/watch.js';
import { Poolings } from '../embed/poolings.js';
import { FIRST_LOAD, generationsOf, rebuildReason, viewOf, type IndexView } from '../load/index-view.js';
import { planChanges } from '../mapping/plan/plan-changes.js';
import { shapeOf } from '../mapping/plan/shape.js';
import { adjustments } from '../mapping/plan/settings.js';
import type { Definition } from '../mapping/read/definition.js';
import { DELETED } from '../search/errors.js';
import { driftsOf, type Generation } from '../state/generations.js';
import { readIndexes, type IndexRecord } from '../state/indexes.js';
import { storedVersion } from '../state/migrations.js';
import { merged } from '../state/repairs.js';
import { canonicalJson } from '../support/collections.js';
import { UsageError } from '../support/errors.js';
import { storedGenerations } from './compile-mappings.js';
import { loadSize, type LoadSize, tenantsLoadSize } from './load-size.js';
import type { Runtime } from './runtime.js';
import { fitOf, planFor } from '../mapping/plan/tenant-plan.js';

/** What a start would do to one index. The numbers are of what it would build. */
export interface Forecast extends LoadSize {
  index: string;
  change: 'none' | 'new' | 'settings' | 'rebuild' | 'no file';
  reason: string;
  /** Why it would also be repaired in place. */
  repair?: string;
}

const NOTHING: LoadSize = { documents: 0, texts: 0, isEstimate: false };
const NO_FILE = 'no mapping file has it, and it is followed until "aftercommit drop"';

/** What is changed on the live index, as it alters no document. */
function adjusted({ plan, definition: before }: Generation, now: Definition): string[] {
  const keys = (['aliases', 'onError', 'recompute'] as const).filter(
    (key) => canonicalJson([before[key]]) !== canonicalJson([now[key]]),
  );
  return [...Object.keys(adjustments(plan.settings, now.settings)), ...keys];
}

/** It asks the leader's own judges, with the files in place of the stored mappings, and changes nothing. */
export class Forecaster {
  private readonly catalog: CatalogWatch;

  constructor(
    private readonly runtime: Runtime,
    private readonly asksSearch: boolean,
  ) {
    const { pool, config } = runtime;
    const poolings = asksSearch ? runtime.poolings : new Poolings(config.embeddings, false);
    this.catalog = new CatalogWatch(pool, config.name, poolings, 'assumed');
  }

  async all(definitions: Definition[]): Promise<Forecast[]> {
    const { store } = this.runtime;
    const records = (await storedVersion(store)) > 0 ? await readIndexes(store) : [];
    const generations = await storedGenerations(store);
    const forecasts: Forecast[] = [];
    for (const definition of definitions) {
      const { index } = definition;
      const stored = records.find(({ name }) => name === index);
      const record = { name: index, request: null, ...stored, definition } as IndexRecord;
      forecasts.push({ index, ...NOTHING, ...(await this.of(viewOf(record, generations))) });
    }
    for (const { name } of records.filter(({ name }) => !definitions.some(({ index }) => index === name)))
      forecasts.push({ index: name, change: 'no file', reason: NO_FILE, ...NOTHING });
    return forecasts;
  }

  private async of(view: IndexView): Promise<Pick<Forecast, 'change' | 'reason'> & Partial<Forecast>> {
    const { record, live } = view;
    const target = await this.catalog.target(record.definition, generationsOf(view));
    if (target.problem !== undefined && target.lacksTenants === 'any' && !live)
      return { change: 'new', reason: 'it waits for its first tenant' };
    if (target.problem !== undefined) throw new UsageError(`Index "${record.name}": ${target.problem}`);
    if (!live) return { change: 'new', reason: FIRST_LOAD, ...(await this.sizeOf(view, target)) };

    const finding = await this.catalog.finding(live);
    const damage = finding.problem ?? finding.cause ?? ((await this.isDeleted(live)) ? DELETED : null);
    const reason = rebuildReason({ ...view, live: { ...live, stale: live.stale ?? damage } }, target.shape);
    if (reason) {
      const changes = shapeOf(live.plan) === target.shape ? [] : planChanges(live.plan, target.plan);
      const why = changes.length > 0 ? `${reason}: ${changes.join(', ')}` : reason;
      return { change: 'rebuild', reason: why, ...(await this.sizeOf(view, target)) };
    }
    const drifts = [...driftsOf(live), ...('drifts' in finding ? finding.drifts : [])];
    const repair = drifts.length > 0 ? merged(drifts).reason : undefined;
    const keys = adjusted(live, record.definition);
    if (keys.length > 0) return { change: 'settings', reason: `changed in place: ${keys.join(', ')}`, repair };
    return { change: 'none', reason: 'it is built from this mapping', repair };
  }

  private async isDeleted({ physical }: Generation): Promise<boolean> {
    return this.asksSearch && !(await this.runtime.search.findIndex(physical));
  }

  private async sizeOf(view: IndexView, { plan, tables }: FittingResolution): Promise<LoadSize> {
    const { embeddings, ownership } = this.runtime;
    const vectors = this.asksSearch ? embeddings.of(plan.index, ownership.alias(plan.index)) : undefined;
    const census = await this.catalog.census(view.record.definition, generationsOf(view));
    if (!census) return loadSize(this.runtime, { plan, storage: storageOf(tables) }, vectors);
    const fit = fitOf(plan);
    const fitting = [...census.verdicts].flatMap(([verdict, tenants]) =>
      !verdict.problem && verdict.fit === fit ? tenants : [],
    );
    return tenantsLoadSize(
      this.runtime,
      fitting.map(({ name }) => planFor(plan, name)),
      vectors,
    );
  }
}
