import type { JsonObject } from '../../mapping/read/definition.js';
import { parseYaml, type YamlNode } from '../../mapping/read/yaml-node.js';
import { readTextFile } from '../../support/text-file.js';
import type { PgsyncNode, Note, Entries } from './node.js';
import { dropUnusedMappings, hasRules } from './rules.js';

export interface PgsyncIndex {
  source: YamlNode;
  name: string;
  database?: string;
  root: PgsyncNode;
  settings?: JsonObject;
  mapping?: JsonObject;
  routing?: { name: string; source: YamlNode };
  pipeline?: string;
  plugins?: { names: string[]; source: YamlNode };
}

const INDEX_KEYS = ['database', 'index', 'nodes', 'setting', 'mapping', 'mappings', 'routing', 'pipeline', 'plugins'];
const NODE_KEYS = [
  'table',
  'schema',
  'label',
  'columns',
  'primary_key',
  'relationship',
  'transform',
  'children',
  'base_tables',
];

export function listOf(node: YamlNode | undefined): YamlNode[] {
  if (!node) return [];
  return Array.isArray(node.content) ? node.content : [node];
}

/** The entries that say something: PGSync treats null and [] as absent. */
function entriesOf(node: YamlNode | undefined, known: string[], note: Note): Entries {
  const given = [...(node?.entries() ?? [])].filter(([, value]) => !value.isEmpty && listOf(value).length > 0);
  for (const [key, value] of given) {
    if (!known.includes(key)) note(value, `"${key}" is left out. It has no counterpart.`);
  }
  return new Map(given);
}

function readJoin(node: YamlNode): Record<string, string> {
  const [parent = [], child = []] = ['parent', 'child'].map((side) => node.entries().get(side)?.names().value);
  if (parent.length === 0 || parent.length !== child.length) {
    node.fail('"foreign_key" needs "parent" and "child", with as many columns in each.');
  }
  return Object.fromEntries(parent.map((column, at) => [column, child[at] ?? '']));
}

function readNode(source: YamlNode, note: Note): PgsyncNode {
  const entries = entriesOf(source, NODE_KEYS, note);
  const name = (entries.get('table') ?? source.fail('this node needs a "table". Add it.')).text().value;
  const schema = entries.get('schema')?.text().value ?? 'public';
  const spelled = (table: string): string => (schema === 'public' ? table : `${schema}.${table}`);
  const relationship = entriesOf(
    entries.get('relationship'),
    ['type', 'variant', 'through_tables', 'foreign_key'],
    note,
  );
  const is = (key: string, value: string): boolean => relationship.get(key)?.text().value.toLowerCase() === value;
  const [through, second] = relationship.get('through_tables')?.names().value ?? [];
  if (second) source.fail('a relationship takes one table in "through_tables". Remove the others.');
  const foreignKey = relationship.get('foreign_key');
  if (foreignKey && through)
    note(foreignKey, '"foreign_key" beside "through_tables" is left out. The link table\'s foreign keys are used.');
  return {
    source,
    table: spelled(name),
    label: entries.get('label')?.text().value ?? name,
    columns: listOf(entries.get('columns')).map((column) => column.text().value),
    primaryKey: entries.get('primary_key')?.names().value,
    isView: entries.has('base_tables'),
    scalar: is('variant', 'scalar'),
    many: is('type', 'one_to_many'),
    through: through?.includes('.') ? through : through && spelled(through),
    join: foreignKey?.entries().size && !through ? readJoin(foreignKey) : undefined,
    transform: entriesOf(entries.get('transform'), ['rename', 'replace', 'concat', 'mapping'], note),
    children: listOf(entries.get('children')).map((child) => readNode(child, note)),
  };
}

/** PGSync fills in variables as Python's Template.safe_substitute does, in an entry's own texts only. */
function substituted(node: YamlNode, env: NodeJS.ProcessEnv, note: Note): string {
  return node
    .text()
    .value.replace(/\$(?:\$|([a-z_]\w*)|\{([a-z_]\w*)\})/gi, (spelled, bare?: string, braced?: string) => {
      const name = bare ?? braced;
      if (name === undefined) return '$';
      const value = Object.hasOwn(env, name) ? env[name] : undefined;
      const perStage = node.key === '"index"' ? ' For a name that differs by stage, use AFTERCOMMIT_INDEX_PREFIX.' : '';
      if (value === undefined) note(node, `${name} is not set, but ${node.key} uses it. Set it and import again.`);
      else
        note(node, `${node.key} has today's value of ${name} written out, as mappings take no variables.${perStage}`);
      return value ?? spelled;
    });
}

/** Of the three places for a mapping PGSync uses one: "mapping", else the nodes', else "mappings". */
function readMapping(entries: Entries, root: PgsyncNode, note: Note): JsonObject | undefined {
  const given = entries.get('mapping')?.object() ?? {};
  const isGiven = Object.keys(given).length > 0;
  dropUnusedMappings(root, note, isGiven ? 'beside a top-level "mapping"' : undefined);
  const whole = entries.get('mappings');
  if (whole && !isGiven && !hasRules(root, 'mapping')) return whole.object();
  if (whole) note(whole, '"mappings" is left out, as PGSync ignores it beside a "mapping".');
  if (!isGiven) return undefined;
  return 'dynamic_templates' in given ? given : { properties: given };
}

function readIndex(source: YamlNode, env: NodeJS.ProcessEnv, note: Note): PgsyncIndex {
  if (!source.isMap) source.fail('this is no PGSync schema. Give a list of objects with "index" and "nodes".');
  const entries = entriesOf(source, INDEX_KEYS, note);
  const nodes = entries.get('nodes') ?? source.fail('this is no PGSync schema: it has no "nodes". Give schema.json.');
  if (!nodes.isMap) nodes.fail('"nodes" is in the format of PGSync 1. Make it one object: the root node.');
  const name = entries.get('index') ?? entries.get('database') ?? source.fail('this entry needs an "index". Add it.');
  const [routing, pipeline, plugins] = ['routing', 'pipeline', 'plugins'].map((key) => entries.get(key));
  const root = readNode(nodes, note);
  return {
    source,
    name: substituted(name, env, note),
    database: entries.get('database')?.text().value,
    root,
    settings: entries.get('setting')?.object(),
    mapping: readMapping(entries, root, note),
    routing: routing && { name: substituted(routing, env, note), source: routing },
    pipeline: pipeline && substituted(pipeline, env, note),
    plugins: plugins && { names: listOf(plugins).map((plugin) => plugin.text().value), source: plugins },
  };
}

/** JSON is read as YAML, which keeps the line of each value. */
export function readPgsyncSchema(file: string, env: NodeJS.ProcessEnv, note: Note): PgsyncIndex[] {
  const root = parseYaml(file, readTextFile(file));
  const indexes = listOf(root).map((source) => readIndex(source, env, note));
  return indexes.length > 0 ? indexes : root.fail('this schema holds no index. Give the one that PGSync runs with.');
}
