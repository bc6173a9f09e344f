// This folder defines the plan, and what follows from it without a server: sources, ids and the index mapping.
import type { TableName } from '../../postgres/sql.js';
import type { Embed, JsonObject } from '../read/definition.js';

/** What a value becomes in a document, by its PostgreSQL type. */
export type ValueType =
  | { kind: 'short' | 'integer' | 'long' | 'float' | 'money' | 'boolean' | 'other' }
  /** `wholeDigits` is for a numeric without a fraction that has more digits than a double. */
  | { kind: 'double'; wholeDigits?: number }
  /** PostgreSQL compares a citext without its case, and a char(n) without its padding. */
  | { kind: 'text'; isCaseless?: true }
  | { kind: 'keyword'; isPadded?: true }
  /** `isMoment` marks a timestamptz, in a plan with a time zone. */
  | { kind: 'date'; isMoment?: true }
  | { kind: 'interval' | 'bytea' | 'inet' | 'json' | 'jsonb' | 'point' }
  | { kind: 'postgis-point'; srid: number }
  | { kind: 'vector'; dimensions?: number }
  | { kind: 'array' | 'range' | 'multirange'; element: ValueType };

/** A key's parts as PostgreSQL's text. */
export type Key = string[];

/** A column whose values travel as text and are cast back. */
export interface KeyColumn {
  name: string;
  /** The SQL name of its base type. */
  cast: string;
  /** The SQL name of the collation that it must be compared by, if that is not the default. */
  collation?: string;
  /** Its text is then `NULL_PART` for NULL, and a value that looks like that has a backslash more. */
  nullable?: true;
}

export const NULL_PART = '\\N';

/** Texts with a column's value between each two. */
export interface Template {
  texts: string[];
  columns: string[];
}

export interface RootColumn extends KeyColumn {
  /** Its equal values may be spelled differently, and each spelling is a key. */
  asText?: true;
}

/** A table whose rows tell keys. Any number of them may tell the same. */
export interface KeyRoot {
  table: TableName;
  only?: boolean;
  columns: RootColumn[];
  /** For each part of the key, its text in terms of those columns, or NULL. */
  parts: (Template | null)[];
}

/** Keys that are values of the selection, and not the key of one table's rows. */
export interface ValueKeys {
  /** One for each branch of a UNION. */
  roots: KeyRoot[];
  /** A SELECT in the selection's place, which reads only the rows that may tell the keys given as parameters. */
  narrowed?: string;
}

/** One use of a table. */
export interface Rows {
  table: TableName;
  /** In place of the table, which then only gives it a name. */
  query?: string;
  /** Without the tables that inherit from it. */
  only?: boolean;
  where?: string;
  /** Every column that this use reads. */
  reads: string[];
  /** The columns whose change in the log can move one of those: generated ones are replaced by their inputs. */
  watches: string[];
}

/** Rows reached from the row above. */
export interface Hop extends Rows {
  join: { above: string; here: KeyColumn }[];
  /** In place of `join`: a condition, whose columns are those of the row above. */
  on?: Template;
}

export interface Relation {
  through?: Hop;
  target: Hop;
  many: boolean;
  nested?: boolean;
  orderBy?: string;
  /** The primary key, which breaks ties. */
  order: string[];
  limit?: number;
  /** Only the first row, as one value. */
  first?: boolean;
  /** The hop repeats. This is the key that tells the rows apart. */
  recursive?: KeyColumn[];
}

/** What the fields are read from: the root's table, a view or a query. Its names are its own. */
export interface Selection extends Rows {
  /** It is a view or a query, and so its columns may cost work. */
  isComputed?: boolean;
  /** Its columns that pass on the root's key and routing columns. */
  id: string[];
  routing: string[];
  /** It is asked for each key by itself, as only an equality reaches its grouped subqueries. */
  byKey?: boolean;
}

/** A join from changed rows to the root's table, in pieces of SQL. */
export interface Route {
  /** The alias of the root's table. */
  root: string;
  /** With keys that are values, its place among their roots. */
  branch?: number;
  /** On the changed row alone. */
  filters: string[];
  from: string[];
  conditions: string[];
}

/** How changed rows find their documents. */
export interface Way {
  /** Of the changed rows. */
  alias: string;
  columns: KeyColumn[];
  /** Any of them may lead to a document. With none, a change touches every document. */
  routes: Route[];
  /** The same with equal columns alone, which cannot fail. */
  plainRoutes: Route[];
  /** Care was needed, and taken, for its values to keep their types. */
  keepsTypes?: true;
}

