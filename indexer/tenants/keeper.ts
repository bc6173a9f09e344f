// This folder follows each tenant of a mapping by itself: sets it up, loads and repairs it, gives it its aliases, and removes it.
import { SCHEMAS_AT_ONCE, type Census } from '../catalog/tenants/census.js';
import type { TenantTrouble } from '../client/types.js';
import { FIRST_LOAD, type IndexView } from '../load/index-view.js';
import { newlyPublished } from '../load/open-writers.js';
import type { KeptTenants, RebuildParts } from '../load/parts.js';
import { storageOf } from '../catalog/storage-changes.js';
import type { Aliases, FoundIndex } from '../search/server.js';
import type { Generation } from '../state/generations.js';
import { partOf, partsOf } from '../state/parts.js';
import { anyDrift } from '../state/repairs.js';
import type { Drift, Tenant } from '../state/stored.js';
import { troubleOf, type Tenants } from '../state/tenants.js';
import { ignoredAs } from '../support/bugs.js';
import { canonicalJson, unique } from '../support/collections.js';
import { fieldsOf } from '../support/log.js';
import { retryWhile } from '../support/retry.js';
import { coalesced } from '../support/serial.js';
import { childController, testable } from '../support/time.js';
import { TenantAliases, type Naming } from './aliases.js';
import { examine, type Finding, type Sighting } from './examine.js';
import { recordOf, withDrifts } from './records.js';
import { Register } from './register.js';
import { TenantWorkers } from './workers.js';

/** After a step of set-up that got no lock, a repair that has failed, or an alias that was refused. */
const AGAIN_MS = testable('TENANT_AGAIN_MS', 5000);

const AT_ONCE = 0;

export interface KeeperHooks {
  view(): IndexView;
  /** Resolves after a pass that began after the call, and has looked at these tenants. */
  reconcile(tenants: string[]): Promise<void>;
  onChange(): void;
}

/** Makes one generation's tenants what the census says. Its work goes on between passes, as there may be thousands. */
export class TenantKeeper implements KeptTenants {
  private readonly ending: AbortController;
  private readonly register: Register;
  private readonly workers: TenantWorkers;
  private aliases: TenantAliases;
  /** By tenant: unless its mark moves, it is examined again at that time, and no sooner. */
  private readonly retries = new Map<string, { mark: string; at: number; hasFailed?: boolean }>();
  private aliasesAgainAt = 0;
  private isSweeping = false;
  /** The last pass found its index, under our claim. */
  private mayWrite = false;
  private readonly recordAll = coalesced(() => {
    const { parts, generation, ending } = this;
    return retryWhile(
      () => true,
      parts.health,
      `census ${generation.id}`,
      ending.signal,
      () => this.recordDue(),
      fieldsOf(generation),
    );
  });

  constructor(
    private readonly parts: RebuildParts,
    private readonly hooks: KeeperHooks,
    private generation: Generation,
    private readonly tenants: Tenants,
    private census: Census,
  ) {
    this.ending = childController(parts.signal);
    this.aliases = new TenantAliases(parts.ownership.search, generation, parts.ownership.prefix);
    // The term before may have given up on one, or had no --setup.
    for (const { name, state, found } of tenants.all)
      if (state === 'broken') this.retries.set(name, { mark: found.mark, at: AT_ONCE });
    this.register = new Register(parts, generation, tenants, () => this.changed());
    const keeping = {
      generation: () => this.generation,
      mayWrite: () => this.mayWrite,
      view: () => hooks.view(),
      look: (name: string) => hooks.reconcile([name]).then(this.recordAll),
      giveUp: (name: string, problem: string) => this.giveUp(name, problem),
    };
    this.workers = new TenantWorkers(parts, this.register, keeping, this.ending.signal);
  }

  get progress(): KeptTenants['progress'] {
    const { done, total, written } = this.workers.progress;
    const loaded = this.tenants.all.filter((tenant) => tenant.loaded).length;
    return { done, written, total: Math.max(total, Math.round((done * this.census.seen.size) / (loaded + 1))) };
  }

