import type { TenantTrouble } from '../client/types.js';
import { generationsOf, type IndexView } from '../load/index-view.js';
import type { RebuildParts } from '../load/parts.js';
import type { Generation } from '../state/generations.js';
import { Failure } from '../support/errors.js';
import { TenantKeeper, type KeeperHooks } from '../tenants/keeper.js';
import type { Survey } from './observe.js';
import { takeOut } from '../support/collections.js';

/** Has a keeper for each generation with tenants, and says what they mean for a wait. */
export class TenantKeepers {
  private readonly keepers = new Map<string, TenantKeeper>();

  constructor(
    private readonly parts: RebuildParts,
    private readonly hooksOf: (index: string) => KeeperHooks,
  ) {}

  of({ id, index }: Generation): TenantKeeper {
    const keeper = this.keepers.get(id);
    if (!keeper) throw new Failure(`The tenants of "${index}" are not followed.`);
    return keeper;
  }

  has({ id }: Generation): boolean {
    return this.keepers.has(id);
  }

  /** Stops the keepers of all other generations. */
  keepOnly(generations: Generation[]): void {
    for (const keeper of takeOut(this.keepers, (id) => !generations.some((one) => one.id === id))) keeper.stop();
  }

  /** `survey` is left out while the search server cannot be asked, or the index is not ours. */
  async pass(view: IndexView, survey?: Survey): Promise<void> {
    const generations = generationsOf(view);
    for (const generation of generations) {
      const { id, index, physical, definition, tenants } = generation;
      const census = tenants && (await this.parts.catalog.census(definition, generations));
      if (!census) continue;
      const keeper =
        this.keepers.get(id) ?? new TenantKeeper(this.parts, this.hooksOf(index), generation, tenants, census);
      this.keepers.set(id, keeper);
      await keeper.pass(
        generation,
        census,
        survey && (survey.found.get(physical) ?? (await this.parts.ownership.search.findIndex(physical))),
      );
    }
  }

  /** Those that keep its successor from the swap, for as long as they do not fit. */
  holdingSwap({ building }: IndexView): TenantTrouble[] {
    return (building && this.keepers.get(building.id)?.lacking) ?? [];
  }

  /** A tenant in trouble is waited for if a successor is about to end that. */
  areSettled(view: IndexView, names?: string[] | null): boolean {
    const { live, building } = view;
    if (!live?.tenants) return true;
    const keeper = this.keepers.get(live.id);
    if (!keeper?.areSettled(names)) return false;
    return !building || keeper.trouble(names).length === 0 || this.holdingSwap(view).length > 0;
  }

  /** Among these tenants, or all. */
  trouble({ live }: IndexView, names?: string[] | null): TenantTrouble[] {
    return (live && this.keepers.get(live.id)?.trouble(names)) ?? [];
  }
}
