import type { Router } from '../capture/router.js';
import type { RowMemories } from '../capture/row-memories.js';
import { Lane, type LaneParts } from '../dispatch/lane.js';
import type { Generation } from '../state/generations.js';
import type { Followed } from '../capture/feeds.js';
import { takeOut } from '../support/collections.js';

/** Keeps one lane for each followed generation, and the router pointed at them. */
export class Lanes {
  private readonly lanes = new Map<string, Lane>();
  private routed = '';
  private followed: Followed[] = [];

  constructor(
    private readonly parts: LaneParts,
    private readonly router: Router,
    private readonly memories: RowMemories,
  ) {}

  get waitingJobs(): number {
    return [...this.lanes.values()].reduce((sum, lane) => sum + lane.waitingJobs, 0);
  }

  /** These tenants have come, gone, stopped or been given other tables. */
  refollow(generation: string, tenants: string[]): void {
    this.memories.forget(generation, tenants);
    this.router.follow(this.followed);
  }

  follow(generations: Generation[]): void {
    this.memories.follow(generations.filter(({ frozen }) => !frozen));
    const frozenById = new Map(generations.map(({ id, frozen }) => [id, frozen]));
    for (const lane of takeOut(this.lanes, (id, { generation }) => frozenById.get(id) !== generation.frozen))
      lane.drop();
    this.followed = generations.map((generation) => {
      const dirty = this.lanes.get(generation.id) ?? new Lane(this.parts, generation);
      dirty.generation = generation;
      this.lanes.set(generation.id, dirty);
      return { generation, dirty };
    });
    const routed = JSON.stringify(generations.map((one) => [one.id, one.frozen, this.memories.namesOf(one)]));
    if (routed !== this.routed) this.router.follow(this.followed);
    this.routed = routed;
  }
}
