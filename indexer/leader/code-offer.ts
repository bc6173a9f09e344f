import { codeOf, trackOf } from '../mapping/plan/shape.js';
import type { Definition } from '../mapping/read/definition.js';
import { generationsOf, type IndexView } from '../load/index-view.js';
import { StoredViews } from '../load/stored-views.js';
import type { Generation } from '../state/generations.js';
import { storedVersion } from '../state/migrations.js';
import { showDigest, someoneHasCode } from '../state/presence.js';
import type { Store } from '../state/store.js';
import type { Transforms } from '../transform/transforms.js';

const LOOK_EVERY_MS = 1000;

function codeIn(definitions: Definition[]): [digest: string, index: string][] {
  return definitions.flatMap(({ index, transform }) => (transform ? [[transform.digest, index]] : []));
}

/** Tells the other processes which transforms this one can run, by locks on its presence. */
export class CodeOffer {
  private readonly offered = new Set<string>();
  /** The digests that the stored mappings name. */
  private wanted: string[] = [];
  private generations: Generation[] = [];
  private readonly stored: StoredViews;
  private renewedAt = -Infinity;

  /** `own` are offered before any other process asks for them. */
  constructor(
    private readonly presence: Store,
    private readonly transforms: Transforms,
    private readonly own: Definition[] = [],
  ) {
    this.stored = new StoredViews(presence);
  }

  /** Those whose jobs this process can do. */
  get tracks(): string[] {
    return this.generations.flatMap(({ plan }) => {
      const digest = codeOf(plan);
      return digest === undefined || this.offered.has(digest) ? (trackOf(plan) ?? []) : [];
    });
  }

  /** A leader gives the indexes as its last pass read them, so that offering code costs it no query. */
  async renew(known: IndexView[] = []): Promise<void> {
    const { presence, offered } = this;
    if (performance.now() - this.renewedAt < LOOK_EVERY_MS / 2) return;
    this.renewedAt = performance.now();
    const views = known.length > 0 ? known : await this.readViews();
    // An index without a file does not decide who leads, as no process may have its code.
    const wanted = codeIn(views.flatMap(({ record }) => (record.fileless ? [] : record.definition)));
    this.generations = views.flatMap(generationsOf).filter(({ frozen }) => !frozen);
    this.wanted = wanted.map(([digest]) => digest);

    const needed = new Map(codeIn([...views.map(({ record }) => record.definition), ...this.own]));
    for (const { index, plan } of this.generations) {
      const digest = codeOf(plan);
      if (digest !== undefined) needed.set(digest, index);
    }
    for (const digest of new Set([...needed.keys(), ...offered])) {
      const index = needed.get(digest);
      const has = index !== undefined && !(await this.transforms.whyLacking(index, digest));
      if (has === offered.has(digest)) continue;
      await showDigest(presence, digest, { has });
      if (has) offered.add(digest);
      else offered.delete(digest);
    }
  }

  /** Only one that has all the code is preferred, so two that each lack some never wait for each other. */
  async shouldLeaveLead(known?: IndexView[]): Promise<boolean> {
    await this.renew(known);
    if (this.wanted.every((digest) => this.offered.has(digest))) return false;
    return someoneHasCode(this.presence, 'standby', this.wanted);
  }

  /** For a leader that runs no jobs itself: the indexes whose jobs nobody takes. */
  async lackingOnWorkers(): Promise<string[]> {
    const lacking = new Set<string>();
    for (const { index, plan } of this.generations) {
      const digest = codeOf(plan);
      if (digest && !(await someoneHasCode(this.presence, 'worker', [digest]))) lacking.add(index);
    }
    return [...lacking];
  }

  private async readViews(): Promise<IndexView[]> {
    if ((await storedVersion(this.presence.prepared)) === 0) return [];
    await this.stored.refresh();
    return this.stored.views;
  }
}
