import { canonicalJson, isRecord } from '../../support/collections.js';
import { UsageError } from '../../support/errors.js';

export type JsonObject = Record<string, unknown>;

/** Something the user wrote, and the line where. */
export interface Located<T = string> {
  value: T;
  line: number;
}

/** Pairs of the column above and the column here. */
export type JoinDefinition = Located<[string, string][]>;

export interface RelationDefinition {
  /** Empty beside a `query`. */
  table: Located;
  query?: Located;
  only?: boolean;
  join?: JoinDefinition;
  on?: Located;
  through?: { table: Located; only?: boolean; join?: JoinDefinition; on?: Located; where?: Located };
  where?: Located;
  orderBy?: Located;
  limit?: number;
  nested?: boolean;
  first?: boolean;
  recursive?: boolean;
}

export type ValueDefinition =
  | { kind: 'column'; column: Located }
  | { kind: 'sql' | 'aggregate'; sql: Located }
  | { kind: 'object'; fields: FieldDefinition[] };

export interface FieldDefinition {
  name: string;
  line: number;
  /** Present if the value comes from related rows. */
  relation?: RelationDefinition;
  value: ValueDefinition;
  mapping?: JsonObject;
}

/** How a local model's vectors of tokens become the vector of their text. */
export const POOLINGS = ['mean', 'cls', 'last'] as const;
export type Pooling = (typeof POOLINGS)[number];

/** A top-level field that holds the vector of other fields' text. */
export interface Embed {
  name: string;
  from: string[];
  model: string;
  dimensions?: number;
  prefix?: string;
  queryPrefix?: string;
  chunk?: number;
  /** In a definition, the default is the model's own. In a plan it is `mean`. */
  pooling?: Pooling;
  /** Of the vector. */
  mapping?: JsonObject;
}

/** The field that names a document's tenant. */
export const TENANT_FIELD = 'tenant';
/** Stands for a tenant's name: in templates and aliases, and as a schema in a plan. */
export const TENANT = `{${TENANT_FIELD}}`;

/** A mapping file, checked for its form alone. It is stored in the state schema as JSON. */
export interface Definition {
  file: string;
  index: string;
  /** Empty beside a `query`. */
  table: Located;
  query?: Located;
  only?: boolean;
  /** Names and globs. Each schema that matches is a tenant. */
  schemas?: Located<string[]>;
  global?: Located<string[]>;
  /** With none, each column of the query or view is a field. */
  fields: FieldDefinition[];
  embeds?: (Embed & { line: number })[];
  where?: Located;
  id?: Located<string[]>;
  /** The texts around the columns of `id`. */
  idTemplate?: string[];
  routing?: Located;
  routingTemplate?: Located<{ texts: string[]; columns: string[] }>;
  events?: Located<string[]>;
  settings?: JsonObject;
  mapping?: JsonObject;
  pipeline?: string;
  /** The digest covers the module and its relative imports, so a changed file is a changed definition. */
  transform?: { path: string; digest: string; line: number };
  /** More names for the index, each with its options in the search server's own form. They are no part of a plan. */
  aliases?: Record<string, JsonObject>;
  /** A dead letter's earlier document stays. It is no part of a plan either. */
  onError?: 'keep';
  timeZone?: Located;
  /** In seconds. It is no part of a plan either. */
  recompute?: number;
  /**
   * How YAML has changed some of its SQL. It is no part of the meaning, and `compile` refuses it: so an index that was
   * built from this file is broken, and the others start.
   */
  misread?: Located;
}

export class MappingError extends UsageError {
  constructor(file: string, line: number, problem: string) {
    super(`${file}:${line}: ${problem}`);
  }
}

/** The parts of a definition whose keys are the user's, so that a `line` or a `file` in them is content. */
const USERS_JSON = ['settings', 'mapping', 'aliases'];

function withoutPlaces(part: unknown): unknown {
  if (Array.isArray(part)) return part.map(withoutPlaces);
  if (!isRecord(part)) return part;
  const { file, line, ...content } = part;
  return Object.fromEntries(
    Object.entries(content).map(([key, value]) => [key, USERS_JSON.includes(key) ? value : withoutPlaces(value)]),
  );
}

/** What a file says, apart from comments, layout and where it is. */
export function meaningOf(definition: Definition): string {
  return canonicalJson(withoutPlaces({ ...definition, misread: undefined }));
}

export function sameDefinition(a: Definition, b: Definition): boolean {
  // Asked several times a second, and mostly of two copies of one text.
  return JSON.stringify(a) === JSON.stringify(b) || meaningOf(a) === meaningOf(b);
}
