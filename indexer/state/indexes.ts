import type { Definition } from '../mapping/read/definition.js';
import { Mirror } from './mirror.js';
import { wakeLeaderSql } from './signals.js';
import type { Store } from './store.js';
import { type RebuildRequest, parsed, DEFINITION, REQUEST } from './stored.js';

/** What is wanted of an index. Commands write it; the leader makes it so. */
export interface IndexRecord {
  name: string;
  definition: Definition;
  /** Counts commands' writes, so that the leader never answers a newer one with an older finding. */
  revision: number;
  request: RebuildRequest | null;
  /** Why the index is broken. */
  problem: string | null;
  /** Why a command's rebuild was not swapped in. The definition is then the one from before that command. */
  refusal: string | null;
  /** The files of the latest start lack it. It is followed all the same, until `drop`. */
  fileless: boolean;
  /** Its mapping has `schemas`, and there is no tenant yet to build it from. */
  awaitsTenants?: boolean;
}

const COLUMNS = 'name, definition, revision, request, problem, refusal, fileless, awaits_tenants AS "awaitsTenants"';

function recordOf(row: IndexRecord): IndexRecord {
  return {
    ...row,
    definition: parsed(DEFINITION, row.definition, `mapping of "${row.name}"`),
    request: row.request && parsed(REQUEST, row.request, `request for "${row.name}"`),
  };
}

/** One index, or all. */
export async function readIndexes(store: Store, name?: string): Promise<IndexRecord[]> {
  const sql = `SELECT ${COLUMNS} FROM state.indexes WHERE name = coalesce($1, name) ORDER BY name`;
  return (await store.query<IndexRecord>(sql, [name])).map(recordOf);
}

export async function readIndexNames(store: Store): Promise<string[]> {
  return (await store.query<{ name: string }>('SELECT name FROM state.indexes ORDER BY name')).map(({ name }) => name);
}

/** What the `schemas` of all mappings say. */
export async function readTenantGlobs(store: Store): Promise<string[]> {
  const sql = `SELECT DISTINCT json_array_elements_text(definition -> 'schemas' -> 'value') AS glob FROM state.indexes ORDER BY 1`;
  return (await store.query<{ glob: string }>(sql)).map(({ glob }) => glob);
}

/** The indexes whose pending request is to replace whatever has their names. */
export async function readReplacing(store: Store): Promise<string[]> {
  const sql = `SELECT name FROM state.indexes WHERE request ->> 'replace' = 'true'`;
  return (await store.query<{ name: string }>(sql)).map(({ name }) => name);
}

export function mirrorOfIndexes(store: Store): Mirror<IndexRecord> {
  return new Mirror(store, {
    name: 'state.indexes',
    key: 'name',
    index: 'name',
    order: '0',
    columns: COLUMNS,
    parse: recordOf,
  });
}

/** Where stored definitions come from. */
export interface Provenance {
  /** Rebuild these indexes, and leave the others alone. Without it, these are all that have a file. */
  request?: RebuildRequest;
  /** The digest of the files of a `run`. */
  files?: string;
  /** They come with a start, and so supersede the files that were stored. */
  atStart?: boolean;
  /** No process stays to stand for them, so they count until the next start. */
  pinned?: boolean;
}

/** As many deploys as anyone rolls back. */
const SUPERSEDED_SETS = 50;

export async function storeDefinitions(store: Store, definitions: Definition[], from: Provenance): Promise<void> {
  const { request, files, atStart = false, pinned = false } = from;
  await store.query(
    `WITH gone AS (UPDATE state.indexes SET fileless = true WHERE $3::json IS NULL AND name <> ALL($1)),
          stored AS (
            INSERT INTO state.indexes AS old (name, definition, request)
            SELECT name, definition::json, $3::json FROM unnest($1::text[], $2::text[]) given(name, definition)
            ON CONFLICT (name) DO UPDATE SET definition = excluded.definition, revision = old.revision + 1,
              request = coalesce(excluded.request, old.request), problem = NULL, refusal = NULL,
         fileless = false, previous = CASE WHEN $3::json IS NOT NULL THEN coalesce(old.previous, old.definition) END),
          noted AS (
            UPDATE state.installation SET files = coalesce($4, files), files_pinned = $6, superseded_files =
              (array_remove(CASE WHEN $5 AND files IS NOT NULL THEN files || superseded_files ELSE superseded_files END,
                            $4))[:${SUPERSEDED_SETS}])
     SELECT ${wakeLeaderSql(store)}`,
    [
      definitions.map(({ index }) => index),
      definitions.map((definition) => JSON.stringify(definition)),
      request ? JSON.stringify(request) : null,
      files,
      atStart,
      pinned,
    ],
  );
}

export interface StoredFiles {
  digest: string | null;
  pinned: boolean;
  superseded: string[];
}

export async function readStoredFiles(store: Store): Promise<StoredFiles | undefined> {
  const [files] = await store.query<StoredFiles>(
    `SELECT CASE WHEN has_indexes THEN files END AS digest, files_pinned AND has_indexes AS pinned, superseded_files AS superseded
     FROM state.installation, (SELECT EXISTS (SELECT FROM state.indexes)) stored(has_indexes)`,
  );
  return files;
}

/** Asks for a rebuild and leaves the definition as it is. */
export async function requestRebuild(store: Store, name: string, request: RebuildRequest): Promise<void> {
  await store.query(
    `WITH asked AS (UPDATE state.indexes SET request = coalesce(request, $2), revision = revision + 1 WHERE name = $1)
     SELECT ${wakeLeaderSql(store)}`,
    [name, JSON.stringify(request)],
  );
}

export async function forgetIndex(store: Store, name: string): Promise<void> {
  await store.query(
    `WITH record AS (DELETE FROM state.indexes WHERE name = $1), built AS (DELETE FROM state.generations WHERE index_name = $1)
     SELECT ${wakeLeaderSql(store)}`,
    [name],
  );
}

export async function recordProblem(
  store: Store,
  index: IndexRecord,
  problem: string | null,
  { awaitsTenants = false } = {},
): Promise<void> {
  const values = [index.name, index.revision, problem, awaitsTenants];
  await store.query(
    'UPDATE state.indexes SET problem = $3, awaits_tenants = $4 WHERE name = $1 AND revision = $2',
    values,
  );
}

export async function answerRequest(store: Store, { name, revision }: IndexRecord): Promise<void> {
  const sql = 'UPDATE state.indexes SET request = NULL, previous = NULL WHERE name = $1 AND revision = $2';
  await store.query(sql, [name, revision]);
}

/** Answers a command's request, and takes back the definition that came with it. */
export async function recordRefusal(store: Store, index: IndexRecord, refusal: string): Promise<void> {
  await store.query(
    `UPDATE state.indexes SET refusal = $3, request = NULL, problem = NULL, definition = coalesce(previous, definition), previous = NULL
     WHERE name = $1 AND revision = $2`,
    [index.name, index.revision, refusal],
  );
}
