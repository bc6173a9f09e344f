// This folder writes a user's first mapping files, from the catalog or from another tool's configuration.
import { Catalog, whyUnfollowable, type Table } from '../mapping/check/catalog.js';
import { usableKeys, withoutKeyAdvice } from '../mapping/check/key-advice.js';
import type { Session } from '../postgres/session.js';
import { tableLabel } from '../postgres/sql.js';
import { UsageError } from '../support/errors.js';
import { didYouMean } from '../support/suggest.js';
import { alteredTables } from './altered-tables.js';
import { columnLines, comment, FieldNames, indented, whereLines, yamlName } from './draft-lines.js';
import { findRelations } from './find-relations.js';
import { compileDraft, mappingProblem } from './mapping-problem.js';
import { relationSection } from './relation-section.js';
import { schemaLine } from './schema-line.js';
import { indexNameFor, mappingPath, writeMappings } from './write-mappings.js';

async function rootTable(catalog: Catalog, name: string): Promise<Table> {
  const table = await catalog.table(name);
  if (!table) {
    const advice = didYouMean(name, await catalog.tableNames()) || ' Check the database in DATABASE_URL.';
    throw new UsageError(`There is no table "${name}".${advice}`);
  }
  const refusal = whyUnfollowable(table);
  if (refusal) throw new UsageError(refusal);
  return table;
}

function idLines(table: Table): string[] {
  const [key] = usableKeys(table);
  if (key === table.primaryKey) return [];
  if (key) return [`id: [${key.map(yamlName).join(', ')}] # unique and not null, so it stands in for a primary key`];
  throw new UsageError(
    `Table "${tableLabel(table)}" has no primary key, and no unique, not-null column to give documents their ids. ` +
      withoutKeyAdvice(table),
  );
}

/** A view has no key of its own, so the first column that passes on one is taken. */
async function viewIdLines(session: Session, view: Table): Promise<string[]> {
  let firstProblem: string | undefined;
  for (const { name } of view.columns) {
    const id = `id: [${yamlName(name)}]`;
    const problem = await mappingProblem(
      session,
      `table: ${yamlName(tableLabel(view))}\n${id}\nfields: { x: ${yamlName(name)} }`,
    );
    if (!problem) return [id];
    firstProblem ??= problem;
  }
  throw new UsageError(
    `"${tableLabel(view)}" is a view, and none of its columns works as its id. With the first, ${firstProblem}`,
  );
}

interface InitOptions {
  /** The installation's name. */
  name?: string;
  /** Takes what the user should know before set-up, line by line. */
  tell?: (line: string) => void;
}

/** Writes a mapping for a table and the rows one step from it, and gives its path. */
export async function initMapping(
  session: Session,
  table: string,
  folder: string,
  { name = 'aftercommit', tell }: InitOptions = {},
): Promise<string> {
  const catalog = new Catalog(session);
  const root = await rootTable(catalog, table);
  const index = indexNameFor(tableLabel(root));
  const head = [
    `table: ${yamlName(tableLabel(root))}`,
    ...(root.kind === 'v' ? await viewIdLines(session, root) : idLines(root)),
    ...whereLines(root),
    'fields:',
  ];
  const textWith = (fields: string[]): string => `${[...head, ...indented(fields)].join('\n')}\n`;

  const names = new FieldNames(root);
  const relations = await findRelations(session, catalog, root);
  const body = textWith([
    ...columnLines(root, names),
    ...(await relationSection(relations, names, (lines) => mappingProblem(session, textWith(lines)))),
  ]);
  const problem = await mappingProblem(session, body);
  if (problem) throw new UsageError(`Cannot map "${tableLabel(root)}": ${problem}`);

  const altered = await alteredTables(session, name, await compileDraft(session, body));
  const intro = [`The index "${index}". See one document with: aftercommit preview ${index}`, ...altered];
  writeMappings(folder, [{ index, text: [schemaLine(folder), ...intro.map(comment), body].join('\n') }]);
  for (const line of altered) tell?.(line);
  if (whereLines(root).length > 0)
    tell?.('Rows that are marked as deleted are indexed too, until you uncomment "where".');
  return mappingPath(folder, index);
}
