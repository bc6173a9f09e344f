import pg from 'pg';
import { describe, type Description } from '../../postgres/describe.js';
import { INSUFFICIENT_PRIVILEGE } from '../../postgres/errors.js';
import { currentRole, type Session } from '../../postgres/session.js';
import { queryOne, quoted, tableLabel, type TableName } from '../../postgres/sql.js';
import { isUtc } from '../../postgres/time-zone.js';
import { unique } from '../../support/collections.js';
import { didYouMean } from '../../support/suggest.js';
import type { KeyColumn, Plan } from '../plan/plan.js';
import type { Query } from '../query/model.js';
import { SqlRefusal } from '../query/syntax.js';
import { MappingError, type Definition, type Located } from '../read/definition.js';
import { UNANSWERED } from '../read/keys.js';
import { Catalog, whyUnfollowable, type Table } from './catalog.js';
import { checkStructure, rejection, statementFor, type SnippetKind } from './check-snippet.js';
import { checkSize, QueryReader } from './query-reader.js';
import { accountOf, type Account } from './server-account.js';
import { TableUse } from './table-use.js';
import { TypeCatalog } from './type-catalog.js';

/** SQL as the mapping gives it: under a key, or as the name of a view. */
export interface Passage extends Located {
  key: string;
}

const MAY_READ_TABLES = /\b(select|table)\b/i;

/** Checks the parts of one mapping against the server, and gathers what it says of them. */
export class Checker {
  readonly catalog: Catalog;
  readonly types: TypeCatalog;
  readonly reader: QueryReader;
  readonly passages: Passage[] = [];
  readonly warnings: string[] = [];
  readonly functions = new Set<string>();
  readonly objects = new Set<number>();
  /** The server's account of the columns that the user's SQL and its views read, by the relation's id. */
  readonly reads = new Map<number, number[]>();
  /** The ids of the tables that functions read. */
  readonly readInBodies = new Set<number>();
  /** The joins of related rows do not tell all that the mapping reads. */
  needsWays = false;
  /** A join that compares a timestamptz with a date or a timestamp. */
  zonedJoin?: { line: number; what: string };
  /** Each piece of SQL that the server has accounted for. `view` is given for the definition of one. */
  readonly accounts: { account: Account; passage: Passage; view?: TableName & { oid: number } }[] = [];
  /** Those that the mapping's keys name, by id. */
  readonly tables = new Map<number, Table>();
  private readonly checkedViews = new Set<number>();

  constructor(
    readonly session: Session,
    readonly definition: Definition,
    earlier?: Plan,
    /** What goes into a digest goes through this, so that it is the same for all tenants. */
    readonly anonymous = (sql: string): string => sql,
  ) {
    this.catalog = new Catalog(session);
    this.types = new TypeCatalog(session, { marksMoments: !isUtc(definition.timeZone?.value ?? 'UTC') });
    this.reader = new QueryReader(session, this.catalog, this.types, earlier?.views);
  }

  get readsClock(): boolean {
    return this.accounts.some(({ account }) => account.readsClock);
  }

  get clockFunctions(): string[] {
    return this.accounts.flatMap(({ account }) => account.clockFunctions);
  }

  fail(line: number, problem: string): never {
    throw new MappingError(this.definition.file, line, problem);
  }