export function isGlobal({ routes }: Way): boolean {
  return routes.length === 0;
}

export interface Use extends Rows {
  way: Way;
}

export interface View {
  table: TableName;
  digest: string;
  /** Our role reads it, and not the owner of a view above it. */
  needsGrant: boolean;
}

/** A search for the rows for which one comparison with the clock changes its answer, in pieces of SQL. */
export interface Crossing {
  /** The place of their use among the sources. Without one, the moment is the same for every document. */
  source?: number;
  alias: string;
  /** Gives the least and the greatest value that the clock's side takes. With none, it differs by row, and is in `from`. */
  span?: string;
  from: string[];
  conditions: string[];
  /** For people: the rows' side, and the end of a CREATE INDEX that would serve. */
  value: string;
  index?: string;
}

/** How a plan's SQL reads the clock. */
export interface Clock {
  crossings: Crossing[];
  /** Other uses, which only `recompute` follows, reach the content of documents, or even decide which rows have one. */
  unfollowed?: 'content' | 'ids';
  /** A function reads it that may be declared immutable, so that a kept plan would hold its first value. */
  inFunctions?: true;
}

/** The alias of the subquery that walks a recursive relation backwards. It is a part of ways, and never followed itself. */
export const WALK_BACK = '#walk back';

export type Value =
  | { kind: 'column'; column: string; type: ValueType }
  | { kind: 'sql' | 'aggregate'; sql: string; type: ValueType }
  | { kind: 'object'; fields: Field[] };

export interface Field {
  name: string;
  relation?: Relation;
  value: Value;
  mapping?: JsonObject;
}

/**
 * A mapping with every name resolved against the catalog. A generation stores it as JSON, and all SQL is derived from
 * it, so workers need no files but its transform's. It holds no object ids: two plans with the same shape build the same documents.
 */
export interface Plan {
  index: string;
  /** Makes it a template, which `planFor` fills in for one tenant. `own` are the mapping's bare names that mean a tenant's object. */
  tenants?: { own: string[] };
  /** The one that it was filled in for. */
  tenant?: string;
  /** The table whose keys name the documents. Its filter is the selection's. */
  root: Rows;
  selection: Selection;
  /** The key. With `keys`, its names and those of the routing are the selection's. */
  id: KeyColumn[];
  keys?: ValueKeys;
  /** The whole id, which holds the key, if a key has any number of documents or does not tell their routing. It then has a list of them. */
  listedId?: KeyColumn[];
  /** The texts around the parts of the id. */
  idTemplate?: string[];
  fields: Field[];
  embeds?: Embed[];
  routing?: string;
  routingTemplate?: Template;
  events?: string[];
  /** What events call those columns, if a view or a query renames them. */
  eventNames?: string[];
  /** Every use of a table but the root's, if the joins of `fields` do not tell them all. */
  uses?: Use[];
  views?: View[];
  /** Pieces of the mapping's SQL, each with the text that runs in its place, in which a WITH is NOT MATERIALIZED. */
  inlined?: [written: string, run: string][];
  /** A digest of the types and collations of all that `uses` read. The proof of their ways rests on it. */
  readAs?: string;
  settings?: JsonObject;
  mapping?: JsonObject;
  pipeline?: string;
  /** The zone that its SQL runs under, if that is not UTC. */
  timeZone?: string;
  /** With a zone, the root's columns in ids and routing that are a timestamptz. */
  moments?: string[];
  clock?: Clock;
  /** The digest of its transform's code. */
  transform?: string;
  /** That of its successor's, which runs in its place because it is gone. */
  standIn?: string;
  /** Digests of the users' functions that its SQL calls. */
  functions: string[];
}

export function routingColumns({ routing, routingTemplate }: Pick<Plan, 'routing' | 'routingTemplate'>): string[] {
  return routingTemplate?.columns ?? (routing ? [routing] : []);
}

/** Where its documents lie unless their columns say otherwise: a template may hold the tenant alone. */
export function usualRouting({ routingTemplate }: Pick<Plan, 'routingTemplate'>): string {
  return routingTemplate?.columns.length === 0 ? routingTemplate.texts.join('') : '';
}

/** The texts of a template with the values between them. */
export function interleaved(texts: string[], values: string[]): string[] {
  return texts.flatMap((text, at) => [text, ...values.slice(at, at + 1)]);
}