  get isIdle(): boolean {
    return this.names.every((name) => this.isSettled(name) && !this.isDrifting(name));
  }

  get lacking(): TenantTrouble[] {
    const { live, record } = this.hooks.view();
    // An index that takes no documents does more harm by staying.
    if (!live?.tenants || live.id === this.generation.id || live.frozen || record.request?.force) return [];
    return this.tenants.all.flatMap((tenant) => {
      const trouble = this.isSettled(tenant.name) && troubleOf(tenant);
      return trouble && live.tenants?.get(tenant.name)?.loaded ? [{ ...trouble, state: 'broken' as const }] : [];
    });
  }

  /** Whether a wait for these tenants, or all, has its answer. */
  areSettled(names?: string[] | null): boolean {
    return (names ?? this.names).every((name) => this.isSettled(name));
  }

  /** One that is pending is trouble only to whoever asks for it. */
  trouble(names?: string[] | null): TenantTrouble[] {
    const asked = this.tenants.all.filter(({ name }) => names?.includes(name) ?? true);
    return asked.flatMap((tenant) => troubleOf(tenant) ?? []).filter(({ state }) => names ?? state === 'broken');
  }

  /** For each pass. It alone changes aliases, so that no swap comes between. */
  async pass(generation: Generation, census: Census, index?: FoundIndex): Promise<void> {
    const { search, prefix } = this.parts.ownership;
    Object.assign(this, {
      generation,
      census,
      mayWrite: !!index,
      aliases: new TenantAliases(search, generation, prefix),
    });
    this.recordAll().catch(ignoredAs('it is over'));
    if (generation.phase === 'live' && index) await this.matchAliases(index);
    if (generation.phase === 'live' && !this.isSweeping) {
      this.isSweeping = true;
      void this.parts.following.removals.keepSweeping(() => this.frozenParts, this.ending.signal);
    }
    this.workers.startDue();
  }

  stop(): void {
    this.ending.abort();
  }

  drift(name: string, drift: Drift): Promise<void> {
    return this.addDrift([name], drift);
  }

  driftAll(drift: Drift): Promise<void> {
    return this.addDrift(
      this.tenants.all.map(({ name }) => name),
      drift,
    );
  }

  async aliasesAtSwap(): Promise<Aliases> {
    const { live } = this.hooks.view();
    const known = await this.parts.ownership.search.findIndexes(
      this.generation.physical,
      ...(live ? [live.physical] : []),
    );
    const { namings, aliases } = await this.aliases.plan(this.tenants.all, known);
    await this.recordNamings(namings);
    return Object.fromEntries([...aliases.values()].flatMap((own) => Object.entries(own)));
  }

  private get names(): string[] {
    return unique([...this.census.seen.keys(), ...this.tenants.all.map(({ name }) => name)]);
  }

  private get frozenParts(): Generation[] {
    const { generation } = this;
    if (!this.mayWrite || generation.swapping) return [];
    if (generation.frozen) return partsOf(generation);
    return this.tenants.all.flatMap(({ name, state }) => (state === 'broken' && partOf(generation, name)) || []);
  }

  private isDrifting(name: string): boolean {
    const tenant = this.tenants.get(name);
    return !!tenant?.drift && !tenant.problem;
  }

  private isSettled(name: string): boolean {
    const [seen, tenant] = [this.census.seen.get(name), this.tenants.get(name)];
    if (!seen || !tenant) return !seen && !tenant;
    if (tenant.state === 'gone' || tenant.found.mark !== seen.mark) return false;
    if (troubleOf(tenant)) return this.retries.get(name)?.at !== AT_ONCE;
    return (
      (!tenant.drift || !!tenant.drift.unawaited) && (this.generation.phase !== 'live' || this.aliases.areRight(tenant))
    );
  }

