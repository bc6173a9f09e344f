import { COMMON, type Entries, type Entry } from './entries.js';
import { namesIn } from './names.js';
import { groupedBy } from '../support/collections.js';

/** Where a walk through the catalog begins. */
export interface Seeds {
  /** What a definition says. */
  texts: string[];
  /** What its compilation has shown besides. */
  calls: string[];
  ids: number[];
}

/** All that a mapping may depend on. */
export interface Reach {
  /** To be asked for. Until they have been, the digests may lack a part. */
  names: Set<string>;
  ids: Set<number>;
  /** Moves with all that its plan depends on. */
  definitions: string;
  /** Moves with where its tables lie. */
  storage: string;
}

/** Finds what each mapping reaches among the entries of one reading: by ids where the catalog records them, and else by names. */
export class Reaches {
  private readonly byId: Map<number, Entry[]>;
  private readonly byName: Map<string | null, Entry[]>;
  private readonly clipped: Map<string, string>;
  readonly common: Reach;

  /** `path` are the schemas in which a bare name may be found. */
  constructor(
    { entries, clipped }: Entries,
    private readonly path: Set<string>,
  ) {
    this.byId = groupedBy(entries, ({ oid }) => oid);
    this.byName = groupedBy(entries, ({ name }) => name);
    this.clipped = new Map(clipped);
    this.common = this.of({ texts: [], calls: [], ids: [COMMON] });
  }

  has(oid: number): boolean {
    return this.byId.has(oid);
  }

  of(seeds: Seeds): Reach {
    const [names, ids, reached] = [new Set<string>(), new Set<number>(), new Set<Entry>()];
    const own = seeds.texts.flatMap(namesIn);
    const schemas = new Set([...this.path, ...own].map((name) => this.clipped.get(name) ?? name));
    const addId = (oid: number): void => {
      ids.add(oid);
      for (const entry of this.byId.get(oid) ?? []) reached.add(entry);
    };
    const addName = (name: string, counts: (entry: Entry) => boolean): void => {
      names.add(name);
      for (const entry of this.named(name)) if (counts(entry)) reached.add(entry);
    };
    // All functions of one name are judged together. A tenant's table is not meant by another tenant's mapping.
    const isFunction = ({ kind }: Entry): boolean => kind === 'function';
    const mayBeMeant = (entry: Entry): boolean => isFunction(entry) || schemas.has(entry.schema ?? '');

    seeds.ids.forEach(addId);
    for (const name of own) addName(name, mayBeMeant);
    for (const name of seeds.calls) addName(name, isFunction);
    for (const { name, uses, calls, body } of reached) {
      uses.forEach(addId);
      // A view is compiled from its text, whose names are resolved anew.
      if (name) addName(name, mayBeMeant);
      for (const called of calls) addName(called, isFunction);
      // A function may have a search path of its own.
      for (const word of body ? namesIn(body) : []) addName(word, () => true);
    }

    const sorted = [...reached].sort((a, b) => a.oid - b.oid || a.kind.localeCompare(b.kind));
    return {
      names,
      ids,
      definitions: [
        ...sorted.map(({ oid, definition }) => `${oid} ${definition}`),
        ...this.namesakes(seeds, sorted),
      ].join(),
      storage: sorted.map(({ storage }) => storage).join(),
    };
  }

  private named(name: string): Entry[] {
    return this.byName.get(this.clipped.get(name) ?? name) ?? [];
  }

  /** A bare name is refused once a foreign key says that a table of another schema may be meant. */
  private namesakes({ texts }: Seeds, reached: Entry[]): number[] {
    return texts
      .flatMap((text) => this.named(text))
      .filter(({ references }) => reached.some(({ oid }) => references.includes(oid)))
      .map(({ oid }) => oid)
      .sort((a, b) => a - b);
  }
}
