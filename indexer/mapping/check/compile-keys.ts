// Keys that are values: those of groups, of the branches of a UNION, and of several documents.
import pg from 'pg';
import { describe } from '../../postgres/describe.js';
import { tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { findBranches, inOtherBranches, type Branch, type IdColumns } from '../follow/find-roots.js';
import type { Root } from '../follow/goal.js';
import { isNullable, piecesOf, templateOf, type Spelling } from '../follow/key-parts.js';
import { withConditions } from '../follow/narrow-roots.js';
import type { KeyColumn, KeyRoot, Plan, RootColumn } from '../plan/plan.js';
import type { Query, Region, TableUse as QueryUse } from '../query/model.js';
import { outputNamed } from '../query/read-select.js';
import { SqlRefusal } from '../query/syntax.js';
import type { Located } from '../read/definition.js';
import { mayTellKeysSql } from '../sql/value-key-sql.js';
import type { Column, Table } from './catalog.js';
import type { Checker } from './checker.js';
import { keyAdvice } from './key-advice.js';
import type { TableUse } from './table-use.js';
import { KeyTypes } from './key-types.js';

/** Each doubles the statement that builds a page. Further ones only tell a key's documents apart. */
const MOST_NULLABLE_PARTS = 3;

export interface CompiledKeys {
  /** The id's columns that are the key. */
  key: KeyColumn[];
  /** All of them. */
  id: KeyColumn[];
  roots: KeyRoot[];
  /** The table of the first root. */
  table: Table;
  /** The key has several columns, and the index of a table's key serves it. */
  hasCompositeIndex: boolean;
  /** The roots in another reading of a statement that begins with the same FROM, and whose outputs `k0`, `k1`… are the key. */
  rootsIn(query: Query): Root[];
  /** The selection, if it must be written anew to find a key's rows by an index. */
  narrowed(plan: Plan): Promise<string | undefined>;
}

class KeyCompiler {
  constructor(
    private readonly checker: Checker,
    private readonly query: Query,
    private readonly id: Located<string[]>,
    private readonly outputs: Column[],
    private readonly types: KeyTypes,
  ) {}

  async compile(): Promise<CompiledKeys> {
    const { checker, query, outputs } = this;
    const globals = (await checker.globalTables()).map(({ oid }) => oid);
    const columns: IdColumns = {
      outputs: outputs.map(({ name }) => outputNamed(query, name)),
      fits: (place, spelling) => this.types.fits(outputs[place]!, spelling),
      isGlobal: ({ relation }) => globals.includes(relation.oid),
    };
    const branches = findBranches(query, columns) ?? this.refuse(columns);
    for (const branch of branches) this.requireOneRow(branch);
    const places = this.keyPlaces(branches);
    const keyed = branches.map((branch) => ({ ...branch, parts: places.map((at) => branch.parts[at] ?? []) }));
    if (keyed.some(({ parts }) => parts.flatMap(piecesOf).length === 0)) this.refuse(columns);

    const id = outputs.map(({ name, typeOid }, at): KeyColumn => {
      const nullable = !places.includes(at) || branches.some(({ parts }) => isNullable(parts[at]));
      return { name, cast: this.types.castOf(typeOid), nullable: nullable || undefined };
    });
    const key = id.filter((_, at) => places.includes(at));
    const roots = keyed.map(({ use, parts }) => this.rootOf(use, parts, key));
    return {
      key,
      id,
      roots,
      table: this.types.tableOf(keyed[0]!.use),
      hasCompositeIndex: keyed.every(({ isUnique }, at) => isUnique && (roots[at]?.columns.length ?? 0) > 1),
      rootsIn: (other) => keyed.map((branch) => this.rootIn(other, branch)),
      narrowed: (plan) => this.narrowed(plan, keyed, places),
    };
  }

  /** Those that every branch's root tells. */
  private keyPlaces(branches: Branch[]): number[] {
    let nullable = 0;
    return [...this.outputs.keys()].filter(
      (at) =>
        branches.every(({ parts }) => parts[at]) &&
        (!branches.some(({ parts }) => isNullable(parts[at])) || ++nullable <= MOST_NULLABLE_PARTS),
    );
  }

  /** Nothing else would keep two rows of the root from having one id. */
  private requireOneRow({ use, parts, isUnique }: Branch): void {
    const groups = this.query.blocks.some((block) => block.mergesRows && block.uses.includes(use));
    if (isUnique || groups || parts.includes(undefined)) return;
    const names = unique(parts.flatMap(piecesOf).map(({ column }) => column.name)).join(', ');
    this.checker.fail(
      this.id.line,
      `the id (${names}) is not unique in "${tableLabel(use.relation)}", or may be NULL. ${keyAdvice(this.types.tableOf(use), { isComputed: true })}`,
    );
  }

  private refuse(columns: IdColumns): never {
    const lenient = findBranches(this.query, { ...columns, fits: () => true }) ?? [];
    const loose = lenient.flatMap(({ parts }) => parts.flatMap(piecesOf)).find(({ column }) => column.loose);
    const names = this.id.value.join(', ');
    if (loose) {
      const { name } = loose.column;
      const fix =
        this.types.columnOf(loose).nondeterministic || !/^(citext|numeric)/.test(loose.column.type ?? '')
          ? 'Select from a table that has a row for each group, with its key as the id, and join these rows to it.'
          : `Select and group by ${name}::text, which gives each spelling its own document.`;
      this.checker.fail(
        this.id.line,
        `equal values of "${name}" in "${tableLabel(loose.use.relation)}" can be spelled differently, as 1.0 and 1.00 or in another case, so they cannot name a document. ${fix}`,
      );
    }
    this.checker.fail(
      this.id.line,
      `the id (${names}) does not pass on the key of a table, nor a column that its rows are grouped by: it is computed or generated, ` +
        `changes its type, or comes from the nullable side of an outer join. In each branch, select a column as it is, cast to text, or after a ` +
        `prefix, as in 'post-' || id. For another form of id, use "id: { template: … }".`,
    );
  }

  private rootOf(use: QueryUse, parts: Spelling[], key: KeyColumn[]): KeyRoot {
    const columns = new Map<string, RootColumn>();
    for (const [at, part] of parts.entries()) {
      for (const piece of piecesOf(part))
        columns.set(piece.column.name, {
          ...this.types.rootColumn(piece),
          nullable: piece.form === 'joined' ? undefined : key[at]?.nullable,
        });
    }
    const { schema, name } = use.relation;
    return {
      table: { schema, name },
      only: use.only || undefined,
      columns: [...columns.values()],
      parts: parts.map(templateOf),
    };
  }

  private rootIn(other: Query, { use, choices, parts }: Branch): Root {
    const branchesOf = ({ regions }: Query): Region[] => regions.filter(({ kind }) => kind === 'branch');
    const same = other.uses[this.query.uses.indexOf(use)];
    if (same?.relation.oid !== use.relation.oid)
      throw new SqlRefusal('has an id that cannot be followed to its table.');
    const chosen = [...choices.keys()].map((region) => branchesOf(other)[branchesOf(this.query).indexOf(region)]!);
    const key = parts.map((part, at) => ({
      output: outputNamed(other, `k${at}`),
      columns: piecesOf(part).map(({ column }) => column.name),
      isPlain: piecesOf(part)[0]?.form === 'bare' && !isNullable(part),
    }));
    return { use: same, key, choices: new Map(chosen.map((region) => [region, true])) };
  }

  /** The planner carries a condition into a UNION or a subquery only for a column that is passed on with its own type. */
  private async narrowed(plan: Plan, branches: Branch[], places: number[]): Promise<string | undefined> {
    const isPassedOn = (part: Spelling | undefined, at: number): boolean =>
      piecesOf(part).every(
        (piece) =>
          piece.form === 'bare' && this.types.columnOf(piece).typeOid === this.outputs[places[at] ?? -1]?.typeOid,
      );
    if (branches.every(({ parts }) => parts.every(isPassedOn))) return undefined;
    const conditions = branches.flatMap(({ use, keepsToItself }, at): [QueryUse, string][] => {
      const root = plan.keys?.roots[at];
      const servesOthers = branches.some(
        (other, place) => place !== at && !inOtherBranches(this.query, other.choices).includes(use),
      );
      return root && keepsToItself && !servesOthers ? [[use, mayTellKeysSql(plan, root, use.alias)]] : [];
    });
    const sql = withConditions(this.query, await this.checker.reader.syntax(), conditions);
    try {
      if (sql)
        await describe(
          this.checker.session,
          `SELECT ${plan.id.map((_, at) => `$${at + 1}::text[]`).join(', ')} FROM (${sql}) narrowed`,
        );
      return sql;
    } catch (error) {
      // It names a view's column by the view's schema, say. The selection as it was written is as right.
      if (error instanceof pg.DatabaseError) return undefined;
      throw error;
    }
  }
}

export async function compileKeys(
  checker: Checker,
  selected: TableUse,
  query: Query,
  id: Located<string[]>,
): Promise<CompiledKeys> {
  const outputs = id.value.map((value) => selected.column({ value, line: id.line }));
  return new KeyCompiler(checker, query, id, outputs, await KeyTypes.of(checker, query, outputs)).compile();
}
