import type { Table } from '../mapping/check/catalog.js';
import type { JoinColumns } from '../mapping/check/infer-join.js';
import { RESERVED_FIELD } from '../mapping/read/parse-definition.js';
import { tableLabel } from '../postgres/sql.js';
import { unique } from '../support/collections.js';
import type { FoundRelation } from './find-relations.js';
import { looksSecret } from '../mapping/check/looks-secret.js';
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

/** It is only offered: some applications search their deleted rows. */
export function whereLines(table: Table): string[] {
  const sql = notDeletedSql(table);
  return sql
    ? [`# where: ${sql.includes('"') ? `'${sql}'` : sql} # leaves out the rows that are marked as deleted`]
    : [];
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

export function columnLines(table: Table, names: FieldNames): string[] {
  return table.columns.map(({ name: column }) => {
    const field = names.ofColumn(column);
    const line = field === column ? `${yamlName(field)}:` : `${yamlName(field)}: ${yamlName(column)}`;
    return looksSecret(column) ? `# ${line} # looks like a secret` : line;
  });
}

/** The columns of related rows, packed into a few lines. */
function packedColumnLines(table: Table, omit: string[]): string[] {
  const all = table.columns.map(({ name }) => name);
  const columns = all.every((name) => omit.includes(name)) ? all : all.filter((name) => !omit.includes(name));
  const secrets = columns.filter(looksSecret);
  const names = new FieldNames(table);
  const pairs = columns
    .filter((column) => !looksSecret(column))
    .map((column) => [names.ofColumn(column), column].map(yamlName));
  const isList = pairs.every(([field, column]) => field === column);
  const [open, close] = isList ? ['[', ']'] : ['{ ', ' }'];
  const lines = wrapped(pairs.map((pair) => unique(pair).join(': ')));
  return [
    ...`fields: ${open}${lines.join('\n  ')}${close}`.split('\n'),
    ...(secrets.length > 0 ? [comment(`Left out, as they look like secrets: ${secrets.join(', ')}`)] : []),
  ];
}

function joinYaml(join: JoinColumns): string {
  return `join: { ${join.map(([above, here]) => `${yamlName(above)}: ${yamlName(here)}`).join(', ')} }`;
}

export function relationLines(name: string, { table, join, through, omit }: FoundRelation): string[] {
  const keys = [`table: ${yamlName(tableLabel(table))}`];
  if (through) {
    const link = yamlName(tableLabel(through.table));
    keys.push(through.join ? `through: { table: ${link}, ${joinYaml(through.join)} }` : `through: ${link}`);
  }
  if (join) keys.push(joinYaml(join));
  return [`${yamlName(name)}:`, ...indented([...keys, ...whereLines(table), ...packedColumnLines(table, omit)])];
}
