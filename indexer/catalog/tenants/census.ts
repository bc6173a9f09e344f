import { hash } from 'node:crypto';
import { qualified } from '../../mapping/check/bare-names.js';
import { Checker } from '../../mapping/check/checker.js';
import type { Plan } from '../../mapping/plan/plan.js';
import { fitOf } from '../../mapping/plan/tenant-plan.js';
import { type Definition, sameDefinition } from '../../mapping/read/definition.js';
import { LOCK_NOT_AVAILABLE, sqlState } from '../../postgres/errors.js';
import type { Session } from '../../postgres/session.js';
import type { Queryable } from '../../postgres/sql.js';
import { sendOrBlame } from '../../support/blame.js';
import { chunks } from '../../support/collections.js';
import { codeOf } from '../../support/errors.js';
import { Kind, type Fitting, type Verdict } from './kind.js';
import { listSchemas, ownAmong, readStamps, readTraits, withoutKind, type Schema } from './schemas.js';
import type { Generation } from '../../state/generations.js';

/** Writing out their views holds locks until the statement ends. */
export const SCHEMAS_AT_ONCE = 50;
/** A migration may overtake a compilation, and a compilation may bring further names. */
const MOST_ROUNDS = 6;

export interface Seen extends Schema {
  stamp?: string;
  /** Absent while a migration keeps us from reading it. */
  kind?: Kind;
  /** With a verdict: moves with all that could alter what is to be done for this tenant. */
  mark?: string;
}

/** DDL that is under way has got in the way of a read. */
function isOfMigration(error: unknown): boolean {
  return codeOf(error) === LOCK_NOT_AVAILABLE || sqlState(error) === 'XX000';
}

/** The stored plan that a mapping's tenants are held against: the live one's, if it has this definition. */
export function templateAmong(generations: Generation[], definition: Definition): Plan | undefined {
  return generations.find((one) => one.phase !== 'retired' && sameDefinition(one.definition, definition))?.plan;
}

export function noTenants({ file, schemas }: Definition): string {
  return `${file}:${schemas?.line}: no schema matches ${schemas?.value.join(', ')}, so there is nothing to check the mapping against. Create a tenant.`;
}

/** Knows which schemas are a mapping's tenants, and what it makes of each. */
export class Census {
  seen = new Map<string, Seen>();
  private total = '';
  private readonly kinds = new Map<string, Kind>();
  /** Those that are looked for in each schema. */
  private readonly names = new Set<string>();
  private bare?: string[];
  /** What the verdicts rest on: the own names, and the earlier plan's fit. */
  private premises = '';
  private isJudged = false;

  constructor(private readonly definition: Definition) {}

  get globs(): string[] {
    return this.definition.schemas?.value ?? [];
  }

  /** Finds the schemas that have come and gone. */
  async list(db: Queryable): Promise<void> {
    const { total, schemas } = await listSchemas(db, this.globs, this.total);
    this.total = total;
    if (!schemas) return;
    const kept = (schema: Schema): Seen => {
      const known = this.seen.get(schema.name);
      return known?.oid === schema.oid && known.namedBy === schema.namedBy ? known : schema;
    };
    this.seen = new Map(schemas.map((schema) => [schema.name, kept(schema)]));
    this.isJudged = false;
  }

  /** Gives those of these that DDL has touched. They have no verdict until `judge`. */
  async restamp(db: Queryable, tenants: Seen[]): Promise<Seen[]> {
    const moved: Seen[] = [];
    for (const some of chunks(tenants, 4 * SCHEMAS_AT_ONCE)) {
      const stamps = await readStamps(db, some, this.names);
      for (const one of some.filter(({ oid, stamp }) => stamps.get(oid) !== stamp))
        moved.push(Object.assign(one, { stamp: stamps.get(one.oid), kind: undefined, mark: undefined }));
    }
    this.isJudged &&= moved.length === 0;
    return moved;
  }

  /** For when something has changed that all tenants share. */
  forget(): void {
    this.kinds.clear();
    for (const one of this.seen.values()) Object.assign(one, { stamp: undefined, kind: undefined, mark: undefined });
    this.isJudged = false;
  }

  needsJudging(earlier?: Plan): boolean {
    return !this.isJudged || !this.premises.startsWith(`${earlier && fitOf(earlier)} `);
  }

  /** Gives each schema its verdict, but for those that a migration has locked. `earlier` is a stored plan of this definition. */
  async judge(session: Session, earlier?: Plan): Promise<void> {
    const bare = (this.bare ??= await this.bareNames(session));
    for (let round = 0, isAgain = true; isAgain && round < MOST_ROUNDS; round++) {
      await this.sort(session);
      isAgain = await this.compile(session, await this.decideOwn(session, bare, earlier), earlier);
    }
    const all = [...this.seen.values()];
    for (const one of all)
      one.mark = one.kind?.verdict && `${one.stamp} ${one.kind.signature} ${one.kind.verdict.digest}`;
    this.isJudged = all.every(({ mark }) => mark);
  }

