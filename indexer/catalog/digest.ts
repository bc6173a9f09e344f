import { hash } from 'node:crypto';
import type { Compilation } from '../mapping/check/compile.js';
import type { Definition } from '../mapping/read/definition.js';
import { documentsSql } from '../mapping/sql/document-sql.js';
import { queryOne, type Queryable } from '../postgres/sql.js';
import { PATH_SQL, readEntries, readTotal, type Asked } from './entries.js';
import { callsIn, namesIn, textsIn } from './names.js';
import { Reaches, type Reach, type Seeds } from './reach.js';

/** What has moved for a definition. With `storage`, its plan stands. */
export type Move = 'definitions' | 'storage';

/** What the last look found for one definition. */
export class Digest {
  readonly seeds: Seeds;
  reach: Reach;

  constructor(definition: Definition) {
    this.seeds = { texts: textsIn(definition), calls: [], ids: [] };
    this.reach = { names: new Set(this.seeds.texts.flatMap(namesIn)), ids: new Set(), definitions: '', storage: '' };
  }

  get isNew(): boolean {
    return this.reach.definitions === '';
  }

  record(own: Reach, common: Reach): Move | undefined {
    const before = this.reach;
    const [definitions, storage] = [hashOf(common.definitions, own.definitions), hashOf(common.storage, own.storage)];
    this.reach = { ...own, definitions, storage };
    if (definitions !== before.definitions) return 'definitions';
    return storage === before.storage ? undefined : 'storage';
  }
}

interface Reading extends Omit<Asked, 'empty' | 'tenants'> {
  found: Reaches;
  total: string;
}

function covers({ names, ids, found }: Reading, reach: Reach): boolean {
  return (
    [...reach.names].every((name) => names.has(name)) && [...reach.ids].every((oid) => ids.has(oid) || found.has(oid))
  );
}

/** Tells which definitions DDL, a grant or a time zone may have touched. While nothing has moved, one short row is read. */
export class Digests {
  /** New partitions that are not published, which cost nothing until they get rows. */
  readonly idlePartitions = new Set<number>();
  /** As in `Asked`. */
  tenants: string[] = [];
  /** Of all connections so far: they differ after an extension is created. */
  private readonly path = new Set<string>();
  private common?: Reach;
  /** The last reading for all, for as long as every digest agrees with it. */
  private whole?: Reading;

  /** With `isAll`, the digests are all that there are. */
  async look(db: Queryable, digests: Digest[], { isAll }: { isAll: boolean }): Promise<Map<Digest, Move>> {
    const moves = new Map<Digest, Move>();
    if (isAll && !digests.some(({ isNew }) => isNew) && (await this.isUnchanged(db))) return moves;
    const { reading, reaches } = await this.read(db, digests);
    for (const [at, digest] of digests.entries()) {
      const move = digest.record(reaches[at]!, reading.found.common);
      if (move) moves.set(digest, move);
    }
    if (isAll) this.whole = reading;
    else if (moves.size > 0) this.whole = undefined;
    return moves;
  }

  /** For a connection that is about to compile. */
  async learnPath(session: Queryable): Promise<void> {
    this.notePath((await queryOne<{ path: string }>(session, `SELECT ${PATH_SQL} AS path`)).path);
  }

  /** What the last reading has not covered counts as a change at the next look, so none is lost in between. */
  learn(digest: Digest, { plan, objects }: Pick<Compilation, 'plan' | 'objects'>): void {
    Object.assign(digest.seeds, { calls: callsIn(documentsSql(plan)), ids: objects });
    const { whole } = this;
    const reach = digest.isNew ? undefined : whole?.found.of(digest.seeds);
    if (whole && reach && covers(whole, reach)) digest.record(reach, whole.found.common);
    else this.whole = undefined;
  }

  private async isUnchanged(db: Queryable): Promise<boolean> {
    if (!this.whole) return false;
    const { total, path } = await readTotal(db, { ...this.whole, empty: this.idlePartitions, tenants: this.tenants });
    this.notePath(path);
    return total === this.whole?.total;
  }

  /** Asks again for whatever the answer leads to. So the digests come from one statement, which has seen all that they cover. */
  private async read(db: Queryable, digests: Digest[]): Promise<{ reading: Reading; reaches: Reach[] }> {
    const [names, ids] = [new Set(this.path), new Set<number>()];
    for (let reaches = digests.map(({ reach }) => reach); ;) {
      for (const reach of this.common ? [...reaches, this.common] : reaches) {
        for (const name of reach.names) names.add(name);
        for (const oid of reach.ids) ids.add(oid);
      }
      const entries = await readEntries(db, { names, ids, empty: this.idlePartitions, tenants: this.tenants });
      this.notePath(entries.path);
      const found = new Reaches(entries, this.path);
      const reading = { names, ids, found, total: entries.total };
      this.common = found.common;
      reaches = digests.map(({ seeds }) => found.of(seeds));
      if ([found.common, ...reaches].every((reach) => covers(reading, reach))) return { reading, reaches };
    }
  }

  private notePath(path: string): void {
    const added = namesIn(path).filter((name) => !this.path.has(name));
    for (const name of added) this.path.add(name);
    if (added.length > 0) this.whole = undefined;
  }
}

function hashOf(common: string, own: string): string {
  return hash('sha1', `${common}/${own}`);
}
