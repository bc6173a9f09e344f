import { Document, isMap, visit } from 'yaml';
import { Catalog } from '../../mapping/check/catalog.js';
import { compile } from '../../mapping/check/compile.js';
import { DYNAMIC } from '../../mapping/plan/index-mapping.js';
import { MappingError } from '../../mapping/read/definition.js';
import { isIndexName, parseDefinition } from '../../mapping/read/parse-definition.js';
import { TypeCatalog } from '../../mapping/check/type-catalog.js';
import type { Session } from '../../postgres/session.js';
import { unique } from '../../support/collections.js';
import { UsageError } from '../../support/errors.js';
import { noteShapes } from './differences.js';
import { fieldsYaml, nodeFields, type ImportContext } from './fields.js';
import { idKey, routingKey } from './keys.js';
import { pluginsModule } from './plugins.js';
import { rowsKey } from './rows.js';
import { readPgsyncSchema, type PgsyncIndex } from './schema.js';
import { schemaLine } from '../schema-line.js';
import { indexNameFor, mappingPath, modulePathOf, writeMappings, type NewMapping } from '../write-mappings.js';
import type { Note } from './node.js';

const TYPES_UNKNOWN =
  'without DATABASE_URL, the types of columns and the keys are unknown. Composite ids, and values such as ranges, hstore ' +
  "and geometries, may differ from PGSync's. Set it and import again.";

/** A field's mapping takes one line if it is this short. */
const INLINE_CHARACTERS = 80;

function yamlOf(content: object): string {
  const document = new Document(content, { aliasDuplicateObjects: false });
  visit(document, {
    Pair: (_, { key, value }) => {
      if (String(key) === 'mapping' && isMap(value)) value.flow = JSON.stringify(value).length <= INLINE_CHARACTERS;
    },
  });
  return document.toString({ nullStr: '', lineWidth: 0 });
}

async function convert(index: PgsyncIndex, folder: string, context: ImportContext): Promise<NewMapping | undefined> {
  const { root, source, settings, mapping, pipeline, plugins } = index;
  // Templates reach only the fields that we do not map, and without a catalog we cannot tell which to map otherwise.
  const dynamic = !context.catalog || mapping?.dynamic_templates !== undefined;
  const fields = await nodeFields(root, { transform: root.transform, mapped: mapping, dynamic }, context);
  if (fields.size === 0) {
    context.note(source, `the index "${index.name}" is left out, as none of its fields is known.`);
    return undefined;
  }
  const name = isIndexName(index.name) ? index.name : indexNameFor(index.name);
  if (name !== index.name) context.note(source, `"${index.name}" cannot name an index, and becomes "${name}".`);
  const table = await context.catalog?.table(root.table);
  const content = {
    ...(await rowsKey(root, table, context)),
    id: await idKey(index, table, context),
    routing: await routingKey(index, table, fields, context),
    pipeline,
    fields: fieldsYaml(fields),
    settings,
    mapping: dynamic ? { ...DYNAMIC, ...mapping } : mapping,
  };
  const text = `${schemaLine(folder)}\n${yamlOf(content)}`;
  if (!plugins) return { index: name, text };
  context.note(
    plugins.source,
    `"plugins" is left out, as they are Python. Port them in ${modulePathOf(folder, name)}.`,
  );
  const hint = `# Once the plugins are ported:\n# ${yamlOf({ transform: `./${name}.mjs` })}`;
  return { index: name, text: text + hint, module: pluginsModule(plugins.names) };
}

/**
 * Writes a mapping file for each index of a PGSync schema. One that needs editing is written too, and named with its
 * line. `openSession` gives nothing when there is no database; the session stays the caller's to close.
 */
export async function importPgsync(
  file: string,
  folder: string,
  openSession: () => Promise<Session | undefined>,
  env: NodeJS.ProcessEnv = process.env,
): Promise<{ files: string[]; notCarriedOver: string[] }> {
  const notes: string[] = [];
  const note: Note = ({ line }, text) => void notes.push(`${file}:${line}: ${text}`);
  const indexes = readPgsyncSchema(file, env, note);
  const session = await openSession();
  const context = {
    note,
    ...(session && { db: session, catalog: new Catalog(session), types: new TypeCatalog(session) }),
  };

  const mappings: NewMapping[] = [];
  for (const index of indexes) {
    if (index.database !== indexes[0]?.database) {
      note(index.source, `"${index.name}" reads another database. Move its file to an installation of its own.`);
    }
    const mapping = await convert(index, folder, context);
    if (!mapping) continue;
    if (mappings.some((other) => other.index === mapping.index)) {
      note(index.source, `a second entry for "${mapping.index}" is left out. Give each root table its own index.`);
      continue;
    }
    mappings.push(mapping);
    try {
      const definition = parseDefinition(mappingPath(folder, mapping.index), mapping.text);
      if (session) noteShapes(index.root, (await compile(session, definition)).fields, note);
    } catch (error) {
      if (!(error instanceof MappingError)) throw error;
      notes.push(error.message);
    }
  }
  if (mappings.length === 0) throw new UsageError(notes.join('\n'));
  if (!session) notes.push(TYPES_UNKNOWN);
  return { files: writeMappings(folder, mappings), notCarriedOver: unique(notes) };
}
