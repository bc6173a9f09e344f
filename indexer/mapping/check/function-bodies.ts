import { tableLabel, type Queryable, type TableName } from '../../postgres/sql.js';
import {
  functionsById,
  functionsNamed,
  functionsOfOperators,
  isClockFunction,
  isDeclaredSteady,
  readsSearchDefault,
} from './functions.js';
import type { CatalogFunction } from './functions.js';
import { readBody, type Given, type Name } from './read-body.js';

/** What a call reads besides its arguments, as far as bodies and defaults show it. */
export interface Reach {
  /** Reads the session or other state. It continues "calls f(), ". */
  state?: string;
  /** The same for the clock. */
  clock?: string;
  /** The way to a text search function that is given no configuration. */
  searchDefault?: string;
  tables: (TableName & { oid: number; way: string })[];
  /** The user's functions that it runs, itself included. */
  functions: CatalogFunction[];
}

/** The first of its name on the search path, or else anywhere, as the function may have a path of its own. */
const RELATION_SQL = `
  SELECT c.oid, nspname AS schema, relname AS name, CASE relkind WHEN 'v' THEN pg_get_viewdef(c.oid) END AS definition
  FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
  WHERE relname = $2 AND nspname = coalesce($1, nspname) AND relkind IN ('r', 'p', 'v', 'm', 'f', 'S')
    AND (nspname <> 'information_schema' OR $1 IS NOT NULL)
  ORDER BY pg_table_is_visible(c.oid) DESC, c.oid LIMIT 1`;

/** They look at their argument alone, whatever their names suggest. */
const HARMLESS = /^pg_(typeof|column_size|input_is_valid|size_pretty)$/;

function fits({ schema, name, argumentTypes, defaults, isVariadic }: CatalogFunction, call: Name & Given): boolean {
  const count = call.positional + call.named.length;
  const takesThem = count >= argumentTypes.length - defaults.length && (isVariadic || count <= argumentTypes.length);
  return name === call.name && schema === (call.schema ?? schema) && takesThem;
}

/** A stable function of an extension passes: wrapping it is how its user vouches for it. */
function readsState(called: CatalogFunction): boolean {
  if (called.body !== null || called.result === 'void' || HARMLESS.test(called.name)) return false;
  return called.builtIn ? !isDeclaredSteady(called) : called.volatility === 'v';
}

class Walk implements Reach {
  state?: string;
  clock?: string;
  searchDefault?: string;
  readonly tables: Reach['tables'] = [];
  readonly functions: CatalogFunction[] = [];
  private readonly seen = new Set<string>();

  constructor(private readonly db: Queryable) {}

  /** `way` is the message's account of how the walk came here. */
  async call(called: CatalogFunction, given: Given | undefined, way: string): Promise<void> {
    const { oid, body, defaults, argumentNames, argumentTypes } = called;
    if (called.builtIn || called.isOfExtension) return;
    for (const [at, sql] of defaults.entries()) {
      const place = argumentTypes.length - defaults.length + at;
      const isGiven = !given || place < given.positional || given.named.includes(argumentNames[place] ?? '');
      if (!isGiven && this.isNew(`${oid} ${place}`))
        await this.read(sql, 'sql', called, `${way}whose default for an argument`);
    }
    if (!this.isNew(String(oid))) return;
    for (const part of called.parts.length > 0 ? await functionsById(this.db, called.parts) : []) {
      await this.call(part, undefined, `${way}which calls ${part.name}(), `);
    }
    if (body === null) return;
    this.functions.push(called);
    await this.read(body, called.language, called, `${way}whose body`);
  }

  private isNew(key: string): boolean {
    return !this.seen.has(key) && Boolean(this.seen.add(key));
  }

  private async read(sql: string, language: string, owner: CatalogFunction, way: string): Promise<void> {
    const { tables, calls, operators, clock, state } = readBody(sql, language, owner);
    if (state) this.state ??= `${way} reads the clock or the session, with ${state}`;
    if (clock) this.clock ??= `${way} reads the clock, with ${clock}`;
    for (const table of tables) await this.readRelation(table, owner, way);
    const named = await functionsNamed(
      this.db,
      calls.map(({ name }) => name),
    );
    for (const call of calls) {
      // Without the types of its arguments, any function of that name may be meant.
      const candidates = named.filter((one) => fits(one, call));
      if (candidates.length > 0 && candidates.every(readsSearchDefault))
        this.searchDefault ??= `${way} calls ${call.name}(), `;
      else if (candidates.some(isClockFunction) && candidates.every(readsState))
        this.clock ??= `${way} calls ${call.name}(), which reads the clock`;
      else if (candidates.length > 0 && candidates.every(readsState))
        this.state ??= `${way} calls ${call.name}(), which reads the clock, the session or other state`;
      for (const one of candidates) await this.call(one, call, `${way} calls ${call.name}(), `);
    }
    for (const one of await functionsOfOperators(this.db, operators)) {
      await this.call(one, undefined, `${way} calls ${one.name}(), `);
    }
  }

  private async readRelation({ schema, name }: Name, owner: CatalogFunction, way: string): Promise<void> {
    if (!name) return void (this.state ??= `${way} reads a table whose name it computes`);
    type Found = TableName & { oid: number; definition: string | null };
    const [found] = await this.db.query<Found>(RELATION_SQL, [schema ?? null, name]);
    if (!found || !this.isNew(`relation ${found.oid}`)) return;
    if (found.definition === null) this.tables.push({ ...found, way });
    else await this.read(found.definition, 'sql', owner, `${way} reads the view "${tableLabel(found)}", which`);
  }
}

/** IMMUTABLE is a promise that PostgreSQL does not check. `calls` are the ways in which the SQL calls it. */
export async function reachOf(db: Queryable, called: CatalogFunction, calls: Given[]): Promise<Reach> {
  const walk = new Walk(db);
  for (const given of calls.length > 0 ? calls : [undefined]) await walk.call(called, given, '');
  return walk;
}
