import { readsClock } from '../query/clock-reads.js';
import { UNKNOWN } from '../query/model.js';
import type { Block, Computed, Expression, Item, Query, Region, TableUse } from '../query/model.js';
import { nullColumn, nullLike } from '../query/nulls.js';
import type { Conversion } from '../query/resolved.js';
import { SqlRefusal } from '../query/syntax.js';
import { Strictness } from './strictness.js';

/** One case of several: whether a branch of a UNION, or a nullable side, is taken to have the row. */
export type Choices = ReadonlyMap<Region, boolean>;

/** A condition over the columns of tables and computed rows alone. */
export interface Fact {
  /** As the query holds it. */
  origin: Expression;
  condition: Expression;
  /** The rows that it reads, with those that its computed rows come from. */
  items: Set<Item>;
  /** What it reads in subqueries that are left as they were written. */
  hidden: Set<TableUse>;
  /** The columns that it reads of the changed row. */
  columns: Set<string>;
  /** A nullable side that it reads. It says nothing until a choice tells whether that has a row. */
  openSide?: Region;
}

/** A scalar subquery is either one of its rows, which an index can find from either end, or its whole text. */
type Subqueries = 'joined' | 'whole';

/** A column that is used twice at each level of subqueries doubles with each. */
const MAX_EXPANSIONS = 200_000;

function* upward(innermost: Region): Generator<Region> {
  for (let region: Region | undefined = innermost; region; region = region.parent) yield region;
}

/**
 * What must be true for a row of one use of a table to change the query's result: it joins some other rows, and they
 * satisfy `facts` together. Without a use, what is true of every row of the result.
 */
export class Influence {
  /** From the whole query down to the changed row. */
  private readonly path: Region[];
  /** Regions that have a row. */
  private readonly present: Set<Region>;
  /**
   * Regions of the path that have a row for the conditions above them too. In any other, the changed row may instead
   * have brought or removed a row of NULLs.
   */
  private readonly steady: Set<Region>;
  private expansions = 0;

  constructor(
    private readonly query: Query,
    private readonly changed?: TableUse,
    private readonly choices: Choices = new Map(),
  ) {
    this.path = [...upward(changed?.region ?? query.top.region)].reverse();
    this.present = new Set(this.path);
    this.steady = new Set(this.path.filter(({ kind }) => kind !== 'optional'));
    this.deduce();
  }

  /** Unions that have a row, from a branch that is not known. */
  get undecided(): Block[] {
    return this.query.blocks.filter(
      (block) => block.branches && this.present.has(block.region) && !this.branchOf(block),
    );
  }

  facts(): Fact[] {
    return [...this.present].flatMap((region) =>
      region.conditions.flatMap((origin) => {
        const [joined, whole] = [this.fact(origin, region, 'joined'), this.fact(origin, region, 'whole')];
        return [
          ...(joined ? [joined] : []),
          ...(whole && (joined?.openSide || whole.hidden.size > (joined?.hidden.size ?? 0)) ? [whole] : []),
        ];
      }),
    );
  }

  /** A condition that is taken to hold for the whole query's rows. */
  factOf(condition: Expression): Fact | undefined {
    return this.fact(condition, this.query.top.region, 'whole');
  }

  /** What an output of the whole query always is, in terms of the columns of tables. */
  valueOf(value: Expression): Expression | undefined {
    const fact = this.factOf(value);
    return fact?.openSide ? undefined : fact?.condition;
  }

  /** The table column that a value always is. */
  columnBehind(value: Expression): { use: TableUse; name: string } | undefined {
    let inner = this.valueOf(value);
    while (inner?.kind === 'within') inner = inner.value;
    return inner?.kind === 'column' && inner.item.kind === 'table' ? { use: inner.item, name: inner.name } : undefined;
  }

  sourceOf(item: Computed): Expression {
    return this.expand(item.source, 'whole');
  }

  private isAround(block: Block): boolean {
    return this.changed !== undefined && block.uses.includes(this.changed);
  }

  private branchOf(block: Block): Block | undefined {
    if (this.isAround(block)) return block.branches?.find((branch) => this.isAround(branch));
    return block.branches?.find(({ region }) => !block.isUnion || this.choices.get(region));
  }

  /** The place in the path of the innermost region around this one. */
  private depthOf(region: Region): number {
    return Math.max(...[...upward(region)].map((around) => this.path.indexOf(around)));
  }

