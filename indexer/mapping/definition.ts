import { canonicalJson } from '../support/collections.js';
import { UsageError } from '../support/errors.js';

export type JsonObject = Record<string, unknown>;

/** Something the user wrote, and the line where. */
export interface Located<T = string> {
  value: T;
  line: number;
}

/** Pairs of the column above and the column here. */
export type JoinDefinition = Located<[string, string][]>;

export interface RelationDefinition {
  table: Located;
  join?: JoinDefinition;
  through?: { table: Located; join?: JoinDefinition; where?: Located };
  where?: Located;
  orderBy?: Located;
  limit?: number;
  nested?: boolean;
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

/** A mapping file, checked for its form alone. It is stored in the state schema as JSON. */
export interface Definition {
  file: string;
  index: string;
  table: Located;
  fields: FieldDefinition[];
  where?: Located;
  id?: Located<string[]>;
  routing?: Located;
  events?: Located<string[]>;
  settings?: JsonObject;
  mapping?: JsonObject;
  pipeline?: string;
}

export class MappingError extends UsageError {
  constructor(file: string, line: number, problem: string) {
    super(`${file}:${line}: ${problem}`);
  }
}

/** Whether two files say the same, apart from comments, layout and where they are. */
export function sameDefinition(a: Definition, b: Definition): boolean {
  const meaning = (definition: Definition): string =>
    canonicalJson({ ...definition, file: '' }).replace(/"line":\d+/g, '');
  return meaning(a) === meaning(b);
}
