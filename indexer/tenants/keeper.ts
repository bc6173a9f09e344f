// This folder follows each tenant of a mapping by itself: sets it up, loads and repairs it, gives it its aliases, and removes it.
import type { Census } from '../catalog/tenants/census.js';
import type { TenantTrouble } from '../client/types.js';
import type { KeptTenants, RebuildParts } from '../load/parts.js';
import type { Aliases, FoundIndex } from '../search/server.js';
import type { Generation } from '../state/generations.js';
import { partOf, partsOf } from '../state/parts.js';
import type { Drift, Tenant } from '../state/stored.js';
import { troubleOf, type Tenants } from '../state/tenants.js';
import { ignoredAs } from '../support/bugs.js';
import { canonicalJson, unique } from '../support/collections.js';
import { childController } from '../support/time.js';
import { TenantAliases, type Naming } from './aliases.js';
import { AGAIN_MS, Recorder } from './recorder.js';
import { withDrifts } from './records.js';
import { Register, type Keeping } from './register.js';
import { TenantWorkers } from './workers.js';

export type KeeperHooks = Pick<Keeping, 'view' | 'reconcile' | 'onChange'>;

/** Makes one generation's tenants what the census says. Its work goes on between passes, as there may be thousands. */
export class TenantKeeper implements KeptTenants {
  private readonly ending: AbortController;
  private readonly register: Register;
  private readonly recorder: Recorder;
  private readonly workers: TenantWorkers;
  private aliases: TenantAliases;
  private aliasesAgainAt = 0;
  private isSweeping = false;
  /** The last pass found its index, under our claim. */
  private mayWrite = false;

  constructor(
    private readonly parts: RebuildParts,
    private readonly hooks: KeeperHooks,
    private generation: Generation,
    private readonly tenants: Tenants,
    private census: Census,
  ) {
    this.ending = childController(parts.signal);
    this.aliases = new TenantAliases(parts.ownership.search, generation, parts.ownership.prefix);
    const { signal } = this.ending;
    const keeping = {
      ...hooks,
      generation: () => this.generation,
      census: () => this.census,
      mayWrite: () => this.mayWrite,
    };
    this.register = new Register(parts, generation, tenants, () => this.changed());
    this.recorder = new Recorder(parts, this.register, keeping, signal);
    this.workers = new TenantWorkers(parts, this.register, this.recorder, keeping, signal);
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
    this.recorder.record().catch(ignoredAs('it is over'));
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
    const tenant = this.tenants.get(name);
    if (!tenant) return !this.census.seen.has(name);
    if (!this.recorder.isCurrent(tenant)) return false;
    if (troubleOf(tenant)) return true;
    return (
      (!tenant.drift || !!tenant.drift.unawaited) && (this.generation.phase !== 'live' || this.aliases.areRight(tenant))
    );
  }

  private changed(): void {
    const { generation, aliases } = this;
    this.workers.startDue();
    this.hooks.onChange();
    this.recorder.record().catch(ignoredAs('it is over'));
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
}
