// The search server maps a new field by its first value: after a 2 it would cut 19.99 to 19, and after a 2.5 it keeps seven digits.
import { isRecord } from '../../support/collections.js';
import type { JsonObject } from '../read/definition.js';
import type { Field, Plan, ValueType } from './plan.js';

/** Ids have no fractions, and may have more digits than a double. */
const ID_NAME = '^(.*[_-])?(id|ID)s?$|^.*[a-z0-9](Id|ID)s?$';

export type FieldsByPath = Map<string, JsonObject>;

/** Objects too, but no subfields. */
export function fieldsByPath({ properties }: JsonObject, prefix = ''): FieldsByPath {
  const own = Object.entries(isRecord(properties) ? properties : {}).flatMap(([name, field]): [string, JsonObject][] =>
    isRecord(field) ? [[prefix + name, field], ...fieldsByPath(field, `${prefix}${name}.`)] : [],
  );
  return new Map(own);
}

function kindsByPath(fields: Field[], prefix = ''): [string, ValueType['kind']][] {
  const kindOf = (type: ValueType): ValueType['kind'] => (type.kind === 'array' ? kindOf(type.element) : type.kind);
  return fields.flatMap(({ name, value }): [string, ValueType['kind']][] =>
    value.kind === 'object' ? kindsByPath(value.fields, `${prefix}${name}.`) : [[prefix + name, kindOf(value.type)]],
  );
}

/** Whether documents may bring fields that the index has yet to map. `declared` still shows those left to dynamic mapping. */
export function learnsFields(plan: Plan, declared: JsonObject): boolean {
  if (plan.transform) return true;
  const fields = fieldsByPath(declared);
  return kindsByPath(plan.fields).some(([path, kind]) => {
    const { type = 'object', enabled } = fields.get(path) ?? { enabled: false };
    return (
      type === 'dynamic' || (kind.startsWith('json') && enabled !== false && (type === 'object' || type === 'nested'))
    );
  });
}

/** A new number is a double, unless its column or its name says that it is whole. */
export function numberTemplates(plan: Plan, declared: JsonObject): JsonObject[] {
  if (!learnsFields(plan, declared) || declared.dynamic === 'runtime') return [];
  const fields = fieldsByPath(declared);
  const whole = plan.transform ? ['long'] : ['short', 'integer', 'long'];
  const columns = kindsByPath(plan.fields).filter(
    ([path, kind]) => whole.includes(kind) && fields.get(path)?.type === 'dynamic',
  );
  const template = (name: string, found: string, type: string, match?: JsonObject): JsonObject => ({
    [`aftercommit_${name}`]: { ...match, match_mapping_type: found, mapping: { type } },
  });
  return [
    ...columns.map(([path]) => template(`column_${path}`, 'long', 'long', { path_match: path })),
    template('ids', 'long', 'long', { match_pattern: 'regex', match: ID_NAME }),
    template('whole_numbers', 'long', 'double'),
    template('fractions', 'double', 'double'),
  ];
}

function matches(patterns: unknown, text: string, isRegex: boolean): boolean {
  return [patterns].flat().some((pattern) => {
    const source = isRegex
      ? String(pattern)
      : String(pattern)
          .replace(/[^\w*]/g, '\\$&')
          .replaceAll('*', '.*');
    try {
      return new RegExp(`^(?:${source})$`).test(text);
    } catch {
      // Java reads patterns that JavaScript does not. The index tells the type once it has the field.
      return false;
    }
  });
}

/** The mapping that the server will give a field whose first value is this number. */
export function mappingOfNew(index: JsonObject, path: string, value: number): JsonObject {
  const found = Number.isInteger(value) ? 'long' : 'double';
  const name = path.slice(path.lastIndexOf('.') + 1);
  const templates = [index.dynamic_templates].flat().filter(isRecord).flatMap(Object.values).filter(isRecord);
  const first = templates.find((template) => {
    const fits = (key: string, text: string): boolean =>
      matches(template[key], text, template.match_pattern === 'regex');
    const allows = (key: string, text: string): boolean =>
      (!template[key] || fits(key, text)) &&
      !(template[key.replace('match', 'unmatch')] && fits(key.replace('match', 'unmatch'), text));
    return (
      matches(template.match_mapping_type ?? '*', found, false) && allows('match', name) && allows('path_match', path)
    );
  });
  const standard = { type: found === 'long' ? 'long' : 'float' };
  return first ? { ...standard, ...(isRecord(first.mapping) ? first.mapping : { type: 'runtime' }) } : standard;
}
