import type { JsonObject } from '../../mapping/read/definition.js';
import type { ValueType } from '../../mapping/plan/plan.js';
import type { YamlNode } from '../../mapping/read/yaml-node.js';
import { literal, quoted } from '../../postgres/sql.js';
import type { Note } from './node.js';

/** A field on its way into a mapping file. */
export interface DraftField {
  /** Its keys in the file. */
  keys: JsonObject;
  /** SQL for its value as text; absent for related rows. */
  text?: string;
  /** The column whose value it holds unchanged. */
  column?: string;
  /** Known for a JSON path, and for a column when there is a catalog. */
  type?: ValueType;
  /** PGSync writes it as an object. */
  structured?: boolean;
}

const JSON_OPERATOR = /(->>|->|#>>|#>)/;

/** A column, or a path into one such as `data->a->0`, under the name that PGSync gives it. */
export function columnField(spelled: string): [string, DraftField] {
  const [column = '', ...steps] = spelled.split(JSON_OPERATOR);
  if (steps.length === 0) return [column, { keys: { column }, column, text: `${quoted(column)}::text` }];
  const operands = steps.filter((_, at) => at % 2 === 1);
  const path = steps.map((step, at) => (at % 2 === 0 || /^\d+$/.test(step) ? step : literal(step)));
  const sql = [quoted(column), ...path].join(' ');
  const name = [column, ...operands].join('_').replace(/[{}]/g, '');
  if (steps.at(-2)?.endsWith('>>')) return [name, { keys: { sql }, text: sql }];
  return [name, { keys: { sql }, text: `${sql} #>> '{}'`, type: { kind: 'jsonb' } }];
}

function isText({ kind }: ValueType): boolean {
  return kind === 'text' || kind === 'keyword' || kind === 'other';
}

/** As in PGSync, only strings and lists of strings change. */
export function replaced(field: DraftField, rules: YamlNode, note: Note): DraftField {
  const pairs = Object.entries(rules.object());
  const { text, type, structured, keys } = field;
  const apply = (sql: string): string =>
    pairs.reduce((inner, [from, to]) => `replace(${inner}, ${literal(from)}, ${literal(String(to))})`, sql);
  if (text && !structured && pairs.every(([, to]) => typeof to === 'string')) {
    if (!type || isText(type)) return { keys: { sql: apply(text) }, text: apply(text) };
    if (type.kind === 'array' && isText(type.element)) {
      const column = quoted(String(keys.column));
      const items = `ARRAY(SELECT ${apply('item::text')} FROM unnest(${column}) item)`;
      return { text, type, keys: { sql: `CASE WHEN ${column} IS NOT NULL THEN ${items} END` } };
    }
  }
  note(rules, `"replace" on ${rules.key} is left out, as that is no text of this row. Use an "sql" field.`);
  return field;
}

/** SQL for a value as Python's str() spells it, or NULL if Python takes it for false. Undefined where SQL cannot do the same. */
function pythonText({ text, column, type, structured }: DraftField): string | undefined {
  if (!type || (isText(type) && !structured)) return `nullif(${text}, '')`;
  if (column === undefined) return undefined;
  if (type.kind === 'boolean') return `CASE WHEN ${quoted(column)} THEN 'True' END`;
  if (type.kind === 'date') return `to_jsonb(${quoted(column)}) #>> '{}'`;
  return ['short', 'integer', 'long'].includes(type.kind) ? `nullif(${text}, '0')` : undefined;
}

/** As in PGSync, a name that is no field stands for itself, and empty values are skipped. */
export function concatenated(
  rule: YamlNode,
  fields: Map<string, DraftField>,
  note: Note,
): [string, DraftField] | undefined {
  const entries = rule.entries();
  const destination = entries.get('destination')?.text().value;
  const columns = entries.get('columns')?.json();
  if (!destination || !Array.isArray(columns) || columns.length === 0) {
    note(rule, 'a "concat" without "columns" and "destination" of its own is left out. Use an "sql" field.');
    return undefined;
  }
  const names = columns.map(String);
  const related = names.find((name) => fields.has(name) && !fields.get(name)?.text);
  if (related) {
    note(rule, `the "concat" into "${destination}" is left out, as "${related}" is in another table. Use "copy_to".`);
    return undefined;
  }
  const parts = names.filter(Boolean).map((name) => {
    const field = fields.get(name);
    const same = field ? pythonText(field) : literal(name);
    if (!same)
      note(rule, `in "${destination}", "${name}" is spelled as PostgreSQL does, not as Python. Check its "sql".`);
    return same ?? `nullif(${field?.text}, '')`;
  });
  const delimiter = entries.get('delimiter')?.json();
  const sql = `concat_ws(${[literal(typeof delimiter === 'string' ? delimiter : ''), ...parts].join(', ')})`;
  return [destination, { keys: { sql }, text: sql }];
}
