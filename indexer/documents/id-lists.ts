/**
 * A job must delete the ids that its key no longer gives, and a search cannot tell them, as it lags. So each key has a list of
 * its ids beside the generation, which is read by realtime get and changed by compare-and-set.
 */
import { hash, randomBytes } from 'node:crypto';
import type { Address, Change, Destination, Stamp } from '../search/server.js';
import { SearchOutage } from '../search/errors.js';

/** Each conflict is another page's progress, unless the copy that answers gets has fallen behind. */
const MOST_ROUNDS = 20;

interface Entry {
  /** Of the newest page that has built the key. */
  version: string;
  /** That page. Two of one version may have read the clock at different times. */
  page: string;
  copies: [id: string, routing: string][];
}

interface List {
  entry?: Entry;
  stamp?: Stamp;
}

export interface Admission {
  /** Where copies of the key's documents may lie, or be on their way to. */
  listed: Address[];
  /** The version of a newer page, which did not list all that this one has built. None of the key may be written. */
  outrunBy?: bigint;
}

/** A key's name may be as long as an id can be, and must not meet the probes of a side index. */
function entryId(name: string): string {
  return name.length <= 100 ? `=${name}` : hash('sha256', name);
}

function addressesOf({ entry }: List): Address[] {
  return (entry?.copies ?? []).map(([id, routing]) => ({ id, routing }));
}

/** Those of `some` that are not among `others`. */
export function besides(some: Address[], others: Address[]): Address[] {
  if (some.length === 0 || others.length === 0) return some;
  const places = new Set(others.map(({ id, routing }) => `${id}\0${routing}`));
  return some.filter(({ id, routing }) => !places.has(`${id}\0${routing}`));
}

/** One page's dealings with the lists of its keys, which go by their names. */
export class IdLists {
  private readonly page = randomBytes(6).toString('base64url');

  constructor(
    private readonly search: Destination,
    private readonly physical: string,
    private readonly version: string,
  ) {}

  async listed(names: string[]): Promise<Address[][]> {
    return (await this.read(names)).map(addressesOf);
  }

  /**
   * Lists what the page has built, before any of it is written. Even an unchanged or empty list is stamped with the version, so
   * that an older page adds nothing after this one has finished. With `areNew`, the first try spares the read.
   */
  async admit(built: Map<string, Address[]>, { areNew = false } = {}): Promise<Map<string, Admission>> {
    const admissions = new Map<string, Admission>();
    for (let names = [...built.keys()], round = 0; names.length > 0; round++) {
      if (round === MOST_ROUNDS)
        throw new SearchOutage(`The lists of ids of ${this.physical} keep changing.`, { status: 409 });
      const lists = areNew && round === 0 ? [] : await this.read(names);
      const changes = names.flatMap((name, at) => {
        const list = lists[at] ?? {};
        const listed = addressesOf(list);
        const added = besides(built.get(name) ?? [], listed);
        const version = BigInt(list.entry?.version ?? 0);
        const isOlder = BigInt(this.version) < version;
        admissions.set(name, { listed, outrunBy: isOlder && added.length > 0 ? version : undefined });
        return isOlder ? [] : [this.change(name, list, [...listed, ...added])];
      });
      const conflicts = new Set(await this.search.writeLists(this.physical, changes));
      names = names.filter((name) => conflicts.has(entryId(name)));
    }
    return admissions;
  }

  /** For copies whose deletes are answered. A list that another page has stamped since is that page's to tidy. */
  async unlist(deleted: Map<string, Address[]>): Promise<void> {
    const lists = await this.read([...deleted.keys()]);
    const changes = [...deleted].flatMap(([name, gone], at) => {
      const list = lists[at] ?? {};
      return list.entry?.page === this.page ? [this.change(name, list, besides(addressesOf(list), gone))] : [];
    });
    await this.search.writeLists(this.physical, changes);
  }

  /** For the keys of a tenant that is gone. */
  async forget(names: string[]): Promise<void> {
    await this.search.writeLists(
      this.physical,
      names.map((name) => ({ verb: 'delete', id: entryId(name) })),
    );
  }

  private async read(names: string[]): Promise<List[]> {
    return (await this.search.readLists(this.physical, names.map(entryId))) as List[];
  }

  private change(name: string, { entry: before, stamp }: List, copies: Address[]): Change {
    const entry: Entry = {
      version: this.version,
      page: this.page,
      copies: copies.map(({ id, routing }) => [id, routing]),
    };
    return before ? { verb: 'index', id: entryId(name), stamp, entry } : { verb: 'create', id: entryId(name), entry };
  }
}