  /** A condition that cannot hold without a region shows that it has a row, and then its own conditions hold too. */
  private deduce(): void {
    const strictness = new Strictness(this.query.names);
    // A Set's loop also meets what is added meanwhile.
    for (const region of this.present) {
      const depth = this.depthOf(region);
      const needed = [
        ...region.conditions.flatMap((condition) => strictness.falseWithout(this.expand(condition, 'joined'))),
        ...region.notNull.flatMap((value) => strictness.nullWithout(this.expand(value, 'joined'))),
      ];
      for (const around of needed.flatMap((one) => [...upward(one)])) {
        this.present.add(around);
        if (this.path.indexOf(around) > depth) this.steady.add(around);
      }
      for (const inner of this.query.regions)
        if (inner.parent === region && (inner.kind === 'required' || this.choices.get(inner))) this.present.add(inner);
      for (const block of this.query.blocks) {
        const branch = block.region === region ? this.branchOf(block) : undefined;
        if (branch) this.present.add(branch.region);
      }
    }
  }

  /** Puts the columns of tables in place of those of subqueries. */
  private expand(value: Expression, subqueries: Subqueries): Expression {
    if (++this.expansions > MAX_EXPANSIONS) {
      throw new SqlRefusal(
        `passes the limit of ${MAX_EXPANSIONS} terms in its conditions, with subqueries written out. Simplify it.`,
      );
    }
    if (value.conversions) {
      const own = this.expand({ ...value, conversions: undefined }, subqueries);
      return value.conversions.reduce(
        (inner, conversion) => this.within(this.query.top.region, inner, conversion),
        own,
      );
    }
    if (value.kind === 'compound') return { ...value, slots: value.slots.map((slot) => this.expand(slot, subqueries)) };
    if (value.kind === 'within')
      return this.within(value.region, this.expand(value.value, subqueries), value.conversion);
    if (value.kind === 'column') return this.isAbsent(value.item.region) ? nullColumn(value.item, value.name) : value;
    if (value.kind === 'output') return this.output(value.block, value.at, subqueries);
    if (value.kind !== 'subquery') return value;
    // Any row of a scalar subquery matters, whatever its value: it may be the one too many.
    const { block, scalar, whole } = value;
    const joins = subqueries === 'joined' && scalar !== undefined && !this.isAround(block) && !block.shifted;
    return joins ? this.output(block, scalar, subqueries) : this.expand(whole, subqueries);
  }

  private output(block: Block, at: number, subqueries: Subqueries): Expression {
    const output = block.outputs[at];
    const branch = this.branchOf(block);
    let value = UNKNOWN;
    if (output && (output.passes || !this.isAround(block))) {
      value = branch ? this.output(branch, at, subqueries) : this.expand(output.value, subqueries);
    }
    return this.within(block.region, value, output?.conversion);
  }

  private within(region: Region, value: Expression, conversion?: Conversion): Expression {
    if (!this.isAbsent(region)) return { kind: 'within', region, value, conversion };
    const { top, names } = this.query;
    return nullLike({ kind: 'within', region: top.region, value, conversion }, names.tellsDomains);
  }

  private isAbsent(region: Region): boolean {
    return this.choices.size > 0 && [...upward(region)].some((around) => this.choices.get(around) === false);
  }

  /** Whether a condition of the region `from` sees the row of `region` that was joined with the changed row. */
  private sees(from: Region, region: Region): boolean {
    const between = this.path.slice(this.depthOf(from) + 1, this.depthOf(region) + 1);
    return this.present.has(region) && between.every((step) => this.steady.has(step));
  }

  private fact(origin: Expression, region: Region, subqueries: Subqueries): Fact | undefined {
    const condition = this.expand(origin, subqueries);
    const fact: Fact = { origin, condition, items: new Set(), hidden: new Set(), columns: new Set() };
    const mayRead = (from: Region, read: Region): boolean => {
      const outermost = [...upward(read)].findLast((around) => !this.present.has(around));
      if (outermost?.kind !== 'optional') return this.sees(from, read);
      fact.openSide ??= outermost;
      return true;
    };
    const isKnown = (value: Expression, from: Region): boolean => {
      if (value.kind === 'within') return mayRead(from, value.region) && isKnown(value.value, from);
      if (value.kind === 'compound') {
        // A way runs later than the build whose document it must find: a sale may end, and then be deleted.
        if (readsClock(value.node, this.query.names)) return false;
        for (const use of value.uses ?? []) fact.hidden.add(use);
        return value.slots.every((slot) => isKnown(slot, from));
      }
      if (value.kind !== 'column' || !mayRead(from, value.item.region)) return false;
      const { item, name } = value;
      if (item === this.changed) fact.columns.add(name);
      if (fact.items.has(item)) return true;
      fact.items.add(item);
      return item.kind === 'table' || isKnown(this.sourceOf(item), item.region);
    };
    return isKnown(condition, region) ? fact : undefined;
  }
}
