import { documentId, type Naming } from '../mapping/plan/document-id.js';
import type { Key } from '../mapping/plan/plan.js';
import { DEFAULT_ROUTING } from '../search/server.js';
import type { Roots } from './job.js';
import { PAGE_BYTES } from './page-room.js';

/** A document that a job has yet to make right. */
export interface Target {
  id: string;
  key: Key;
  /** Where a copy may lie. Empty for a root that was only found by a query and that we have not written. */
  routings: readonly string[];
  /** The source whose change first led to it, unless that is the job's own. */
  source?: number;
  /** It has been recorded as a dead letter by this job, and is being looked at once more. */
  isDeadLetter?: boolean;
  /** Its size, if a page had no room for it. */
  bytes?: number;
}

export function addRouting(target: Target, routing: string): void {
  if (!target.routings.includes(routing)) target.routings = [...target.routings, routing];
}

/** What is left of a job, by id. */
export class Targets extends Map<string, Target> {
  constructor(private readonly naming: Naming) {
    super();
  }

  addAll(roots: Roots, source?: number): void {
    const routings = new Map(roots.routings);
    for (const key of roots.changed) {
      const target = this.add(key, source);
      for (const routing of routings.get(target.id) ?? [DEFAULT_ROUTING]) addRouting(target, routing);
    }
    for (const key of roots.found) this.add(key, source);
  }

  add(key: Key, source?: number): Target {
    const id = documentId(this.naming, key);
    let target = this.get(id);
    if (!target) this.set(id, (target = { id, key, routings: [], source }));
    return target;
  }

  /** At most so many, and no more than are known to fill a page. */
  first(count: number): Target[] {
    const targets: Target[] = [];
    let bytes = 0;
    for (const target of this.values()) {
      bytes += target.bytes ?? 0;
      if ((targets.length > 0 && bytes > PAGE_BYTES) || targets.push(target) >= count) break;
    }
    return targets;
  }

  asJob(): Roots {
    const all = [...this.values()];
    const changed = all.filter(({ routings }) => routings.length > 0);
    return {
      changed: changed.map(({ key }) => key),
      routings: changed.filter(({ routings }) => routings.some(Boolean)).map(({ id, routings }) => [id, [...routings]]),
      found: all.filter(({ routings }) => routings.length === 0).map(({ key }) => key),
    };
  }
}
