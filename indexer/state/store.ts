// This folder reads and writes the state schema, which holds all that must outlive a process.
import { sqlState, UNTRANSLATABLE_CHARACTER } from '../postgres/errors.js';
import { prepared, quoted, type Queryable } from '../postgres/sql.js';

const IN_FAILED_TRANSACTION = '25P02';

/** Writes all but ASCII as in JSON, where it means the same. */
function inAscii(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(inAscii);
  if (value?.constructor === Object) return inAscii(JSON.stringify(value));
  if (typeof value !== 'string') return value;
  return value.replace(/[\x80-\uffff]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** The state schema of one installation, over some connection. */
export class Store {
  readonly schema: string;

  constructor(
    readonly db: Queryable,
    readonly name: string,
  ) {
    this.schema = quoted(name);
  }

  /** The same, for statements that are run each second: the server plans each of them once. */
  get prepared(): Store {
    const { db } = this;
    return new Store(
      { query: (sql, values) => db.query(typeof sql === 'string' ? prepared(sql) : sql, values) },
      this.name,
    );
  }

  /** Runs a statement in which `state.` stands for the schema. Users' text goes in `values`, never in `text`. */
  async query<Row = Record<string, unknown>>(text: string, values?: unknown[]): Promise<Row[]> {
    const sql = inSchema(this.name, text);
    try {
      return await this.db.query<Row>(sql, values);
    } catch (error) {
      if (sqlState(error) !== UNTRANSLATABLE_CHARACTER || !values) throw error;
      // A message may hold what the database's encoding cannot. In a transaction, the first error is the one to tell.
      return this.db.query<Row>(sql, values.map(inAscii)).catch((again: unknown) => {
        throw sqlState(again) === IN_FAILED_TRANSACTION ? error : again;
      });
    }
  }
}

export function inSchema(name: string, text: string): string {
  return text.replaceAll(/\bstate\.(?=[a-z])/g, `${quoted(name)}.`);
}

/** The slot's name. Slots are shared by all databases of a server, so it holds the database's id. */
export function slotNameSql(nameSql: string): string {
  return `(${nameSql}::text || '_' || (SELECT oid FROM pg_database WHERE datname = current_database()))`;
}
