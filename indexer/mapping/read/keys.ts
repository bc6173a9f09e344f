/** Every key of a mapping file. The parser checks a file against this, and the JSON Schema is written from it. */
import { POOLINGS } from './definition.js';

/**
 * What a value may look like. `names` is one name or a list of them, `json` a map in the search server's own form, `pairs` a
 * map of texts, and `fields` and `aliases` each a list of names or a map by name.
 */
export type Form = 'text' | 'switch' | 'count' | 'names' | 'json' | 'pairs' | 'fields' | 'aliases' | 'any' | Keys;

export interface Key {
  forms: Form[];
  description: string;
  /** A value, as YAML. */
  example: string;
  required?: boolean;
  /** The only texts that it takes. */
  words?: string[];
  /** Keys that cannot stand beside it. */
  excludes?: string[];
  /** For one who wrote it in another form. */
  instead?: string;
}

export type Keys = Record<string, Key>;

export const SWITCH_WORDS = { on: ['true', 'yes'], off: ['false', 'no'] };
export const MAX_COUNT = 999_999_999;

function key(forms: Form | Form[], example: string, description: string, rest?: Partial<Key>): Key {
  return { forms: [forms].flat(), example, description, ...rest };
}

const TEMPLATE: Keys = {
  template: key('text', "'issue_{id}'", 'A text with columns in braces. Write a brace itself as {{ or }}.', {
    required: true,
  }),
};

const table = key('text', 'products', 'A table or a view, spelled as in the catalog, with its schema if need be.');
const query = key('text', 'SELECT id, name FROM products', 'One SELECT, in place of "table".', { excludes: ['table'] });
const only = key('switch', 'true', "Leaves out the tables that inherit from this one, as SQL's ONLY does.");
const join = key(
  'pairs',
  '{ brand_id: id }',
  'Pairs of a column above and a column here. Default: the one foreign key between the two tables.',
  { instead: 'For any other condition, use "on".' },
);
const on = key(
  'text',
  'tags.id = ANY(above.tag_ids)',
  'An SQL condition, in place of "join". "above" is the row above.',
  {
    excludes: ['join'],
  },
);

const THROUGH_KEYS: Keys = {
  table: { ...table, example: 'product_tags', required: true },
  join,
  on,
  where: key('text', 'not hidden', 'An SQL condition on the link row.'),
  only,
};

/** These need a `table` or a `query` beside them. */
export const RELATION_KEYS: Keys = {
  join,
  on,
  through: key(['text', THROUGH_KEYS], 'product_tags', 'A link table between the row above and these rows.', {
    instead: 'It takes one link table. For a longer way, nest related rows, or use a subquery in "sql".',
  }),
  where: key('text', 'approved', 'An SQL condition on the related row.'),
  orderBy: key('text', "'stars desc, id'", 'An SQL order. The primary key is the default, and breaks ties.'),
  limit: key('count', '3', 'The most rows to take. It applies before an "aggregate".'),
  first: key('switch', 'true', 'Gives the first row by "orderBy" as one value, or null.', {
    excludes: ['limit', 'aggregate', 'recursive'],
  }),
  recursive: key('switch', 'true', 'On a table joined to itself, repeats the hop to any depth, nearest first.'),
  only,
  nested: key('switch', 'true', 'Maps the objects as "nested", so that a query can match several fields of one.'),
  pluck: key('text', 'name', 'One column of the related rows, in place of objects.', {
    instead: 'It takes one column. For several, use "fields". For an expression, use "aggregate: array_agg(…)".',
  }),
  aggregate: key('text', 'avg(stars)', 'An SQL aggregate over the related rows.'),
};

const EMBED_KEYS: Keys = {
  from: key('names', '[title, brand.name]', 'Paths in the document, after any transform. Their values are the text.', {
    required: true,
  }),
  model: key('text', 'text-embedding-3-small', "The provider's name for it, or a Hugging Face name, or a folder.", {
    required: true,
  }),
  dimensions: key('count', '512', 'Passed to the provider. Default: the length of its answer.'),
  prefix: key('text', "'passage: '", "Put before each document's text, for a model that wants it."),
  queryPrefix: key('text', "'query: '", "Put before each query's text."),
  chunk: key('count', '1000', 'Cuts the text into pieces of at most so many characters, each with its own vector.'),
  pooling: key(
    'text',
    'cls',
    "For a model on this machine: how its tokens give one vector. Default: the model's own.",
    {
      words: [...POOLINGS],
    },
  ),
};

