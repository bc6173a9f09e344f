import { storageOf } from '../catalog/storage-changes.js';
import { SCHEMAS_AT_ONCE } from '../catalog/tenants/census.js';
import { FIRST_LOAD } from '../load/index-view.js';
import { newlyPublished } from '../load/open-writers.js';
import type { RebuildParts } from '../load/parts.js';
import { partOf } from '../state/parts.js';
import { anyDrift } from '../state/repairs.js';
import type { Tenant } from '../state/stored.js';
import { retrier } from '../support/retry.js';
import { coalesced } from '../support/serial.js';
import { examine, type Finding, type Sighting } from './examine.js';
import { recordOf } from './records.js';
import type { Keeping, Register } from './register.js';
import { backoffMs } from '../support/time.js';

/** After a repair that has failed, or an alias that was refused. */
export const AGAIN_MS = 5000;
const AT_ONCE = 0;

/** Brings the tenants' records up to the census, some at a time. */
export class Recorder {
  /** By tenant: unless its mark moves, it is examined again at that time, and no sooner. */
  private readonly retries = new Map<string, { mark: string; at: number; hasFailed?: boolean; tries?: number }>();
  /** It rejects only when the signal has fired. */
  readonly record = coalesced(() =>
    retrier(this.parts.health, 'census', this.keeping.generation(), this.signal, () => true)(() => this.recordDue()),
  );

  constructor(
    private readonly parts: RebuildParts,
    private readonly register: Register,
    private readonly keeping: Keeping,
    private readonly signal: AbortSignal,
  ) {
    // The term before may have given up on one, or had no --setup.
    for (const { name, state, found } of register.tenants.all)
      if (state === 'broken') this.retries.set(name, { mark: found.mark, at: AT_ONCE });
  }

  /** Whether its record says what the last look has found. */
  isCurrent({ name, state, found }: Tenant): boolean {
    const seen = this.keeping.census().seen.get(name);
    return state !== 'gone' && found.mark === seen?.mark && this.retries.get(name)?.at !== AT_ONCE;
  }

  /** Its work has failed although the catalog shows no cause, so only time can tell whether that has passed. */
  giveUp({ name, found: { mark } }: Tenant, problem: string): Promise<void> {
    return this.register.change([name], (tenant) => {
      if (tenant?.state !== 'followed' || tenant.found.mark !== mark) return tenant;
      this.retries.set(name, { mark, at: performance.now() + AGAIN_MS, hasFailed: true });
      return { ...tenant, state: 'broken', problem };
    });
  }

  private async recordDue(): Promise<void> {
    for (;;) {
      this.signal.throwIfAborted();
      const { seen } = this.keeping.census();
      const gone = this.register.tenants.all.filter(({ name, state }) => state !== 'gone' && !seen.has(name));
      await this.register.change(
        gone.map(({ name }) => name),
        (tenant) => tenant && { ...tenant, state: 'gone' },
      );
      const sightings = this.keeping.generation().frozen ? [] : this.unrecorded();
      if (sightings.length === 0) return;
      const findings = await examine(this.parts, this.keeping.generation().plan, sightings, (schema) =>
        seen.has(schema),
      );
      const recorded = new Map(sightings.map((sighting) => [sighting.name, sighting]));
      await this.register.change([...findings.keys()], (before, name) => {
        const [sighting, finding] = [recorded.get(name), findings.get(name)];
        return sighting && finding && before?.state !== 'gone' ? this.recordOf(before, sighting, finding) : before;
      });
      for (const { name, mark } of sightings) {
        const tries = (this.retries.get(name)?.tries ?? 0) + 1;
        if (findings.has(name)) this.retries.delete(name);
        else this.retries.set(name, { mark, at: performance.now() + backoffMs(tries + 1), tries });
      }
      this.keeping.onChange();
    }
  }

  private unrecorded(): Sighting[] {
    const sightings: Sighting[] = [];
    const now = performance.now();
    for (const { kind, mark, ...schema } of this.keeping.census().seen.values()) {
      const [tenant, retry] = [this.register.tenants.get(schema.name), this.retries.get(schema.name)];
      const isDue = retry && retry.mark === mark ? now >= retry.at : tenant?.found.mark !== mark;
      if (!isDue || !mark || !kind?.verdict || tenant?.state === 'gone') continue;
      sightings.push({ ...schema, mark, verdict: kind.verdict, wasFollowed: !!tenant?.found.storage });
      if (sightings.length === SCHEMAS_AT_ONCE) break;
    }
    return sightings;
  }

  private recordOf(before: Tenant | undefined, sighting: Sighting, finding: Finding): Tenant {
    const generation = this.keeping.generation();
    const { live } = this.keeping.view();
    const isFirst = !before?.found.storage;
    const isServed = live?.tenants?.get(sighting.name)?.loaded === true;
    const served = isFirst && live && (partOf(live, sighting.name) ?? live);
    const isCarried = served && !served.frozen && !live.tenants?.get(sighting.name)?.drift;
    const storage = { ...generation.storage, ...(finding.problem === undefined && storageOf(finding.tables)) };
    const load = {
      ...anyDrift(isFirst ? FIRST_LOAD : 'it fits again'),
      // A schema of this name may have left some behind.
      strays: !isFirst || generation.phase === 'live',
      unpublished: newlyPublished(storage, isCarried ? served : undefined),
    };
    // One that the live index has is red although it has never fitted this generation.
    const judged = finding.problem !== undefined && isServed ? { ...finding, isRed: true } : finding;
    const record = recordOf(generation.plan, before, sighting, judged, load);
    // A repair that has failed is red until it has passed.
    const retry = this.retries.get(sighting.name);
    return before && retry?.hasFailed && retry.mark === sighting.mark
      ? { ...record, problem: record.problem ?? before.problem }
      : record;
  }
}
