import type { Table } from '../../mapping/check/catalog.js';
import { TENANT, TENANT_FIELD } from '../../mapping/read/definition.js';
import type { Queryable } from '../../postgres/sql.js';
import { UsageError } from '../../support/errors.js';
import { yamlName } from './draft-lines.js';

/** The tenants' schemas, as the command was given them and as the catalog has them. */
export interface Schemas {
  globs: string[];
  names: string[];
}

/** The oldest of the schemas that have the table, as the newest may be half made. */
export async function exampleSchema(db: Queryable, { globs, names }: Schemas, table: string): Promise<string> {
  const [found] = await db.query<{ schema: string }>(
    `SELECT nspname AS schema FROM pg_namespace n JOIN pg_class ON relnamespace = n.oid
     WHERE nspname = ANY($1::name[]) AND relname = $2 ORDER BY n.oid LIMIT 1`,
    [names, table],
  );
  if (found) return found.schema;
  const why =
    names.length > 0 ? `has a table "${table}". Give its name without a schema` : 'exists. Create a tenant first';
  throw new UsageError(`No schema that matches ${globs.join(', ')} ${why}.`);
}

/** Makes a mapping of one schema's table one for all. */
export async function forTenants(
  db: Queryable,
  text: string,
  { schema }: Table,
  globs: string[],
  index: string,
): Promise<string> {
  const own = await db.query<{ name: string }>(
    `SELECT relname AS name FROM pg_class JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = $1 AND relkind IN ('r', 'p', 'v')`,
    [schema],
  );
  const spellings = new Map(
    own.flatMap(({ name }) => [
      [yamlName(`${schema}.${name}`), yamlName(name)],
      [yamlName(name), yamlName(`public.${name}`)],
    ]),
  );
  const body = text
    .replace(/(?<=\b(?:table|through): )("(?:[^"\\]|\\.)*"|[^\s,}]+)/g, (name) => spellings.get(name) ?? name)
    .replace(new RegExp(`^  ${TENANT_FIELD}:(?= *(#|$))`, 'm'), `  ${TENANT_FIELD}_column: ${TENANT_FIELD}`);
  return `schemas: [${globs.map((glob) => JSON.stringify(glob)).join(', ')}]\naliases: [${JSON.stringify(`${index}-${TENANT}`)}]\n${body}`;
}
