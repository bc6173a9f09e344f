import { documentId } from '../mapping/plan/document-id.js';
import { DEFAULT_ROUTING, type Address, type Destination } from '../search/server.js';
import type { Letter } from '../state/dead-letters.js';
import type { Generation } from '../state/generations.js';
import { besides, IdLists } from './id-lists.js';
import type { Built } from './shaping.js';
import { addRouting, documentOf, unsettledOf, type Target, type Targets } from './targets.js';

interface Contents {
  version: string;
  documents: Map<string, Built<unknown>>;
}

/** A page of keys with any number of documents. It makes a target of each document, which then fares as any other does. */
export class ListedPage {
  /** By the names of keys that are to be built again, the version that their lists have. */
  readonly outrun = new Map<string, bigint>();
  private readonly lists: IdLists;
  private readonly keys: Map<string, Target>;
  /** By key, the listed copies that the page has not built. */
  private readonly leaving = new Map<string, Address[]>();

  constructor(
    search: Destination,
    private readonly generation: Generation,
    keys: Target[],
    private readonly page: Contents,
  ) {
    this.lists = new IdLists(search, generation.physical, page.version);
    this.keys = new Map(keys.map((key) => [key.id, key]));
  }

  /** Lists the page's documents, and gives the targets. `letters` are those of its keys. */
  async open(letters: Letter[], { areNew = false } = {}): Promise<Target[]> {
    const { plan } = this.generation;
    const built = new Map([...this.keys.keys()].map((name): [string, Address[]] => [name, []]));
    for (const { id, key, routing } of this.page.documents.values())
      built.get(documentId(plan, key))?.push({ id, routing });
    const admissions = await this.lists.admit(built, { areNew });
    for (const { id, key, routings } of letters) {
      const own = this.keys.get(documentId(plan, key));
      if (own) for (const routing of routings) addRouting(documentOf(own, id), routing);
    }
    return [...this.keys].flatMap(([name, key]) => {
      const { listed = [], outrunBy } = admissions.get(name) ?? {};
      if (outrunBy !== undefined) return (this.outrun.set(name, outrunBy), []);
      const own = built.get(name) ?? [];
      const leaving = besides(listed, own);
      for (const { id, routing } of listed) addRouting(documentOf(key, id), routing);
      // A new id is known to differ, and one that goes can leave the list only by a delete.
      for (const { id } of [...leaving, ...besides(own, listed)]) documentOf(key, id).mustBeWritten = true;
      if (leaving.length > 0) this.leaving.set(name, leaving);
      return unsettledOf(key);
    });
  }

  /** For a key whose statement fails: its listed documents, or else one that stands for it. */
  static standInsFor(key: Target): Target[] {
    if (unsettledOf(key).length > 0) return unsettledOf(key);
    const standIn = Object.assign(documentOf(key, key.id), { isSettled: false });
    addRouting(standIn, DEFAULT_ROUTING);
    return [standIn];
  }

  /** An id leaves its list only after its delete. `done` are those whose writes were answered. */
  async unlist(done: ReadonlyMap<string, unknown>): Promise<void> {
    const deleted = [...this.leaving]
      .map(([name, copies]): [string, Address[]] => [name, copies.filter(({ id }) => done.has(id))])
      .filter(([, copies]) => copies.length > 0);
    if (deleted.length > 0) await this.lists.unlist(new Map(deleted));
  }

  /** Takes the keys out of `targets` whose documents are all settled. */
  close(targets: Targets): void {
    for (const [name, key] of this.keys) {
      const rest = unsettledOf(key);
      key.bytes = rest.reduce((sum, { bytes = 0 }) => sum + bytes, 0);
      if (rest.length === 0 && !this.outrun.has(name)) targets.delete(name);
    }
  }
}
