import { hash } from 'node:crypto';
import { TENANT, TENANT_FIELD, type JsonObject } from '../mapping/read/definition.js';
import { Refusal, SearchOutage } from '../search/errors.js';
import { additions, hasAlias, removals, type Aliases, type FoundIndex, type Indexes } from '../search/server.js';
import { aliasOf, type Generation } from '../state/generations.js';
import type { Tenant } from '../state/stored.js';
import { sendOrBlame } from '../support/blame.js';
import { canonicalJson, isRecord } from '../support/collections.js';

const MAX_NAME_BYTES = 255;

/** A sign that no alias may hold becomes `~` and its bytes in hex, so that two tenants never get one name. */
function aliasPart(tenant: string): string {
  return tenant.replace(/^[-_.]|[^\p{L}\p{N}_.-]/gu, (sign) => Buffer.from(sign).toString('hex').replace(/../g, '~$&'));
}

function optionsFor({ filter, ...options }: JsonObject, tenant: string): JsonObject {
  const filled = Object.entries(options).flatMap(([key, value]): [string, unknown][] => {
    if (typeof value !== 'string' || !value.includes(TENANT)) return [[key, value]];
    // A comma would make several routings of it. With none, a search asks every shard.
    return tenant.includes(',') ? [] : [[key, value.split(TENANT).join(tenant)]];
  });
  return {
    ...Object.fromEntries(filled),
    filter: { bool: { filter: [{ term: { [TENANT_FIELD]: tenant } }, ...(filter ? [filter] : [])] } },
  };
}

function isFilteredTo(options: JsonObject | undefined, tenant: string): boolean {
  const { filter } =
    isRecord(options?.filter) && isRecord(options.filter.bool) ? options.filter.bool : { filter: undefined };
  return Array.isArray(filter) && canonicalJson(filter[0]) === canonicalJson({ term: { [TENANT_FIELD]: tenant } });
}

function isRefusal(error: unknown): error is Error {
  return error instanceof Refusal || (error instanceof SearchOutage && error.type === 'security_exception');
}

export type Naming = Pick<Tenant, 'name' | 'aliases' | 'aliasProblem'>;

/** The aliases that each tenant of one generation has, from its load until it is gone. */
export class TenantAliases {
  private readonly templates: [string, JsonObject][];
  private readonly digest: string;

  constructor(
    private readonly search: Indexes,
    private readonly generation: Generation,
    private readonly prefix: string,
  ) {
    this.templates = Object.entries(generation.definition.aliases ?? {}).filter(([name]) => name.includes(TENANT));
    this.digest = hash('sha1', canonicalJson(this.templates));
  }

  /** With `found`, also as the index shows it. */
  areRight(tenant: Tenant, found?: FoundIndex): boolean {
    const { aliases } = tenant;
    if (!this.hasAny(tenant)) return aliases === null;
    return aliases?.of === this.digest && (!found || aliases.names.every((name) => hasAlias(found, name)));
  }

  /** Finds which of these tenants can have theirs. `known` are the indexes that have been looked up already. */
  async plan(tenants: Tenant[], known: FoundIndex[]): Promise<{ namings: Naming[]; aliases: Map<string, Aliases> }> {
    const wanted = new Map(tenants.map((tenant) => [tenant.name, this.wantedBy(tenant)]));
    const isShort = (name: string): boolean => Buffer.byteLength(name) <= MAX_NAME_BYTES;
    const unknown = [...wanted.values()]
      .flatMap(Object.keys)
      .filter((name) => isShort(name) && !known.some((one) => hasAlias(one, name)));
    const found = [...known, ...(await this.search.findIndexes(...unknown))];
    const own = `${aliasOf(this.generation)}-`;
    const given = new Set<string>();
    const isTaken = (name: string, tenant: string): boolean =>
      given.has(name) ||
      name.startsWith(`${own}aftercommit-`) ||
      found.some(
        (one) =>
          one.name === name ||
          (hasAlias(one, name) && !(one.name.startsWith(own) && isFilteredTo(one.aliases[name], tenant))),
      );
    const namings = tenants.map((tenant): Naming => {
      const names = Object.keys(wanted.get(tenant.name) ?? {});
      const bad = names.find((name) => !isShort(name) || isTaken(name, tenant.name));
      if (bad === undefined) for (const name of names) given.add(name);
      else wanted.set(tenant.name, {});
      const fix =
        bad &&
        (isShort(bad) ? 'is taken. Remove the index or alias of that name' : 'is too long. Shorten it in the mapping');
      const aliases = this.hasAny(tenant) && !bad ? { names, of: this.digest } : null;
      return { name: tenant.name, aliases, aliasProblem: bad ? `the name of its alias "${bad}" ${fix}.` : null };
    });
    return { namings, aliases: wanted };
  }

  /** Makes them so on the live index. `record` is called before one is added and after one is removed, so that none is ever unknown. */
  async match(tenants: Tenant[], record: (namings: Naming[]) => Promise<void>): Promise<void> {
    const { physical } = this.generation;
    const index = await this.search.findIndex(physical);
    const { namings, aliases } = await this.plan(tenants, index ? [index] : []);
    const had = new Map(tenants.map(({ name, aliases: before }) => [name, before?.names ?? []]));
    const both = ({ name, aliases: now }: Naming): string[] => [
      ...new Set([...(had.get(name) ?? []), ...(now?.names ?? [])]),
    ];
    await record(namings.map((one) => ({ ...one, aliases: { names: both(one), of: '' } })));
    const actionsOf = (one: Naming): JsonObject[] => {
      const wanted = aliases.get(one.name) ?? {};
      const leaving = both(one).filter(
        (name) => !Object.hasOwn(wanted, name) && isFilteredTo(index?.aliases[name], one.name),
      );
      return [...removals(physical, leaving), ...additions(physical, wanted)];
    };
    await sendOrBlame(namings, {
      send: (some) =>
        this.search
          .changeAliases(some.flatMap(actionsOf))
          .catch((error: unknown) => (isRefusal(error) ? { why: error } : Promise.reject(error as Error))),
      blame: (one, { message }) =>
        void Object.assign(one, {
          aliases: { names: both(one), of: '' },
          aliasProblem: `the search server refuses its alias: ${message}`,
        }),
    });
    await record(namings);
  }

  private hasAny({ loaded, state }: Tenant): boolean {
    return this.templates.length > 0 && loaded && state !== 'gone';
  }

  private wantedBy(tenant: Tenant): Aliases {
    const named = ([template, options]: [string, JsonObject]): [string, JsonObject] => [
      this.prefix + template.split(TENANT).join(aliasPart(tenant.name)),
      optionsFor(options, tenant.name),
    ];
    return Object.fromEntries(this.hasAny(tenant) ? this.templates.map(named) : []);
  }
}
