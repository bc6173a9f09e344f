import { expect } from 'vitest';
import { rootSearches } from '../../indexer/documents/root-search.js';
import { isRoot, sourcesOf, wayKeyPart } from '../../indexer/mapping/plan/sources.js';
import { MappingError } from '../../indexer/mapping/read/definition.js';
import { keyParameters } from '../../indexer/mapping/sql/key-sql.js';
import { COLUMN_NAMES, mappingOf, oracleOf, TABLES } from './tables.js';

/** Every table's rows, with their values as text. */
export async function tableRows({ session }) {
  const texts = COLUMN_NAMES.map((column) => `${column}::text`);
  const tables = TABLES.map((name) => `ARRAY(SELECT to_json(t) FROM (SELECT ${texts} FROM ${name}) t) AS ${name}`);
  return (await session.query(`SELECT ${tables}`))[0];
}

async function snapshot(database, query) {
  const sql = `SELECT json_object_agg(id, doc::text) AS documents FROM (${oracleOf(query)}) oracle`;
  const [{ documents }] = await database.session.query(sql);
  return { ...(await tableRows(database)), documents: documents ?? {} };
}

/** The rows that only one of two states has, as far as the given columns tell. */
export function changedRows(before, after, columns) {
  const textOf = (row) => JSON.stringify(columns.map((column) => row[column]));
  const count = (rows, row) => rows.filter((other) => textOf(other) === textOf(row)).length;
  return [...before, ...after].filter((row) => count(before, row) !== count(after, row));
}

/** Each statement of a source must find the roots by itself, as any may be the one that is left. */
async function rootsFound({ session }, plan, before, after) {
  const found = new Set();
  for (const [place, source] of sourcesOf(plan).entries()) {
    const { name } = source.rows.table;
    const rows = changedRows(before[name], after[name], source.rows.watches);
    if (isRoot(source)) for (const { id } of rows) found.add(id);
    if (isRoot(source) || rows.length === 0) continue;
    const part = source.way ? wayKeyPart : (value) => value;
    const keys = rows
      .map((row) => source.keyColumns.map((column) => part(row[column])))
      .filter((key) => !key.includes(null));
    const answers = [];
    for (const search of rootSearches(plan, place))
      answers.push(
        (await session.query(search.sql(keys.length), keyParameters(keys, search.parameters))).map(({ k0 }) => k0),
      );
    for (const id of answers[0]) if (answers.every((ids) => ids.includes(id))) found.add(id);
  }
  return found;
}

/** Gives how many times a document changed. */
export async function expectAllFound(database, plan, query, rows, transactions) {
  const { session } = database;
  let changes = 0;
  await session.query(rows);
  let before = await snapshot(database, query);
  for (const statements of transactions) {
    await session.query(statements);
    const after = await snapshot(database, query);
    const ids = Object.keys({ ...before.documents, ...after.documents });
    const changed = ids.filter((id) => before.documents[id] !== after.documents[id]);
    const found = changed.length > 0 ? await rootsFound(database, plan, before, after) : new Set();
    const missed = changed.filter((id) => !found.has(id));
    expect(missed, `${query}\n${statements}`).toEqual([]);
    changes += changed.length;
    before = after;
  }
  return changes;
}

/** A refusal must name the tables that make the query work as `global`. */
export async function planOf(database, query) {
  return database.plan(mappingOf(query)).catch((error) => {
    const advice = error instanceof MappingError && /"(global: \[.*?\])"/.exec(error.message)?.[1];
    if (!advice) throw new Error(query, { cause: error });
    return database.plan(`${advice}\n${mappingOf(query)}`);
  });
}