  /** Gives a refusal of the passage's SQL its place in the file. */
  async within<T>({ key, line }: Passage, work: () => Promise<T> | T): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (error instanceof SqlRefusal) this.fail(line, `"${key}" ${error.message}`);
      throw error;
    }
  }

  /** Has the server parse a statement of our own making. */
  parse(
    sql: string,
    line: number,
    explain: (cause: string) => string,
    { withTree = false } = {},
  ): Promise<Description> {
    return describe(this.session, sql, { withTree }).catch((error: unknown) =>
      this.rejected(error, line, ({ message }) => explain(message)),
    );
  }

  async table({ value: name, line }: Located): Promise<Table> {
    const table = await this.catalog.table(name);
    if (!table) {
      const advice = didYouMean(name, await this.catalog.tableNames()) || ' Check the database in DATABASE_URL.';
      this.fail(line, `there is no table "${name}".${advice}`);
    }
    await this.requireFollowable(table, line);
    this.tables.set(table.oid, table);
    return table;
  }

  async globalTables(): Promise<Table[]> {
    const { value: names = [], line = 1 } = this.definition.global ?? {};
    const tables: Table[] = [];
    for (const value of names) {
      const table = await this.table({ value, line });
      if (table.kind === 'v')
        this.fail(line, `"global" lists tables, and "${value}" is a view. List the tables under it.`);
      tables.push(table);
    }
    return tables;
  }

  async use(name: Located, only?: boolean): Promise<TableUse> {
    const table = await this.table(name);
    if (only && table.kind !== 'r') {
      const what = table.kind === 'v' ? 'a view' : 'partitioned, and has no rows of its own';
      this.fail(
        name.line,
        `"only" is for a table that others inherit from, and "${name.value}" is ${what}. Remove it.`,
      );
    }
    const use = new TableUse(this.definition.file, table, only);
    if (use.isComputed) await this.read(`SELECT FROM ${use.sql}`, { ...name, key: 'table' });
    this.passages.push({ value: use.sql, line: name.line, key: 'table' });
    this.needsWays ||= use.isComputed;
    return use;
  }

  async key(use: TableUse, name: Located, role: string): Promise<KeyColumn> {
    return { name: name.value, cast: await this.types.cast(use.loggedColumn(name, role).typeOid) };
  }

  /** Reads a statement with the parser, and checks each table and view that it reads. */
  read(statement: string, passage: Passage): Promise<Query> {
    return this.within(passage, async () => {
      const query = await this.reader.read(statement);
      for (const { relation } of [...query.uses, ...query.idleUses]) {
        await this.requireFollowable(this.reader.tables.get(relation.oid), passage.line);
      }
      for (const oid of this.reader.views.keys()) await this.checkView(oid, passage);
      return query;
    });
  }

  /** The server's account of a statement that holds the passage. */
  async account(statement: string, passage: Passage, explain: (error: pg.DatabaseError) => string): Promise<Account> {
    const account = await this.within(passage, () => this.accountOf(statement)).catch((error: unknown) =>
      this.rejected(error, passage.line, (cause) => `"${passage.key}" ${explain(cause)}`),
    );
    this.passages.push(passage);
    this.gather(account, passage);
    return account;
  }

  /** `beside` is a further FROM item that the SQL may read. */
  async snippet(use: TableUse, kind: SnippetKind, sql: Located, beside?: string): Promise<Account> {
    if (sql.value.includes(UNANSWERED)) {
      const fix = `Replace ${UNANSWERED} with a condition for the rows that every searcher may see, or with true for all.`;
      this.fail(sql.line, `row-level security hides rows from the application, and would not in the index. ${fix}`);
    }
    const passage = { ...sql, key: kind };
    const from = beside ? `${use.sql}, ${beside}` : use.sql;
    if (MAY_READ_TABLES.test(sql.value)) await this.readAhead(kind, passage, from);
    const statement = statementFor(kind, sql.value, from);
    const account = await this.account(statement, passage, (error) => rejection(error, kind, sql.value, use.table));
    await this.within(passage, () => checkStructure(kind, account));
    this.needsWays ||= (account.tree.match(/:rtekind 0 /g) ?? []).length > 1;
    const numbers = use.query ? [0] : (account.reads.get(use.table.oid) ?? []);
    use.read(columnsNumbered(use.table, numbers));
    return account;
  }

  /** The limits come before the server, which could spend hours on views that each read the next twice. */
  private async readAhead(kind: SnippetKind, passage: Passage, from: string): Promise<void> {
    await this.within(passage, () => checkSize(passage.value));
    const statement =
      kind === 'orderBy' ? `SELECT FROM ${from} ORDER BY ${passage.value}` : `SELECT (${passage.value}\n) FROM ${from}`;
    const syntax = await this.reader.syntax();
    // The server has the better words for a mistake of grammar.
    if (syntax.isSelect(statement)) await this.read(statement, passage);
  }

  private async accountOf(statement: string): Promise<Account> {
    const globals = (await this.globalTables()).map(({ oid }) => oid);
    return accountOf(this.session, statement, { globals, recomputes: !!this.definition.recompute });
  }

  private gather(account: Account, passage: Passage, view?: TableName & { oid: number }): void {
    const { functions, objects, reads } = account;
    this.accounts.push({ account, passage, view });
    this.needsWays ||= account.readsClock;
    for (const digest of functions) this.functions.add(digest);
    for (const oid of account.readInBodies) this.readInBodies.add(oid);
    for (const oid of objects) this.objects.add(oid);
    for (const [oid, numbers] of reads) this.reads.set(oid, unique([...(this.reads.get(oid) ?? []), ...numbers]));
  }

  private async checkView(oid: number, passage: Passage): Promise<void> {
    const { line } = passage;
    const view = this.reader.views.get(oid);
    if (!view || this.checkedViews.has(oid)) return;
    this.checkedViews.add(oid);
    await this.requireFollowable(this.reader.tables.get(oid), line);
    const reads = `reads the view "${tableLabel(view.table)}", which`;
    try {
      this.gather(await this.accountOf(view.definition), passage, { ...view.table, oid });
    } catch (error) {
      if (error instanceof SqlRefusal) throw new SqlRefusal(`${reads} ${error.message}`);
      this.rejected(error, line, ({ message }) => `the mapping ${reads} PostgreSQL refuses: ${message}.`);
    }
  }

  private async requireFollowable(table: Table | undefined, line: number): Promise<void> {
    if (!table) return;
    const refusal = whyUnfollowable(table);
    if (refusal) this.fail(line, refusal);
    const usageSql = `SELECT has_schema_privilege($1, 'USAGE') AS usable`;
    if ((await queryOne<{ usable: boolean }>(this.session, usageSql, [table.schema])).usable) return;
    const grant = `GRANT USAGE ON SCHEMA ${quoted(table.schema)} TO ${quoted(await currentRole(this.session))};`;
    this.fail(line, `the role may not use the schema of "${tableLabel(table)}". Run: ${grant}`);
  }

  private rejected(error: unknown, line: number, explain: (error: pg.DatabaseError) => string): never {
    if (!(error instanceof pg.DatabaseError)) throw error;
    if (error.routine === 'check_enable_rls') {
      const role = `Give aftercommit a separate role with BYPASSRLS, and never give that to the application's role.`;
      const views = ' A view reads as its owner: if the policies hold for the owner, give its SELECT as "query".';
      this.fail(line, `${error.message}. ${role}${this.reader.views.size > 0 ? views : ''}`);
    }
    const denied = error.code === INSUFFICIENT_PRIVILEGE;
    this.fail(line, denied ? `${error.message}. Run "aftercommit doctor" for the grant.` : explain(error));
  }
}

/** 0 is the whole row. */
export function columnsNumbered({ columns }: Table, numbers: number[]): string[] {
  return columns.filter(({ number }) => numbers.includes(0) || numbers.includes(number)).map(({ name }) => name);
}
