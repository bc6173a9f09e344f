// This folder writes TypeScript's types for the documents of plans.
import { describe } from '../../postgres/describe.js';
import type { Session } from '../../postgres/session.js';
import { quoted, quotedTable } from '../../postgres/sql.js';
import { Catalog } from '../check/catalog.js';
import { QueryReader } from '../check/query-reader.js';
import { TypeCatalog } from '../check/type-catalog.js';
import { type Field, type Plan, type Relation, type Rows, type Value } from '../plan/plan.js';
import { SqlRefusal } from '../query/syntax.js';
import type { Embed } from '../read/definition.js';
import { tableSql } from '../sql/key-sql.js';
import { enclosed } from '../sql/rows-sql.js';
import { isOutputNeverNull } from './never-null.js';
import { JSON_TYPE, listOf, orNull, valueType } from './value-types.js';

const DIMENSIONS_SQL = 'SELECT attndims AS dimensions FROM pg_attribute WHERE attrelid = $1 AND attnum = $2';

/** A foreign key that was checked, over exactly these pairs of columns, none of which may be NULL. */
const REQUIRED_KEY_SQL = `
  SELECT FROM pg_constraint
  WHERE contype = 'f' AND convalidated AND conrelid = $1::regclass AND confrelid = $2::regclass
    AND cardinality(conkey) = cardinality($3::text[]) AND cardinality(conkey) = (
      SELECT count(*) FROM unnest(conkey, confkey) k(own, other)
      JOIN pg_attribute f ON f.attrelid = conrelid AND f.attnum = own AND f.attnotnull
      JOIN pg_attribute t ON t.attrelid = confrelid AND t.attnum = other
      WHERE (f.attname::text, t.attname::text) IN (SELECT * FROM unnest($3::text[], $4::text[])))`;

function propertyName(name: string): string {
  return /^[a-z_$][\w$]*$/i.test(name) ? name : JSON.stringify(name);
}

function braced(lines: string[]): string {
  return `{\n${lines.join('\n').replace(/^/gm, '  ')}\n}`;
}

/** Optional, as searches mostly leave vectors out of `_source`, and Elasticsearch 9 does so by itself. */
function vectorProperty({ name, chunk }: Embed): string {
  return `${propertyName(name)}?: ${chunk ? 'Array<{ text: string; vector?: number[] }>' : 'number[]'} | null;`;
}

class TypeWriter {
  private readonly types: TypeCatalog;
  private readonly reader: QueryReader;
  usesJson = false;

  constructor(private readonly session: Session) {
    this.types = new TypeCatalog(session);
    this.reader = new QueryReader(session, new Catalog(session), this.types);
  }

  async properties(fields: Field[], rows: Rows): Promise<string[]> {
    const lines: string[] = [];
    for (const field of fields) lines.push(`${propertyName(field.name)}: ${await this.field(field, rows)};`);
    return lines;
  }

  private async field({ relation, value }: Field, rows: Rows): Promise<string> {
    const type = await this.value(value, relation?.target ?? rows);
    if (!relation || value.kind === 'aggregate') return type;
    if (relation.many) return listOf(type);
    return (await this.isRequired(relation, rows)) ? type : orNull(type);
  }

  private async value(value: Value, rows: Rows): Promise<string> {
    if (value.kind === 'object') return braced(await this.properties(value.fields, rows));
    const sql = value.kind === 'column' ? quoted(rows.table.name, value.column) : enclosed(value.sql);
    const statement = `SELECT ${sql} FROM ${tableSql(rows)}`;
    const [{ dataTypeID = 0, tableID = 0, columnID = 0 } = {}] = (await describe(this.session, statement)).columns;
    const [column] = await this.session.query<{ dimensions: number }>(DIMENSIONS_SQL, [tableID, columnID]);
    const type = valueType(value.type, {
      neverNull: await this.isNeverNull(statement),
      labels: await this.types.labels(dataTypeID),
      dimensions: column?.dimensions ?? 0,
      isDecimal: (await this.types.baseName(dataTypeID)) === 'numeric',
    });
    this.usesJson ||= /\bJson\b/.test(type);
    return type;
  }

  private async isNeverNull(statement: string): Promise<boolean> {
    try {
      return isOutputNeverNull((await this.reader.read(statement)).top, 0);
    } catch (error) {
      // A mapping of plain joins may hold SQL past the parser's limits.
      if (error instanceof SqlRefusal) return false;
      throw error;
    }
  }

  private async isRequired({ target, through }: Relation, above: Rows): Promise<boolean> {
    if (through || target.where || target.query || above.query) return false;
    const columns = [target.join.map((pair) => pair.above), target.join.map(({ here }) => here.name)];
    const tables = [quotedTable(above.table), quotedTable(target.table)];
    return (await this.session.query(REQUIRED_KEY_SQL, [...tables, ...columns])).length > 0;
  }
}

/** `order_items` gives `OrderItemsDocument`. */
function interfaceName(index: string, taken: string[]): string {
  const words = index.match(/[a-z0-9]+/g) ?? [];
  const stem = words.map((word) => word.charAt(0).toUpperCase() + word.slice(1)).join('');
  const first = `${/^[A-Z]/.test(stem) ? '' : 'Index'}${stem}Document`;
  let name = first;
  for (let number = 2; taken.includes(name); number++) name = `${first}${number}`;
  return name;
}

function interfacesOf(name: string, { pipeline, transform, embeds = [] }: Plan, selected: string[]): string[] {
  const remark = pipeline ? '/** As its ingest pipeline receives it. */\n' : '';
  const vectors = embeds.map(vectorProperty);
  if (!transform) return [`${remark}export interface ${name} ${braced([...selected, ...vectors])}`];
  return [
    `/** What the transform is given. */\nexport interface ${name}Input ${braced(selected)}`,
    `${remark}export type ${name}<Output = Record<string, unknown>> = Output${embeds.length > 0 ? ` & ${braced(vectors)}` : ''};`,
  ];
}

/** The text of a module with an interface for each index, and one that names them all. */
export async function documentTypes(session: Session, plans: Plan[]): Promise<string> {
  const writer = new TypeWriter(session);
  const names: string[] = [];
  const interfaces: string[] = [];
  for (const plan of plans) {
    const name = interfaceName(plan.index, names);
    names.push(name);
    interfaces.push(...interfacesOf(name, plan, await writer.properties(plan.fields, plan.selection)));
  }
  const byIndex = plans.map(({ index }, at) => `  ${propertyName(index)}: ${names[at]};\n`);
  return [
    '// Written by "aftercommit types". Run it again after a change to a mapping or to its tables.',
    ...(writer.usesJson ? [JSON_TYPE] : []),
    ...interfaces,
    `export interface Documents {\n${byIndex.join('')}}`,
  ].join('\n\n');
}
