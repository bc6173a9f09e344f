import { quoted } from '../postgres/sql.js';
import { FORGET_ORIGINAL_SQL } from '../state/installation.js';
import { migrationSql, STATE_TABLES } from '../state/migrations.js';
import { inSchema } from '../state/store.js';
import type { ServerFacts } from './server-facts.js';
import type { StateFacts } from './state-facts.js';
import type { Step } from './step.js';

function schemaStep(name: string, facts: ServerFacts, state: StateFacts): Step[] {
  const migration = migrationSql(name, state.version);
  if (!migration) return [];
  const [schema, role] = [quoted(name), quoted(facts.role)];
  const tables = inSchema(name, STATE_TABLES);
  const statements = [];
  if (!facts.hasSchema) statements.push(`CREATE SCHEMA ${schema} AUTHORIZATION ${role};`);
  // Without its row, nothing tells which version the emptied tables have.
  if (state.hasTables && state.version === 0) statements.push(`DROP TABLE IF EXISTS ${tables};`);
  statements.push(migration);
  // A DBA may run this for us. The tables must still be ours, so that later releases can migrate them.
  for (const [, table] of migration.matchAll(/CREATE (?:UNLOGGED )?TABLE (\S+)/g))
    statements.push(`ALTER TABLE ${table} OWNER TO ${role};`);
  // Else the owner's pg_dump fails. For a namesake, the right would put the schema on its search path.
  if (!state.namesakeRole) {
    statements.push(
      `GRANT USAGE ON SCHEMA ${schema} TO pg_database_owner;`,
      `GRANT SELECT ON ${tables} TO pg_database_owner;`,
    );
  }
  return [{ purpose: `${state.version === 0 ? 'Create' : 'Upgrade'} the state schema`, sql: statements.join('\n') }];
}

export function stateSteps(name: string, facts: ServerFacts, state: StateFacts): Step[] {
  const ownStart = `${FORGET_ORIGINAL_SQL}
DELETE FROM state.indexes;
UPDATE state.installation SET index_prefix = NULL, events_in_redis = false, superseded_files = '{}';`;
  const copyStep = { purpose: 'Give this copy a start of its own', sql: inSchema(name, ownStart) };
  return [...schemaStep(name, facts, state), ...(state.isCopyWithOwnPrefix ? [copyStep] : [])];
}

/** Makes a subscriber's tables what ours are about to be. They stay empty, so that a first copy meets no conflict. */
export function subscriberSql(name: string): string {
  const tables = inSchema(name, STATE_TABLES);
  const statements = [
    `CREATE SCHEMA IF NOT EXISTS ${quoted(name)};`,
    `DROP TABLE IF EXISTS ${tables};`,
    migrationSql(name, 0),
  ];
  return ['BEGIN;', ...statements, `TRUNCATE ${tables};`, 'COMMIT;'].join('\n');
}
