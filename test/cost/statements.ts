import { startStatementCounter } from '../../scripts/product/statement-counter.js';
import { createProject } from '../support/project.js';
import { untilTestEnds } from '../support/until-test-ends.js';

export const range = (count) => Array.from({ length: count }, (_, at) => at);

/** A project whose statements are counted on the wire. */
export async function withCounter(options) {
  const project = await createProject(options);
  const counter = await untilTestEnds(startStatementCounter(project.database.url));
  project.env.DATABASE_URL = counter.url;
  return { project, during: counter.during };
}

export function manyMappings(count) {
  const table = (at) =>
    `CREATE TABLE items_${at} (id int PRIMARY KEY, name text); INSERT INTO items_${at} VALUES (1, 'one');`;
  const mapping = (at) => [`items_${at}`, `table: items_${at}\nfields:\n  name:\n  loud: { sql: upper(name) }\n`];
  return { schema: range(count).map(table).join(''), mappings: Object.fromEntries(range(count).map(mapping)) };
}

/** The leader looks for the waits of others once a second, which gives a clock that slows down with the machine. */
export const isTick = ({ text }) => text.includes('WHERE outcome IS NULL');
