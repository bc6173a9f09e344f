import { parse } from 'yaml';
import type { JsonObject } from './definition.js';
import { ALIAS_KEYS, FIELD_KEYS, MAX_COUNT, RELATION_KEYS, SWITCH_WORDS, TOP_KEYS } from './keys.js';
import type { Form, Key, Keys } from './keys.js';

/** A column may be named 2024 or true, which YAML does not read as a string. */
const TEXT = { type: ['string', 'number', 'boolean'], pattern: '\\S' };
const LIST = { type: 'array', items: TEXT, uniqueItems: true };

function anyCase(words: string[]): JsonObject {
  const spelled = words.join('|').replace(/[a-z]/g, (letter) => `[${letter}${letter.toUpperCase()}]`);
  return { type: 'string', pattern: `^(${spelled})$` };
}

function mapOf(value: JsonObject): JsonObject {
  return { type: 'object', additionalProperties: value };
}

function formSchemas(form: Form): JsonObject[] {
  switch (form) {
    case 'text':
      return [TEXT];
    case 'switch':
      return [{ type: 'boolean' }, anyCase([...SWITCH_WORDS.on, ...SWITCH_WORDS.off])];
    case 'count':
      return [{ type: ['integer', 'string'], minimum: 1, maximum: MAX_COUNT, pattern: '^[1-9][0-9]*$' }];
    case 'names':
      return [TEXT, LIST];
    case 'json':
      return [{ type: 'object' }];
    case 'pairs':
      return [{ ...mapOf(TEXT), minProperties: 1 }];
    case 'fields':
      return [
        { ...LIST, minItems: 1 },
        { ...mapOf({ $ref: '#/definitions/field' }), minProperties: 1 },
      ];
    case 'aliases':
      return [TEXT, LIST, mapOf({ anyOf: [{ type: 'null' }, keysSchema(ALIAS_KEYS)] })];
    case 'any':
      return [{}];
    default:
      return [keysSchema(form)];
  }
}

function keySchema({ forms, description, example, words }: Key): JsonObject {
  const [only, ...more] = words ? [{ enum: words }] : forms.flatMap(formSchemas);
  return { description, examples: [parse(example)], ...(more.length > 0 ? { anyOf: [only, ...more] } : only) };
}

function keysSchema(keys: Keys): JsonObject {
  const entries = Object.entries(keys);
  const isSet = (name: string): JsonObject => ({
    required: [name],
    ...(keys[name]?.forms.includes('switch') && {
      properties: { [name]: { anyOf: [{ const: true }, anyCase(SWITCH_WORDS.on)] } },
    }),
  });
  const clashes = entries.flatMap(([name, { excludes = [] }]) =>
    excludes.map((other) => ({ allOf: [isSet(name), isSet(other)] })),
  );
  return {
    type: 'object',
    properties: Object.fromEntries(entries.map(([name, key]) => [name, keySchema(key)])),
    additionalProperties: false,
    required: entries.filter(([, key]) => key.required).map(([name]) => name),
    ...(clashes.length > 0 && { not: { anyOf: clashes } }),
  };
}

/** For editors. It knows a file's form; `preview` and `doctor` also hold it against the database. */
export function mappingSchema(): JsonObject {
  const hasRows = { anyOf: [{ required: ['table'] }, { required: ['query'] }] };
  const field = {
    ...keysSchema(FIELD_KEYS),
    dependencies: Object.fromEntries(Object.keys(RELATION_KEYS).map((name) => [name, hasRows])),
  };
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'An aftercommit mapping',
    description: 'One index: which table, view or query gives a document for each row, and what goes into it.',
    ...keysSchema(TOP_KEYS),
    ...hasRows,
    definitions: {
      field: {
        description: 'Nothing for the column of the same name, the name of another column, or a map.',
        anyOf: [{ type: 'null' }, TEXT, field],
      },
    },
  };
}
