import { hash } from 'node:crypto';
import type { RangeVar, SelectStmt } from 'libpg-query';
import { queryOne, tableLabel, type Queryable } from '../../postgres/sql.js';
import type { View } from '../plan/plan.js';
import type { Names, Query, NamedRelation, RelationColumn, Routine } from '../query/model.js';
import { typeTraits } from '../query/looseness.js';
import { namedRelations } from '../query/named-relations.js';
import { MAX_TABLE_USES } from '../query/reading.js';
import { lastWord, loadSyntax, partsOf, SqlRefusal, type Syntax } from '../query/syntax.js';
import type { Catalog, Column, Table } from './catalog.js';
import type { TypeCatalog } from './type-catalog.js';

/** Of one piece of SQL, or one view. */
export const MAX_SQL_BYTES = 100_000;
/** Each level of an expression is two of the tree. */
const MAX_EXPRESSION_DEPTH = 400;

export interface ReadView extends View {
  definition: string;
  oid: number;
}

const VIEW_SQL = `
  SELECT pg_get_viewdef(oid) AS definition,
    coalesce((SELECT option_value::boolean FROM pg_options_to_table(reloptions) WHERE option_name = 'security_invoker'), false)
      AS "isInvoker"
  FROM pg_class WHERE oid = $1`;

const ROUTINES_SQL = `
  SELECT name::text, bool_or(prokind = 'a') AS aggregates, bool_or(proretset) AS "givesRows",
    bool_and(proisstrict AND (provariadic = 0 OR is_operator)) AS strict,
    array_agg(DISTINCT (SELECT typname::text FROM pg_type t WHERE t.oid = prorettype)) AS results
  FROM (SELECT proname AS name, oid, false AS is_operator FROM pg_proc WHERE proname = ANY($1::name[])
        UNION ALL SELECT oprname, oprcode, true FROM pg_operator WHERE oprname = ANY($1::name[])) named
  JOIN pg_proc USING (oid) GROUP BY name`;

const KEYWORDS_SQL = 'SELECT array_agg(word) AS words FROM pg_get_keywords()';

const keyOf = ({ schemaname, relname }: RangeVar): string => JSON.stringify([schemaname, relname]);

export function checkSize(sql: string): void {
  if (Buffer.byteLength(sql) > MAX_SQL_BYTES)
    throw new SqlRefusal(`passes the limit of ${MAX_SQL_BYTES} bytes of SQL. Shorten it.`);
}

/** Reads statements with the parser, after fetching all that they name from the catalog. */
export class QueryReader {
  /** By id. */
  readonly tables = new Map<number, Table>();
  readonly views = new Map<number, ReadView>();
  private readonly relations = new Map<string, NamedRelation | undefined>();
  private readonly routines = new Map<string, Routine | undefined>();
  private loading?: Promise<Syntax>;

  constructor(
    private readonly db: Queryable,
    private readonly catalog: Catalog,
    private readonly types: TypeCatalog,
    /** Those of a stored plan. One that a WITH hides is still read, as the plan would otherwise change its shape. */
    private readonly storedViews: View[] = [],
  ) {}

  syntax(): Promise<Syntax> {
    this.loading ??= queryOne<{ words: string[] }>(this.db, KEYWORDS_SQL).then(({ words }) =>
      loadSyntax(new Set(words)),
    );
    return this.loading;
  }

  async read(sql: string, known: Pick<Names, 'resolved' | 'tellsDomains' | 'clockFunctions'> = {}): Promise<Query> {
    const select = (await this.syntax()).select(sql);
    await this.fetchNames(select, { asOurRole: true });
    const { readQuery } = await import('../query/read-select.js');
    return readQuery(select, {
      ...known,
      relation: (name) => this.relations.get(keyOf(name)),
      routine: (name) => this.routines.get(name),
    });
  }

  private async fetchNames(select: SelectStmt, { asOurRole }: { asOurRole: boolean }): Promise<void> {
    const routines = new Set(['=']);
    for (const [part, depth] of partsOf(select)) {
      if (depth > 2 * MAX_EXPRESSION_DEPTH) {
        throw new SqlRefusal(`passes the limit of ${MAX_EXPRESSION_DEPTH} levels of nested expressions. Simplify it.`);
      }
      const { FuncCall: call, A_Expr: operation } = part as Partial<Record<string, Record<string, never>>>;
      if (call ?? operation) routines.add(lastWord(call?.funcname ?? operation?.name));
    }
    await this.fetchRoutines([...routines].filter((name) => !this.routines.has(name)));
    for (const [name, isCommon] of namedRelations(select)) {
      if (isCommon && !this.storedViews.some(({ table }) => table.name === name.relname)) continue;
      if (!this.relations.has(keyOf(name))) await this.fetchRelation(name);
      const view = this.views.get(this.relations.get(keyOf(name))?.oid ?? 0);
      if (view && asOurRole) view.needsGrant = true;
    }
  }

  private async fetchRoutines(names: string[]): Promise<void> {
    if (names.length === 0) return;
    const found = await this.db.query<Routine & { name: string }>(ROUTINES_SQL, [names]);
    for (const name of names)
      this.routines.set(
        name,
        found.find((routine) => routine.name === name),
      );
  }

  private async fetchRelation(name: RangeVar): Promise<void> {
    if (this.relations.size > 4 * MAX_TABLE_USES) {
      throw new SqlRefusal(`passes the limit of ${MAX_TABLE_USES} uses of tables. Simplify it.`);
    }
    const table = await this.catalog.named(name.schemaname, name.relname ?? '');
    this.relations.set(keyOf(name), undefined);
    if (!table) return;
    const columns: RelationColumn[] = [];
    for (const column of table.columns) columns.push(await this.column(column));
    const relation: NamedRelation = { ...table, columns };
    this.tables.set(table.oid, table);
    this.relations.set(keyOf(name), relation);
    if (table.kind === 'v') await this.fetchView(table, relation);
  }

  private async fetchView({ oid, schema, name }: Table, relation: NamedRelation): Promise<void> {
    const view = await queryOne<{ definition: string | null; isInvoker: boolean }>(this.db, VIEW_SQL, [oid]);
    const definition = (view.definition ?? '').replace(/;$/, '');
    const digest = hash('md5', definition);
    if (!this.views.has(oid))
      this.views.set(oid, { oid, table: { schema, name }, definition, digest, needsGrant: false });
    try {
      checkSize(definition);
      relation.definition = (await this.syntax()).select(definition);
    } catch (error) {
      if (!(error instanceof SqlRefusal)) throw error;
      throw new SqlRefusal(`reads the view "${tableLabel(relation)}", which ${error.message}`);
    }
    await this.fetchNames(relation.definition, { asOurRole: view.isInvoker });
  }

  private async column({
    name,
    typeOid,
    typmod,
    notNull,
    generatedFrom,
    collation,
    nondeterministic,
  }: Column): Promise<RelationColumn> {
    const typeName = await this.types.baseName(typeOid);
    const { type, loose } = typeTraits(typeName);
    const hasOneScale = typeName === 'numeric' && typmod >= 0;
    const isEnum = loose === 'value' && (await this.types.valueType(typeOid, typmod)).kind === 'keyword';
    return {
      name,
      notNull,
      logged: !generatedFrom,
      type: `${type}${collation ?? ''}`,
      loose: nondeterministic ? 'text' : hasOneScale || isEnum ? undefined : loose,
    };
  }
}