  private changed(): void {
    const { generation, aliases } = this;
    this.workers.startDue();
    this.hooks.onChange();
    this.recordAll().catch(ignoredAs('it is over'));
    const awaitsPass = (tenant: Tenant): boolean =>
      !tenant.aliasProblem && tenant.aliases?.of !== '' && !aliases.areRight(tenant);
    if (generation.phase === 'live' && this.tenants.all.some(awaitsPass))
      this.hooks.reconcile([]).catch(ignoredAs('a pass is made each second'));
  }

  private addDrift(names: string[], drift: Drift): Promise<void> {
    return this.register.change(names, (tenant) => {
      const next = tenant?.found.storage && withDrifts(tenant, [drift]);
      // One that is waiting already is not added again.
      const isNews =
        !next ||
        this.workers.isAtWork(tenant.name) ||
        canonicalJson(next.drift) !== canonicalJson(tenant.drift) ||
        tenant.checkpoint;
      return isNews ? next : tenant;
    });
  }

  private giveUp(name: string, problem: string): Promise<void> {
    this.retries.set(name, {
      mark: this.tenants.get(name)?.found.mark ?? '',
      at: performance.now() + AGAIN_MS,
      hasFailed: true,
    });
    return this.register.change([name], (tenant) =>
      tenant?.state === 'followed' ? { ...tenant, state: 'broken', problem } : tenant,
    );
  }

  private async matchAliases(index: FoundIndex): Promise<void> {
    const mayRetry = performance.now() >= this.aliasesAgainAt;
    const due = this.tenants.all.filter((one) => !this.aliases.areRight(one, index) && (mayRetry || !one.aliasProblem));
    if (due.some(({ aliasProblem }) => aliasProblem)) this.aliasesAgainAt = performance.now() + AGAIN_MS;
    if (due.length > 0) await this.aliases.match(due, (namings) => this.recordNamings(namings));
  }

  private recordNamings(namings: Naming[]): Promise<void> {
    const byName = new Map(namings.map((one) => [one.name, one]));
    return this.register.change([...byName.keys()], (tenant, name) => tenant && { ...tenant, ...byName.get(name) });
  }

  /** Brings the records up to the census. */
  private async recordDue(): Promise<void> {
    for (;;) {
      this.ending.signal.throwIfAborted();
      const { seen } = this.census;
      const gone = this.tenants.all.filter(({ name, state }) => state !== 'gone' && !seen.has(name));
      await this.register.change(
        gone.map(({ name }) => name),
        (tenant) => tenant && { ...tenant, state: 'gone' },
      );
      const sightings = this.generation.frozen ? [] : this.unrecorded();
      if (sightings.length === 0) return;
      const findings = await examine(this.parts, this.generation.plan, sightings, (schema) => seen.has(schema));
      const recorded = new Map(sightings.map((sighting) => [sighting.name, sighting]));
      await this.register.change([...findings.keys()], (before, name) => {
        const [sighting, finding] = [recorded.get(name), findings.get(name)];
        return sighting && finding && before?.state !== 'gone' ? this.recordOf(before, sighting, finding) : before;
      });
      for (const { name, mark } of sightings) {
        if (findings.has(name)) this.retries.delete(name);
        else this.retries.set(name, { mark, at: performance.now() + AGAIN_MS });
      }
      this.hooks.onChange();
    }
  }

  private unrecorded(): Sighting[] {
    const sightings: Sighting[] = [];
    const now = performance.now();
    for (const { kind, mark, ...schema } of this.census.seen.values()) {
      const [tenant, retry] = [this.tenants.get(schema.name), this.retries.get(schema.name)];
      const isDue = retry && retry.mark === mark ? now >= retry.at : tenant?.found.mark !== mark;
      if (!isDue || !mark || !kind?.verdict || tenant?.state === 'gone') continue;
      if (
        sightings.push({ ...schema, mark, verdict: kind.verdict, wasFollowed: !!tenant?.found.storage }) ===
        SCHEMAS_AT_ONCE
      )
        break;
    }
    return sightings;
  }

  private recordOf(before: Tenant | undefined, sighting: Sighting, finding: Finding): Tenant {
    const { generation } = this;
    const { live } = this.hooks.view();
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
