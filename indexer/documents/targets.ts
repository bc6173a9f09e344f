import { documentId, type Naming } from '../mapping/plan/document-id.js';
import { type Key, usualRouting } from '../mapping/plan/plan.js';
import { DEFAULT_ROUTING, type Address } from '../search/server.js';
import type { Roots } from './job.js';
import { PAGE_BYTES } from './page-room.js';

/** A document that a job has yet to make right. Where ids are listed, it is a key, and has a target for each of its documents. */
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
  /** Of such a key, by id. They last from page to page, as one may not hold them all. */
  documents?: Map<string, Target>;
  /** Of one of those: whether the job is done with it. */
  isSettled?: boolean;
  /** It is not to be compared. */
  mustBeWritten?: boolean;
}

/** Most targets share these. */
const NO_ROUTING: readonly string[] = [];
const ONLY_DEFAULT: readonly string[] = [DEFAULT_ROUTING];

export function addRouting(target: Target, routing: string): void {
  if (target.routings.includes(routing)) return;
  const isUsual = target.routings.length === 0 && routing === DEFAULT_ROUTING;
  target.routings = isUsual ? ONLY_DEFAULT : [...target.routings, routing];
}

export function documentOf(key: Target, id: string): Target {
  key.documents ??= new Map();
  let document = key.documents.get(id);
  if (!document)
    key.documents.set(id, (document = { id, key: key.key, routings: [], source: key.source, isSettled: false }));
  return document;
}

export function unsettledOf({ documents }: Target): Target[] {
  return [...(documents?.values() ?? [])].filter(({ isSettled }) => !isSettled);
}

export function settledIdsOf(keys: Target[]): string[] {
  return keys.flatMap(({ documents }) =>
    [...(documents?.values() ?? [])].filter(({ isSettled }) => isSettled).map(({ id }) => id),
  );
}

/** What is left of a job, by id. */
export class Targets extends Map<string, Target> {
  constructor(private readonly naming: Naming) {
    super();
  }

  addAll(roots: Roots, source?: number): void {
    const routings = new Map(roots.routings);
    const usual = [usualRouting(this.naming)];
    for (const key of roots.changed) {
      const target = this.add(key, source);
      for (const routing of routings.get(target.id) ?? usual) addRouting(target, routing);
    }
    for (const key of roots.found) this.add(key, source);
    for (const [name, copies] of roots.copies ?? []) {
      const key = this.get(name);
      if (key) for (const { id, routing } of copies) addRouting(documentOf(key, id), routing);
    }
  }

  /** Takes a document out, or with `isSettled` false puts it back. */
  settle(document: Target, isSettled = true): void {
    if (this.naming.listedId) document.isSettled = isSettled;
    else if (isSettled) this.delete(document.id);
    else this.set(document.id, document);
  }

  /** Adds a document that other targets hold. */
  adopt(document: Target): void {
    if (!this.naming.listedId) this.set(document.id, document);
    else documentOf(this.add(document.key), document.id).routings = document.routings;
  }

  add(key: Key, source?: number): Target {
    const id = documentId(this.naming, key);
    let target = this.get(id);
    if (!target) this.set(id, (target = { id, key, routings: NO_ROUTING, source }));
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
    const copiesOf = (key: Target): Address[] =>
      unsettledOf(key).flatMap(({ id, routings }) => routings.map((routing) => ({ id, routing })));
    return {
      copies: this.naming.listedId && all.filter(({ documents }) => documents).map((key) => [key.id, copiesOf(key)]),
      changed: changed.map(({ key }) => key),
      routings: changed.filter(({ routings }) => routings.some(Boolean)).map(({ id, routings }) => [id, [...routings]]),
      found: all.filter(({ routings }) => routings.length === 0).map(({ key }) => key),
    };
  }
}
