import { expect } from 'vitest';
import { compile } from '../../indexer/mapping/check/compile.js';
import { parseDefinition } from '../../indexer/mapping/read/parse-definition.js';

/** Its mapping and plan, with the tables that a refusal names as `global`. Nothing if no table tells its id. */
export async function accepted(session, { query, id, routing }, global = '') {
  const shards = `settings: { number_of_replicas: 0, number_of_shards: ${routing ? 2 : 1} }`;
  const mapping = `${global}\nid: [${id}]\n${routing ? `routing: ${routing}` : ''}\nquery: ${JSON.stringify(query)}\n${shards}`;
  try {
    return { mapping, plan: await compile(session, parseDefinition('m.yaml', mapping)), isGlobal: global !== '' };
  } catch ({ message }) {
    const advice = /"(global: \[.*?\])"/.exec(message)?.[1];
    if (advice && !global) return accepted(session, { query, id, routing }, advice);
    expect(message, query).toMatch(/does not pass on the key of a table|cannot be used for "routing"/);
    return {};
  }
}

/** By running the query itself. None of the tables' values needs an escape. */
export async function expectedOf(sql, { query, id }) {
  const rows = (await sql(`SELECT to_jsonb(direct) AS doc FROM (${query}) direct`)).map(({ doc }) => doc);
  const documents = Object.fromEntries(rows.map((doc) => [id.map((name) => doc[name] ?? '\\N').join('|'), doc]));
  expect(Object.keys(documents), query).toHaveLength(rows.length);
  return documents;
}
