import { basename, extname } from 'node:path';
import { amountOf, MILLISECONDS } from '../../support/amounts.js';
import { checkedEntries, isOn, type Entries } from './check-keys.js';
import { codeDigest, modulePath } from './code-digest.js';
import {
  MappingError,
  TENANT,
  type Definition,
  type FieldDefinition,
  type JoinDefinition,
  type RelationDefinition,
  type ValueDefinition,
} from './definition.js';
import { ALIAS_KEYS, FIELD_KEYS, RELATION_KEYS, TOP_KEYS } from './keys.js';
import { parseEmbed } from './parse-embed.js';
import { parseId, parseTemplate } from './parse-template.js';
import { parseYaml, type YamlNode } from './yaml-node.js';
import { withTenants } from './parse-tenants.js';

const ROW_VALUE_KEYS = ['column', 'sql', 'fields'];
const RELATED_VALUE_KEYS = ['fields', 'pluck', 'aggregate'];

/** The search servers keep these for themselves at the top of a document. */
export const RESERVED_FIELD =
  /^_(id|index|source|routing|type|version|seq_no|primary_term|field_names|ignored|size|doc_count|tier|nested_path)$/;

/** Leaves room in the servers' 255 bytes for a prefix and a generation's suffix. */
const MAX_INDEX_NAME_BYTES = 160;