export const FIELD_KEYS: Keys = {
  table: { ...table, example: 'brands', description: `Related rows. ${table.description}` },
  query,
  mapping: key(
    'json',
    '{ type: keyword }',
    'Its mapping in the search server. With a "type" it replaces the derived one; without, it adds to it.',
  ),
  column: key('text', 'title', 'The column that the field holds. Default: the one of the same name.'),
  sql: key('text', "'coalesce(a, b)'", 'An SQL expression on this row, which may hold subqueries.'),
  fields: key('fields', '[name, country]', 'The fields of an object: of this same row, or of each related row.'),
  embed: key(EMBED_KEYS, '{ from: [title], model: text-embedding-3-small }', 'A vector of the text of other fields.', {
    excludes: ['table', 'query', 'column', 'sql', 'fields', ...Object.keys(RELATION_KEYS)],
  }),
  ...RELATION_KEYS,
};

export const ALIAS_KEYS: Keys = {
  filter: key('json', '{ term: { listed: true } }', 'A query that limits what the alias shows.'),
  routing: key('any', 'eu', 'The routing of searches and writes through the alias.'),
  index_routing: key('any', 'eu', 'The routing of writes through the alias.'),
  search_routing: key('any', 'eu', 'The routing of searches through the alias.'),
  is_hidden: key('any', 'true', 'Hides the alias from wildcards.'),
  is_write_index: key('any', 'false', 'Whether writes to the alias go to this index.'),
};

export const TOP_KEYS: Keys = {
  $schema: key(
    'text',
    '../node_modules/aftercommit/mapping.schema.json',
    'Points an editor at this schema, in a JSON file.',
  ),
  table: { ...table, description: `Each of its rows gives a document. ${table.description}` },
  query,
  only,
  schemas: key(
    'names',
    'tenant_*',
    'The tenants\' schemas, by names and globs. All share this index, and each document has the field "tenant".',
  ),
  global: key('names', '[settings]', 'Tables whose changes may touch any document, and so rewrite all of them.'),
  fields: key(
    'fields',
    '[title, price]',
    'A list of columns, or a map of fields. For a view or a query, the default is every column but secrets.',
  ),
  index: key('text', 'products', "The alias that applications search. Default: the file's name without its ending."),
  where: key('text', 'deleted_at IS NULL', 'An SQL condition. A row that stops matching leaves the index.'),
  id: key(
    ['names', TEMPLATE],
    'sku',
    'Unique, not-null columns, or a template of them. Default: the primary key. A view or a query needs it, and may also name the keys of its groups or of a UNION, and further columns.',
  ),
  routing: key(['text', TEMPLATE], 'tenant_id', 'The column that picks the shard, or a template.'),
  settings: key('json', '{ number_of_shards: 3 }', "The index's settings."),
  mapping: key('json', '{ dynamic: strict }', 'Additions to the derived root mapping, such as "properties".'),
  transform: key(
    'text',
    './articles.mjs',
    'A JavaScript module, from this file, whose default export reshapes each document, or drops it with null.',
  ),
  pipeline: key('text', 'clean_html', 'An ingest pipeline. It must not drop documents or change their ids.'),
  events: key(
    'names',
    '[state]',
    'Columns of the root. An insert, a delete or a change of one of them gives an event.',
  ),
  timeZone: key('text', 'Asia/Tokyo', 'The zone that its SQL runs under. Dates in documents and ids stay in UTC.'),
  recompute: key(
    'text',
    '1h',
    'Compares every document at each multiple of this time, for SQL that uses the clock otherwise than in a comparison.',
  ),
  onError: key('text', 'keep', 'What becomes of the document of a row that fails: "remove", the default, or "keep".', {
    words: ['remove', 'keep'],
  }),
  aliases: key('aliases', '[catalogue]', "More names for the index: a list, or the search server's own form."),
};

/** What `init` writes into a `where` that only a person can fill in. It is refused until then. */
export const UNANSWERED = 'WHICH_ROWS_MAY_BE_SEARCHED';
