import type { Table } from '../../mapping/check/catalog.js';
import type { JoinColumns } from '../../mapping/check/infer-join.js';
import { isSecretColumn } from '../../mapping/check/looks-secret.js';
import { UNANSWERED } from '../../mapping/read/keys.js';
import { RESERVED_FIELD } from '../../mapping/read/parse-definition.js';
import { tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import type { FoundRelation } from './find-relations.js';
import { notDeletedSql } from './soft-delete.js';

const LINE_CHARACTERS = 100;

/** A name as YAML that reads back the same in any position. */
export function yamlName(name: string): string {
  return /^[\p{L}_][\p{L}\p{N}_.-]*$/u.test(name) && !/^null$/i.test(name) ? name : JSON.stringify(name);
}

export function comment(text: string): string {
  return `# ${text.replace(/\s+/g, ' ')}`;
}

export function indented(lines: string[]): string[] {
  return lines.map((line) => line && `  ${line}`);
}

/** A list with commas, in as few lines as it needs. */
export function wrapped(items: string[]): string[] {
  const lines: string[] = [];
  for (const item of items) {
    const last = lines.pop();
    if (last === undefined) lines.push(item);
    else if (last.length + item.length < LINE_CHARACTERS) lines.push(`${last}, ${item}`);
    else lines.push(`${last},`, item);
  }
  return lines;
}

/** With `asks`, the mapping is refused until a person has said which rows may be searched. */
export function whereLines(table: Table, { asks = false } = {}): string[] {
  const notDeleted = notDeletedSql(table);
  const sql = [notDeleted ?? [], asks ? `(${UNANSWERED})` : []].flat().join(' AND ');
  const remark = notDeleted ? ' # leaves out the rows that are marked as deleted' : '';
  return sql ? [`where: ${sql.includes('"') ? `'${sql}'` : sql}${remark}`] : [];
}

/** A dot would make an object of the field, and the other names mean something to YAML or the search server. */
function usable(name: string): string {
  const plain = name.replaceAll('.', '_');
  return RESERVED_FIELD.test(plain) || plain === '<<' || !plain.trim() ? `column${plain}` : plain;
}

/** Hands out the field names of one object, each once. Columns have first call on their own. */
export class FieldNames {
  private readonly taken: Set<string>;

  constructor(table: Table) {
    this.taken = new Set(table.columns.map(({ name }) => name));
  }

  ofColumn(column: string): string {
    return usable(column) === column ? column : this.claim([column]);
  }

  claim(wishes: string[]): string {
    const choices = wishes.map(usable);
    let name = choices.find((choice) => !this.taken.has(choice));
    for (let n = 2; name === undefined || this.taken.has(name); n++) name = `${choices[0]}_${n}`;
    this.taken.add(name);
    return name;
  }
}

/** A longer text than `ignore_above` would make Elasticsearch reject its document. */
const FLATTENED = 'mapping: { type: flattened, ignore_above: 8000 }';

/** `json` tells of each JSON column whether it holds objects. `naming` are the types that name database objects. */
export function columnLines(table: Table, names: FieldNames, json: Map<string, boolean>, naming: number[]): string[] {
  return table.columns.map((one) => {
    const { name: column } = one;
    const field = names.ofColumn(column);
    const other = field === column ? '' : ` ${yamlName(column)}`;
    const value = json.get(column) ? ` { ${other && `column:${other}, `}${FLATTENED} }` : other;
    const line = `${yamlName(field)}:${value}`;
    if (isSecretColumn(one)) return `# ${line} # looks like a secret`;
    if (naming.includes(one.typeOid)) return `# ${line} # names a database object, whose rename could not be followed`;
    return json.get(column) === false ? `${line} # not searchable until "mapping" says how` : line;
  });
}

/** What a row is called, best first. */
const NAMES = [
  /^(name|title)$/i,
  /^(display|full|public)_?name$|^(label|subject|headline)$/i,
  /^(user_?name|nick_?name|handle|slug|code|sku)$/i,
];

function nameColumn({ name: table, columns }: Table): string | undefined {
  const names = columns.map(({ name }) => name);
  const ofTable = names.find((name) => /name$/i.test(name) && table.startsWith(name.replace(/y?_?name$/i, '') || '\0'));
  return NAMES.map((pattern) => names.find((name) => pattern.test(name))).find(Boolean) ?? ofTable;
}

/** Related rows begin with their key and their name. Any other column may be private, and is only listed. */
function relatedColumnLines(table: Table, omit: string[]): string[] {
  const all = table.columns.map(({ name }) => name);
  const secrets = table.columns.filter(isSecretColumn).map(({ name }) => name);
  const key = table.primaryKey.filter((name) => !omit.includes(name));
  const wanted = unique([...key, nameColumn(table) ?? []].flat()).filter((name) => !secrets.includes(name));
  const columns = wanted.length > 0 ? wanted : omit.filter((name) => !secrets.includes(name));
  const others = all.filter((name) => ![...columns, ...omit, ...secrets].includes(name));
  const names = new FieldNames(table);
  const pairs = columns.map((column) => [names.ofColumn(column), column].map(yamlName));
  const [open, close] = pairs.every(([field, column]) => field === column) ? ['[', ']'] : ['{ ', ' }'];
  const listed = (heading: string, [first, ...rest]: string[]): string[] =>
    first === undefined ? [] : wrapped([`${heading}: ${first}`, ...rest]).map(comment);
  return [
    `fields: ${open}${pairs.map((pair) => unique(pair).join(': ')).join(', ')}${close}`,
    ...listed('Add those that you search', others.map(yamlName)),
    ...listed('These look like secrets', secrets),
  ];
}

function joinYaml(join: JoinColumns): string {
  return `join: { ${join.map(([above, here]) => `${yamlName(above)}: ${yamlName(here)}`).join(', ')} }`;
}

export function relationLines(name: string, { table, join, through, omit, isHidden }: FoundRelation): string[] {
  const keys = [`table: ${yamlName(tableLabel(table))}`];
  if (through) {
    const link = yamlName(tableLabel(through.table));
    keys.push(through.join ? `through: { table: ${link}, ${joinYaml(through.join)} }` : `through: ${link}`);
  }
  if (join) keys.push(joinYaml(join));
  return [
    `${yamlName(name)}:`,
    ...indented([...keys, ...whereLines(table, { asks: isHidden }), ...relatedColumnLines(table, omit)]),
  ];
}