export function isIndexName(name: string): boolean {
  const forbidden = /[\\/*?"<>|\s,#:\p{Cc}]|^[-_+.]|^$/u;
  return name === name.toLowerCase() && !forbidden.test(name) && Buffer.byteLength(name) <= MAX_INDEX_NAME_BYTES;
}

/** The search servers take braces in a name, but whoever writes them expects a value in their place. */
function refuseTemplate(name: string, node: YamlNode, fix: string): void {
  if (/\{.*\}/.test(name)) node.fail(`"${name}" looks like a template, and nothing would be filled in. ${fix}`);
}

export function isFieldName(name: string): boolean {
  return name.split('.').every((part) => part.trim()) && !name.includes('\0');
}

function required(parent: YamlNode, entries: Entries, key: string): YamlNode {
  return entries.get(key) ?? parent.fail(`${parent.key} needs the key "${key}". Add it.`);
}

/** False is left out, so that a definition with it equals one without. */
function parseSwitch(entries: Entries, key: string): true | undefined {
  return isOn(entries.get(key)) || undefined;
}

function parseJoin(node: YamlNode | undefined): JoinDefinition | undefined {
  if (!node) return undefined;
  return { value: [...node.entries()].map(([above, here]) => [above, here.text().value]), line: node.line };
}

function parseThrough(node: YamlNode | undefined): RelationDefinition['through'] {
  if (!node?.isMap) return node && { table: node.text() };
  const entries = node.entries();
  return {
    table: required(node, entries, 'table').text(),
    only: parseSwitch(entries, 'only'),
    join: parseJoin(entries.get('join')),
    on: entries.get('on')?.text(),
    where: entries.get('where')?.text(),
  };
}

function parseNested(entries: Entries): boolean | undefined {
  if (!parseSwitch(entries, 'nested')) return undefined;
  return entries.has('fields') || entries.get('nested')?.fail('"nested" is for related rows with "fields". Remove it.');
}

function parseRows(parent: YamlNode, entries: Entries): Pick<RelationDefinition, 'table' | 'query' | 'only'> {
  const query = entries.get('query')?.text();
  const table = query ? { value: '', line: query.line } : required(parent, entries, 'table').text();
  return { table, query, only: parseSwitch(entries, 'only') };
}

function isRelated(entries: Entries): boolean {
  return entries.has('table') || entries.has('query');
}

function parseRelation(field: YamlNode, entries: Entries): RelationDefinition {
  const limit = entries.get('limit')?.text().value;
  return {
    ...parseRows(field, entries),
    on: entries.get('on')?.text(),
    first: parseSwitch(entries, 'first'),
    recursive: parseSwitch(entries, 'recursive'),
    join: parseJoin(entries.get('join')),
    through: parseThrough(entries.get('through')),
    where: entries.get('where')?.text(),
    orderBy: entries.get('orderBy')?.text(),
    limit: limit === undefined ? undefined : Number(limit),
    nested: parseNested(entries),
  };
}

function parseValue(name: string, field: YamlNode, entries: Entries): ValueDefinition {
  const related = isRelated(entries);
  const allowed = related ? RELATED_VALUE_KEYS : ROW_VALUE_KEYS;
  for (const [key, node] of entries) {
    if (!related && key in RELATION_KEYS) node.fail(`"${key}" is for related rows. Add "table", or remove it.`);
    if (related && (key === 'column' || key === 'sql')) {
      node.fail(`"${key}" cannot stand beside "table". Use "pluck", or put it under "fields".`);
    }
  }
  const [given, extra] = [...entries].filter(([key]) => allowed.includes(key));
  if (extra || (related && !given)) field.fail(`${field.key} takes exactly one of ${allowed.join(', ')}.`);
  if (!given) return { kind: 'column', column: { value: name, line: field.line } };
  const [key, node] = given;
  if (key === 'fields') return { kind: 'object', fields: parseFields(node) };
  return key === 'sql' || key === 'aggregate'
    ? { kind: key, sql: node.text() }
    : { kind: 'column', column: node.text() };
}

type Embeds = NonNullable<Definition['embeds']>;

/** A field with `embed` goes to `embeds`, which only the top of a document has. */
function parseField(name: string, node: YamlNode, embeds?: Embeds): FieldDefinition | undefined {
  const { line } = node;
  if (!isFieldName(name)) {
    node.fail(`"${name}" cannot name a field. Give it another name: "new_name: { column: … }".`);
  }
  if (Array.isArray(node.content)) node.fail(`${node.key} cannot be a list. For an object, write { fields: […] }.`);
  if (!node.isMap) {
    return { name, line, value: { kind: 'column', column: node.isEmpty ? { value: name, line } : node.text() } };
  }
  const entries = checkedEntries(node, FIELD_KEYS);
  if (entries.has('embed')) {
    if (!embeds) node.fail('"embed" is for top-level fields. Move it there, and reach in with "from: [parent.field]".');
    embeds.push(parseEmbed(name, node, entries));
    return undefined;
  }
  return {
    name,
    line,
    value: parseValue(name, node, entries),
    relation: isRelated(entries) ? parseRelation(node, entries) : undefined,
    mapping: entries.get('mapping')?.object(),
  };
}

function parseFields(node: YamlNode, embeds?: Embeds): FieldDefinition[] {
  const { content } = node;
  if (Array.isArray(content)) {
    content
      .find((item) => item.isMap)
      ?.fail('a list of fields holds column names only. Remove the dashes to make it a map.');
    node.names();
  }
  const fields = Array.isArray(content)
    ? content.map((item) => parseField(item.text().value, item))
    : [...node.entries()].map(([name, value]) => parseField(name, value, embeds));
  return fields.length > 0
    ? fields.filter((field) => field !== undefined)
    : node.fail('"fields" is empty. Name at least one.');
}

function parseAliases(node: YamlNode | undefined, hasTenants: boolean): Definition['aliases'] {
  if (!node) return undefined;
  const named = node.isMap ? [...node.entries()] : node.names().value.map((name) => [name, undefined] as const);
  return Object.fromEntries(
    named.map(([name, options]) => {
      refuseTemplate(hasTenants ? name.replace(TENANT, '') : name, node, 'Write out each alias, with its "filter".');
      if (!isIndexName(name)) node.fail(`"${name}" cannot name an alias. Use lower-case letters, digits, "-" and "_".`);
      if (!options || options.isEmpty) return [name, {}];
      checkedEntries(options, ALIAS_KEYS);
      return [name, options.object()];
    }),
  );
}

function parseTransform(file: string, node: YamlNode | undefined): Definition['transform'] {
  if (!node) return undefined;
  const { value: path, line } = node.text();
  return { path, line, digest: codeDigest(modulePath(file, path)) };
}

/** The default is left out, so that a definition with it equals one without. */
function parseOnError(node: YamlNode | undefined): Definition['onError'] {
  if (!node || node.text().value === 'remove') return undefined;
  return node.text().value === 'keep' ? 'keep' : node.fail('"onError" must be "remove" or "keep".');
}

function parseRecompute(node: YamlNode | undefined): Definition['recompute'] {
  if (!node) return undefined;
  const seconds = Math.round(amountOf(node.text().value, MILLISECONDS)) / 1000;
  return Number.isSafeInteger(seconds) && seconds > 0
    ? seconds
    : node.fail('"recompute" takes whole seconds, written with s, min, h or d. For example, "recompute: 1h".');
}

/** Checks the form of one mapping file. What it says about the database is checked by `compile`. */
export function parseDefinition(file: string, text: string): Definition {
  const root = parseYaml(file, text);
  const entries = checkedEntries(root, TOP_KEYS);
  const named = entries.get('index');
  const index = named?.text().value ?? basename(file, extname(file));
  refuseTemplate(
    index,
    named ?? root,
    'Give "index" one name, and set its documents apart with "aliases" or "routing".',
  );
  if (!isIndexName(index)) {
    (named ?? root).fail(`"${index}" cannot name an index. Set "index:" to lower-case letters, digits, "-" and "_".`);
  }
  const rows = parseRows(root, entries);
  // Only the catalog can tell a view, which has an "id" and needs no fields, from a table.
  const listed = rows.query || entries.has('id') ? entries.get('fields') : required(root, entries, 'fields');
  const embeds: Embeds = [];
  const fields = listed ? parseFields(listed, embeds) : [];
  for (const { name, line } of [...fields, ...embeds].filter((field) => RESERVED_FIELD.test(field.name))) {
    const problem = `the search server reserves the field "${name}". Give it another name: "new_name: ${name}".`;
    throw new MappingError(file, line, problem);
  }
  const routing = entries.get('routing');
  const schemas = entries.get('schemas')?.names();
  const definition: Definition = {
    file,
    index,
    ...rows,
    global: entries.get('global')?.names(),
    fields,
    embeds: embeds.length > 0 ? embeds : undefined,
    where: entries.get('where')?.text(),
    ...parseId(entries.get('id')),
    ...(routing?.isMap ? { routingTemplate: parseTemplate(routing) } : { routing: routing?.text() }),
    events: entries.get('events')?.names(),
    settings: entries.get('settings')?.object(),
    mapping: entries.get('mapping')?.object(),
    pipeline: entries.get('pipeline')?.text().value,
    transform: parseTransform(file, entries.get('transform')),
    aliases: parseAliases(entries.get('aliases'), schemas !== undefined),
    onError: parseOnError(entries.get('onError')),
    timeZone: entries.get('timeZone')?.text(),
    recompute: parseRecompute(entries.get('recompute')),
    misread: root.firstMisread(),
  };
  return schemas ? withTenants(definition, schemas) : definition;
}
