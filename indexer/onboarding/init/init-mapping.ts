// This folder writes a user's first mapping files, from the catalog or from another tool's configuration.
import { Catalog, whyUnfollowable, type Table } from '../../mapping/check/catalog.js';
import { usableKeys, withoutKeyAdvice } from '../../mapping/check/key-advice.js';
import { namingTypes } from '../../mapping/check/object-names.js';
import { TypeCatalog } from '../../mapping/check/type-catalog.js';
import { tableNeeds } from '../../mapping/plan/sources.js';
import { UNANSWERED } from '../../mapping/read/keys.js';
import type { Session } from '../../postgres/session.js';
import { tableLabel } from '../../postgres/sql.js';
import { applicationZone } from '../../postgres/time-zone.js';
import { UsageError } from '../../support/errors.js';
import { didYouMean } from '../../support/suggest.js';
import { alteredTables } from './altered-tables.js';
import { columnLines, comment, FieldNames, indented, whereLines, yamlName } from './draft-lines.js';
import { findRelations } from './find-relations.js';
import { jsonColumns } from './json-columns.js';
import { compileDraft, mappingProblem } from './mapping-problem.js';
import { relationSection } from './relation-section.js';
import { rowSecurityLines } from './row-security.js';
import { schemaLine } from '../schema-line.js';
import { indexNameFor, mappingPath, writeMappings } from '../write-mappings.js';
import { exampleSchema, forTenants, type Schemas } from './for-tenants.js';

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

/** It may be only a part of what tells the rows apart, which nothing but its author knows. */
const OF_A_GROUP =
  'the id would be that of a group or a UNION. Write the mapping yourself, and list under "id" all columns that tell its rows apart.';

/** A view has no key of its own, so the first column that passes on one is taken. If it needs a zone, it gets the application's. */
async function viewIdLines(session: Session, view: Table): Promise<string[]> {
  let firstProblem: string | undefined;
  for (const { name } of view.columns) {
    const lines = [`id: [${yamlName(name)}]`];
    const problemWith = (more: string[]): Promise<string | undefined> =>
      mappingProblem(
        session,
        [`table: ${yamlName(tableLabel(view))}`, ...more, `fields: { x: ${yamlName(name)} }`].join('\n'),
        ({ keys }) => keys && OF_A_GROUP,
      );
    const problem = await problemWith(lines);
    if (!problem) return lines;
    const zoned = [...lines, `timeZone: ${yamlName((await applicationZone(session, view.oid))?.zone ?? 'UTC')}`];
    if (!(await problemWith(zoned))) return zoned;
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
  schemas?: Schemas;
}

/** Writes a mapping for a table and the rows one step from it, and gives its path. */
export async function initMapping(
  session: Session,
  table: string,
  folder: string,
  { name = 'aftercommit', tell, schemas }: InitOptions = {},
): Promise<string> {
  const catalog = new Catalog(session);
  const root = await rootTable(catalog, schemas ? `${await exampleSchema(session, schemas, table)}.${table}` : table);
  const index = indexNameFor(schemas ? root.name : tableLabel(root));
  const head = [
    `table: ${yamlName(tableLabel(root))}`,
    ...(root.kind === 'v' ? await viewIdLines(session, root) : idLines(root)),
  ];
  const textWith = (fields: string[], where = whereLines(root)): string =>
    `${[...head, ...where, 'fields:', ...indented(fields)].join('\n')}\n`;

  const names = new FieldNames(root);
  const relations = await findRelations(session, catalog, root);
  const naming = await namingTypes(
    session,
    root.columns.map(({ typeOid }) => typeOid),
  );
  const columns = columnLines(root, names, await jsonColumns(session, new TypeCatalog(session), root), naming);
  const fields = [
    ...columns,
    ...(await relationSection(relations, names, (lines) => mappingProblem(session, textWith(lines)))),
  ];
  const problem = await mappingProblem(session, textWith(fields));
  if (problem) throw new UsageError(`Cannot map "${tableLabel(root)}": ${problem}`);

  const plan = await compileDraft(session, textWith(fields));
  const altered = await alteredTables(session, name, plan, schemas && root.schema);
  // Related rows under row-level security are commented out, so these are the root and the tables under its view.
  const security = await rowSecurityLines(
    session,
    tableNeeds([plan]).map((needs) => needs.table),
  );
  const asks = security.length > 0;
  if (asks)
    security.push(
      `Replace ${UNANSWERED} in "where" with a condition, or with true for all rows. Until then it is refused.`,
    );
  const ofOne = textWith(fields, [...security.map(comment), ...whereLines(root, { asks })]);
  const body = schemas ? await forTenants(session, ofOne, root, schemas.globs, index) : ofOne;
  const intro = [`The index "${index}". See one document with: aftercommit preview ${index}`, ...altered];
  writeMappings(folder, [{ index, text: [schemaLine(folder), ...intro.map(comment), body].join('\n') }]);
  for (const line of [...altered, ...security]) tell?.(line);
  if (whereLines(root).length > 0) tell?.('Rows that are marked as deleted are left out, by "where".');
  return mappingPath(folder, index);
}
