// This folder knows whose an index is, and whether a database goes on where its indexes stopped.
import pLimit from 'p-limit';
import { epochsOf } from '../search/epochs.js';
import { SearchOutage } from '../search/errors.js';
import type { SearchServer } from '../search/server.js';
import { readGenerations } from '../state/generations.js';
import { asSuccessor, continues, readHolder } from '../state/holder.js';
import { readReplacing } from '../state/indexes.js';
import { installationIfAny, readIdentity, type Installation } from '../state/installation.js';
import type { Store } from '../state/store.js';
import type { Holder } from '../state/stored.js';
import { canonicalJson } from '../support/collections.js';
import { UsageError } from '../support/errors.js';
import { readClaims, writeClaim, type Claim, type RecordedIndex, type StoredClaim } from './claim-index.js';
import { isMarkedOurs, standingByClaim, standingByMarks, type Place, type Standing } from './standing.js';

/** A conflict is another process of ours that has just written. More in a row than this is no race. */
const WRITE_ATTEMPTS = 5;

/** What the database says, for the standing of any index. */
export interface Facts {
  here(): Promise<Holder>;
  installation(): Promise<Installation | undefined>;
  /** The indexes that are to replace whatever has their names. */
  replacing(): Promise<string[]>;
}

/** The claims of one database under one index prefix. */
export class Ownership {
  private readonly writes = pLimit(1);

  constructor(
    readonly search: SearchServer,
    private readonly store: Store,
    private readonly addresses: string[],
    readonly prefix: string,
  ) {}

  alias(index: string): string {
    return this.prefix + index;
  }

  here(): Promise<Holder> {
    return readHolder(this.store.prepared.db, this.store.name, this.addresses);
  }

  async place(index: string): Promise<Place> {
    return { index, alias: this.alias(index), here: await this.here() };
  }

  /** In one request. An index whose claim is missing or cannot be read is left out. */
  async claimed(indexes: string[], facts = this.facts()): Promise<Map<string, Standing>> {
    const aliases = indexes.map((index) => this.alias(index));
    const [here, claims] = await Promise.all([facts.here(), readClaims(this.search, aliases)]);
    const standings = new Map<string, Standing>();
    for (const [at, index] of indexes.entries()) {
      const claim = claims[at];
      if (!claim || claim instanceof SearchOutage) continue;
      standings.set(index, standingByClaim({ index, alias: this.alias(index), here }, claim));
    }
    return standings;
  }

  /** For a caller that asks about many indexes in a row. Each part is read when it is first needed, and once. */
  facts(): Facts {
    let here: Promise<Holder> | undefined;
    let installation: Promise<Installation | undefined> | undefined;
    let replacing: Promise<string[]> | undefined;
    return {
      here: () => (here ??= this.here()),
      installation: () => (installation ??= installationIfAny(this.store)),
      replacing: () => (replacing ??= readReplacing(this.store)),
    };
  }

  async standing(index: string, facts = this.facts()): Promise<Standing> {
    const place = { index, alias: this.alias(index), here: await facts.here() };
    const [claim] = await readClaims(this.search, [place.alias]);
    if (claim instanceof SearchOutage) throw claim;
    if (claim) return standingByClaim(place, claim);
    const found = await this.search.findIndexes(place.alias, `${place.alias}-*`);
    const installation = await facts.installation();
    const replacing = installation !== undefined && found.length > 0 && (await facts.replacing()).includes(index);
    return standingByMarks(place, found, installation, { replacing });
  }

  /** Every writer asks this before its first write. */
  async require(index: string): Promise<Standing> {
    const standing = await this.standing(index);
    if (standing.kind === 'foreign') throw new UsageError(standing.reason);
    return standing;
  }

  /** Changes the claim, and makes this database its holder if it is vacant or inherited. */
  update(index: string, change: (claim: Claim) => Partial<Claim> = () => ({})): Promise<Claim> {
    return this.write(index, () => this.require(index), change);
  }

  /** Raises the counters of these indexes, in turn. Those that this database holds cost it no statement of their own. */
  async *beat(indexes: string[]): AsyncGenerator<[index: string, beat: number]> {
    const facts = this.facts();
    const [standings, installation] = await Promise.all([this.claimed(indexes, facts), facts.installation()]);
    for (const index of indexes) {
      const { kind, claim } = standings.get(index) ?? {};
      const isOurs = kind === 'held' && claim && claim.installation === installation?.id;
      const raised =
        isOurs &&
        (await this.writes(() =>
          writeClaim(this.search, this.alias(index), { ...claim, beat: claim.beat + 1 }, claim),
        ));
      yield [index, raised ? claim.beat + 1 : (await this.update(index, ({ beat }) => ({ beat: beat + 1 }))).beat];
    }
  }

  /** Only for a person's command, or a start: a running leader that took claims could fight another. */
  take(index: string): Promise<Claim> {
    return this.write(
      index,
      () => this.standing(index),
      () => ({}),
    );
  }

  /** Whether the claim is all that is left of another installation, as after a development database was made anew. */
  async isAbandoned(index: string, { claim }: Standing): Promise<boolean> {
    if (!claim || claim.installation === (await installationIfAny(this.store))?.id) return false;
    const names = [this.alias(index), ...claim.indexes.map(({ name }) => name)];
    return (await this.search.findIndexes(...names)).length === 0;
  }

  private write(
    index: string,
    read: () => Promise<Standing>,
    change: (claim: Claim) => Partial<Claim>,
  ): Promise<Claim> {
    return this.writes(async () => {
      for (let attempt = 0; attempt < WRITE_ATTEMPTS; attempt++) {
        const { claim: stored } = await read();
        const own = await this.asOwn(index, stored);
        const claim = { ...own, ...change(own) };
        if (stored && canonicalJson({ ...stored, ...claim }) === canonicalJson(stored)) return claim;
        if (await writeClaim(this.search, this.alias(index), claim, stored)) return claim;
      }
      throw new SearchOutage(`The claim on "${this.alias(index)}" keeps changing.`);
    });
  }

  /** What another installation recorded is not ours to drop. */
  private async asOwn(index: string, stored: StoredClaim | undefined): Promise<Claim> {
    const place = await this.place(index);
    const { id: installation } = await readIdentity(this.store);
    const holder = asSuccessor(place.here, stored?.holder);
    if (stored && (stored.installation === installation || continues(place.here, stored.holder)))
      return { ...stored, installation, holder };
    return { installation, holder, aliases: {}, ...(await this.adopted(place, installation)) };
  }

  /** Without a claim, the state schema names our indexes. After a teardown, only the alias names one. */
  private async adopted(place: Place, installation: string): Promise<Pick<Claim, 'indexes' | 'beat'>> {
    const generations = await readGenerations(this.store, place.index);
    const swapMayHaveBegun = !generations.some(({ phase, frozen }) => phase === 'live' && !frozen);
    const indexes: RecordedIndex[] = generations.map(({ physical, phase }) => ({
      name: physical,
      served: phase !== 'building' || swapMayHaveBegun,
    }));
    for (const found of await this.search.findIndexes(place.alias)) {
      const namedByUs = /^-[0-9a-f]{10}$/.test(found.name.slice(place.alias.length)) && epochsOf(found).length > 0;
      if (!namedByUs || !isMarkedOurs(found, place, installation)) continue;
      if (!indexes.some(({ name }) => name === found.name)) indexes.push({ name: found.name, served: true });
    }
    return { indexes, beat: Math.max(0, ...generations.map(({ beat }) => beat)) };
  }
}