  /** Each with its tenants. */
  get verdicts(): Map<Verdict, Seen[]> {
    const found = new Map<Verdict, Seen[]>();
    for (const one of this.seen.values()) {
      const verdict = one.kind?.verdict;
      if (verdict && !found.get(verdict)?.push(one)) found.set(verdict, [one]);
    }
    return found;
  }

  /** The shape that counts is that of most tenants. The `earlier` plan's stays for as long as no other has more. */
  prevailing(earlier?: Plan): Fitting | undefined {
    const fitting = [...this.verdicts].flatMap(([verdict, { length }]) =>
      verdict.problem ? [] : [{ verdict, length }],
    );
    const kept = earlier && fitOf(earlier);
    const weight = ({ fit }: Fitting): number =>
      fitting.reduce((sum, { verdict, length }) => sum + (verdict.fit === fit ? length : 0), fit === kept ? 0.5 : 0);
    return fitting.map(({ verdict }) => verdict).sort((a, b) => weight(b) - weight(a))[0];
  }

  /** Why none fits, in the words for the schema that comes nearest. Nothing, if there is no schema. */
  get whyNone(): string | undefined {
    const [nearest] = [...this.seen.values()].sort((a, b) => (b.kind?.has.size ?? 0) - (a.kind?.has.size ?? 0));
    const problem = nearest?.kind?.verdict?.problem?.(nearest.name);
    return problem && `${problem} That is the tenant "${nearest?.name}", and no other fits.`;
  }

  private async bareNames(session: Session): Promise<string[]> {
    const found = new Set<string>();
    const { reader } = new Checker(session, this.definition);
    await qualified(
      this.definition,
      () => reader.syntax(),
      (name) => void found.add(name),
    );
    for (const name of found) this.names.add(withoutKind(name));
    return [...found].sort();
  }

  /** Finds the kind of each schema that has none. Its stamp is from before that, so DDL in between shows at the next look. */
  private async sort(db: Queryable): Promise<void> {
    const unsorted = [...this.seen.values()].filter(({ kind }) => !kind);
    const read = async (some: Seen[]): Promise<void> => {
      const all = await readTraits(db, some, this.names);
      for (const one of some) {
        const traits = all.get(one.oid) ?? [];
        const signature = hash('sha1', JSON.stringify(traits));
        one.kind = this.kinds.get(signature) ?? new Kind(signature, traits);
        this.kinds.set(signature, one.kind);
      }
    };
    const send = (some: Seen[]) =>
      read(some).catch((error: unknown) => (isOfMigration(error) ? { why: error } : Promise.reject(error as Error)));
    await this.restamp(db, unsorted);
    for (const some of chunks(unsorted, SCHEMAS_AT_ONCE)) await sendOrBlame(some, { send, blame: () => undefined });
    const used = new Set([...this.seen.values()].map(({ kind }) => kind));
    for (const [signature, kind] of this.kinds) if (!used.has(kind)) this.kinds.delete(signature);
  }

  /** A name is the tenants' own if any has it when the mapping is new, and stays so. Later it takes most of them. */
  private async decideOwn(db: Queryable, bare: string[], earlier?: Plan): Promise<string[]> {
    const all = [...this.seen.values()];
    const least = earlier ? all.length / 2 : 0;
    const kept = earlier?.tenants?.own ?? [];
    const had = bare.filter(
      (name) => kept.includes(name) || all.filter(({ kind }) => kind?.has.has(name)).length > least,
    );
    // Else a schema that is still empty would be compiled against the copies in "public".
    const root = `relation ${this.definition.table.value}`;
    const own = await ownAmong(db, bare, root.includes('.') ? had : [...had, root]);
    const premises = `${earlier && fitOf(earlier)} ${JSON.stringify(own)}`;
    if (premises !== this.premises) for (const kind of this.kinds.values()) kind.verdict = undefined;
    this.premises = premises;
    return own;
  }

  /** Tells whether some schemas must be sorted again. */
  private async compile(session: Session, own: string[], earlier?: Plan): Promise<boolean> {
    const isTenant = (schema: string): boolean => this.seen.has(schema);
    let isAgain = false;
    for (const example of this.seen.values()) {
      const { kind, name: schema } = example;
      if (!kind || kind.verdict) continue;
      const verdict = await kind
        .judge(session, this.definition, { schema, own, isTenant }, earlier)
        .catch((error: unknown) => {
          if (!isOfMigration(error)) throw error;
        });
      // Another of its kind may not be locked.
      if (!verdict) continue;
      await this.list(session);
      if (this.seen.get(schema) !== example || (await this.restamp(session, [example])).length > 0) isAgain = true;
      else if (verdict.problem || verdict.names.every((name) => this.names.has(name))) kind.verdict = verdict;
      else {
        for (const name of verdict.names) this.names.add(name);
        this.forget();
        return true;
      }
    }
    return isAgain || [...this.seen.values()].some(({ stamp }) => !stamp);
  }
}
