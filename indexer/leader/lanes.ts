import type { Router } from '../capture/router.js';
import { Lane, type LaneParts } from '../dispatch/lane.js';
import type { Generation } from '../state/generations.js';

/** Keeps one lane for each followed generation, and the router pointed at them. */
export class Lanes {
  private readonly lanes = new Map<string, Lane>();
  private routed = '';

  constructor(
    private readonly parts: LaneParts,
    private readonly router: Router,
  ) {}

  get waitingJobs(): number {
    return [...this.lanes.values()].reduce((sum, lane) => sum + lane.waitingJobs, 0);
  }

  follow(generations: Generation[]): void {
    const members = generations.map(({ id, frozen, storage }) => [
      id,
      frozen,
      Object.values(storage).map((table) => Object.keys(table.members)),
    ]);
    if (JSON.stringify(members) === this.routed) return;
    this.routed = JSON.stringify(members);
    for (const [id, lane] of this.lanes) {
      if (generations.some((generation) => generation.id === id && generation.frozen === lane.generation.frozen))
        continue;
      lane.drop();
      this.lanes.delete(id);
    }
    this.router.follow(
      generations.map((generation) => {
        const dirty = this.lanes.get(generation.id) ?? new Lane(this.parts, generation);
        this.lanes.set(generation.id, dirty);
        return { generation, dirty };
      }),
    );
  }
}
