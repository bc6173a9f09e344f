import { mirrorOfGenerations, type Generation } from '../state/generations.js';
import { mirrorOfIndexes, type IndexRecord } from '../state/indexes.js';
import type { Mirror } from '../state/mirror.js';
import type { Store } from '../state/store.js';
import { viewOf, type IndexView } from './index-view.js';
import { Tenants } from '../state/tenants.js';

/** The indexes as the state schema had them at their last refresh. */
export class StoredViews {
  private readonly records: Mirror<IndexRecord>;
  private readonly built: Mirror<Generation>;

  private withTenants: Generation[] = [];

  constructor(private readonly store: Store) {
    this.records = mirrorOfIndexes(store);
    this.built = mirrorOfGenerations(store);
  }

  get views(): IndexView[] {
    return this.records.rows.map((record) => viewOf(record, this.generations));
  }

  /** With the retired ones. */
  get generations(): Generation[] {
    return this.withTenants;
  }

  generationsOf(index: string): Generation[] {
    return this.generations.filter((one) => one.index === index);
  }

  /** An index that has been dropped keeps the record that it had. */
  viewOf(earlier: IndexRecord): IndexView {
    return viewOf(this.records.rows.find(({ name }) => name === earlier.name) ?? earlier, this.generations);
  }

  /** Of these indexes, or of all. */
  async refresh(indexes?: string[]): Promise<void> {
    await this.records.refresh(indexes);
    await this.built.refresh(indexes);
    for (const row of this.built.rows.filter(({ plan, tenants }) => plan.tenants && !tenants))
      row.tenants =
        this.withTenants.find(({ id }) => id === row.id)?.tenants ?? (await Tenants.read(this.store, row.id));
    this.withTenants = this.built.rows;
  }
}
