/** A second index, with a filter, a transform and vectors, whose rows and schema the faults may spoil. */
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { until } from '../product/cli-process.js';
import { vectorOf } from '../product/provider.js';
import type { ScratchDatabase } from '../product/scratch-database.js';
import type { SearchApi } from '../product/search-api.js';
import type { Random } from './random.js';

export const NOTES = 600;
/** These fail now and then: under 1% of the index, which breaks nothing. */
const FRAGILE = 4;
/** The ids above this are the faults' own. */
export const WRITTEN = 400;

export const NOTES_SCHEMA = `
  CREATE TABLE notes (id int PRIMARY KEY, title text, body text NOT NULL, rank int NOT NULL DEFAULT 1, shared boolean NOT NULL DEFAULT true);
  INSERT INTO notes (id, title, body) SELECT i, 'Note ' || i, 'text ' || i FROM generate_series(1, ${NOTES}) i;`;

export const NOTES_FILES = {
  'notes.yaml': `
    table: notes
    where: shared
    transform: ./notes.mjs
    fields:
      title:
      body:
      rank: { mapping: { type: long } }
      meaning: { embed: { from: body, model: small } }`,
  'notes.mjs': 'export default (note) => ({ ...note, title: note.title.toLowerCase() });',
};

/** Written by hand. Where DDL has spoilt the table, it gives no document, or fails. */
const ORACLE = `SELECT id::text, lower(title) AS title, body, rank::text::int FROM notes
  WHERE shared AND title IS NOT NULL AND rank::text ~ '^[0-9]+$'`;

export function renewNote(id: number): string {
  return `INSERT INTO notes (id, title, body) VALUES (${id}, 'Note ' || nextval('revisions'), md5(random()::text))
    ON CONFLICT (id) DO UPDATE SET title = excluded.title, body = excluded.body, shared = true`;
}

export interface Answer {
  status: number;
  text: string;
}

/** Changes notes all along, and holds the index against the database whenever a wait has answered 200. */
export class Notes {
  readonly violations: string[] = [];
  /** Why it was red although nothing spoilt it, as while its shards come back after a restart. */
  readonly passingReds = new Set<string>();
  /** The audit may rightly find these. */
  readonly editedByHand = new Set<string>();
  greenChecks = 0;
  redChecks = 0;
  private paused = false;
  private stopping = false;
  private statement: Promise<unknown> = Promise.resolve();
  private readonly writing: Promise<void>;

  constructor(
    private readonly database: ScratchDatabase,
    private readonly search: SearchApi,
    readonly alias: string,
    private readonly random: Random,
  ) {
    this.writing = this.write();
  }

  async check(wait: () => Promise<Answer>): Promise<Answer> {
    this.paused = true;
    try {
      await this.statement;
      const answer = await wait();
      if (answer.status === 200) await this.compare();
      return answer;
    } finally {
      this.paused = false;
    }
  }

  async expectToLeave(id: number): Promise<void> {
    this.redChecks++;
    await until(`note ${id} to leave`, async () => (await this.search.get(this.alias, id)) === undefined).catch(() =>
      this.violations.push(`Note ${id} was deleted while its index was red, and stayed`),
    );
  }

  async stop(): Promise<void> {
    this.stopping = true;
    await this.writing;
  }

  private async compare(): Promise<void> {
    this.greenChecks++;
    type Row = { id: string; body: string };
    const rows = await until('the oracle of the notes', () => this.database.sql<Row>(ORACLE));
    const expected = Object.fromEntries(rows.map(({ id, ...note }) => [id, { ...note, meaning: vectorOf(note.body) }]));
    const stored = await until('the notes', () => this.search.documents(this.alias));
    for (const id of Object.keys({ ...expected, ...stored })) {
      const note = stored[id] as { meaning: number[] | null } | undefined;
      const actual = note && { ...note, meaning: note.meaning?.map(Math.fround) };
      if (!isDeepStrictEqual(actual, expected[id]))
        this.violations.push(
          `Behind a 200, note ${id} is ${JSON.stringify(actual)}, not ${JSON.stringify(expected[id])}`,
        );
    }
  }

  private async write(): Promise<void> {
    const { random } = this;
    while (!this.stopping) {
      const [id, fragile] = [random.between(1, WRITTEN), random.between(1, FRAGILE)];
      const text = random.pick([
        ...[id, random.between(1, WRITTEN), random.between(1, WRITTEN), fragile].map(renewNote),
        `UPDATE notes SET title = NULL, body = 'erased' WHERE id = ${fragile}`,
        random.pick([`UPDATE notes SET shared = false WHERE id = ${id}`, `DELETE FROM notes WHERE id = ${id}`]),
      ]);
      // It may meet any fault, or a column that is renamed.
      if (!this.paused) await (this.statement = this.database.sql(text).catch(() => undefined));
      await sleep(random.between(20, 200));
    }
  }
}
