// This folder finds a query's comparisons with the clock, and the rows whose values decide when each changes its answer.
import type { Node } from 'libpg-query';
import { builtInName } from '../query/clock-reads.js';
import { slotNode, slotOf, type Expression, type Output, type Query, type Term } from '../query/model.js';
import { sameTree } from '../query/syntax.js';
import { Candidates, type Candidate, type Splitting } from './candidates.js';
import { rowsBehind, type Rows } from './rows.js';
import { clockSteps, type Step } from './steps.js';
import { core, hasClock, itemsOf, literalOf, nodesOf, partOf, Unfollowable, type Compound } from './trees.js';

/** With the rows' value on the left. `>` changes its answer when `<=` does, `>=` when `<` does, and `<>` when `=` does. */
export type Test = '<' | '<=' | '=' | '@>';

/** One value that rows have, against one that follows from the clock. */
export interface Pair extends Rows {
  value: Expression;
  test: Test;
  steps: Step[];
}

export interface Comparison {
  pairs: Pair[];
  /** The nodes in it that read the clock, and the columns of subqueries that pass it on. */
  reads: Node[];
  passed: [Output, Node][];
}

type Sides = [left: Node | undefined, test: Test, right: Node | undefined, isArray?: true];

const TESTS: Record<string, Test | undefined> = { '<': '<', '>=': '<', '<=': '<=', '>': '<=', '=': '=', '<>': '=' };
const MIRRORED: Record<Test, Test | undefined> = { '<': '<=', '<=': '<', '=': '=', '@>': undefined };

function sidesOf(node: Node): Sides[] {
  if (!('A_Expr' in node)) return [];
  const { kind = '', lexpr, rexpr } = node.A_Expr;
  const name = builtInName(node.A_Expr.name);
  const list = rexpr && 'List' in rexpr ? (rexpr.List.items ?? []) : [];
  if (kind.endsWith('BETWEEN')) return list.map((end, at) => [lexpr, at === 0 ? '<' : '<=', end]);
  if (kind.endsWith('BETWEEN_SYM') || kind === 'AEXPR_IN') return list.map((item) => [lexpr, '=', item]);
  if (kind.endsWith('DISTINCT')) return [[lexpr, '=', rexpr]];
  const test = TESTS[name];
  if (test && /^AEXPR_OP_(ANY|ALL)$/.test(kind)) {
    // So a view spells a list after IN.
    const items = rexpr && 'A_ArrayExpr' in rexpr ? rexpr.A_ArrayExpr.elements : undefined;
    return items?.map((item) => [lexpr, test, item]) ?? [[lexpr, test, rexpr, true]];
  }
  if (kind !== 'AEXPR_OP') return [];
  if (name === '@>' || name === '<@') return [name === '@>' ? [lexpr, '@>', rexpr] : [rexpr, '@>', lexpr]];
  return test ? [[lexpr, test, rexpr]] : [];
}

/** No time ever passes it. */
function isNever(value: Expression): boolean {
  const inner = core(value);
  if (inner.kind !== 'compound') return false;
  const { node } = inner;
  if ('TypeCast' in node) return isNever(partOf(inner, node.TypeCast.arg));
  return ('A_Const' in node && !!node.A_Const.isnull) || /^[-+]?infinity$/i.test(literalOf(node) ?? '');
}

/** Two values of the clock that never pass each other, as in `coalesce(ends_at, now() + '1 day') > now()`. */
function keepDistance(...both: [Step[], Step[]]): boolean {
  const [shorter = [], longer = []] = both.toSorted((a, b) => a.length - b.length);
  // Two trees that name a slot never name the same one.
  const isSame = ({ tree }: Step, at: number): boolean =>
    sameTree(tree.node, longer[at]?.tree.node) && nodesOf(tree.node).every((node) => slotOf(node) === undefined);
  const [move, ...rest] = longer.slice(shorter.length);
  return rest.length === 0 && (!move || /^[^-]+$/.test(literalOf(move.by?.node) ?? '')) && shorter.every(isSame);
}

/** A column of dates or timestamps. */
function isTime(value: Expression): boolean {
  return /^(date|timestamp|timestamptz)$/.test(core(value).type ?? '');
}

class Reader implements Comparison {
  readonly pairs: Pair[] = [];
  readonly reads: Node[] = [];
  readonly passed: Comparison['passed'];
  private readonly candidates: Candidates;

  constructor(
    private readonly query: Query,
    private readonly term: Term,
    private readonly splitting: Splitting,
  ) {
    this.candidates = new Candidates(query);
    this.passed = this.candidates.passed;
  }

  read([left, test, right, isArray]: Sides): void {
    const sideOf = (node: Node | undefined): Candidate[] =>
      this.candidates.of(partOf(this.term.tree, node), this.term.region, this.splitting);
    const others = isArray ? sideOf(right).map((array) => this.candidates.elementOf(array)) : sideOf(right);
    for (const one of sideOf(left)) for (const other of others) this.add(one, test, other);
  }

  private stepsOf({ value }: Candidate): Step[] {
    const { read, steps } = clockSteps(value, this.query.names);
    this.reads.push(read);
    return steps;
  }

  private add(left: Candidate, written: Test, right: Candidate): void {
    // Between two ranges, it also matters whether one is empty.
    if (right.isEnd || (left.isEnd && written !== '@>')) throw new Unfollowable();
    const test = left.isEnd ? '=' : written;
    const [isLeft, isRight] = [left, right].map(({ value }) => hasClock(value, this.query.names));
    const mirrored = MIRRORED[test];
    if (isLeft && !mirrored) throw new Unfollowable();
    if (isLeft && isRight && !keepDistance(this.stepsOf(left), this.stepsOf(right))) throw new Unfollowable();
    if (isLeft && !isRight && mirrored) this.addPair(right, mirrored, left);
    if (isRight && !isLeft) this.addPair(left, test, right);
  }

  private addPair(row: Candidate, test: Test, clock: Candidate): void {
    const pair = this.asDistance(row, test, clock) ?? { value: row.value, test, steps: this.stepsOf(clock) };
    if (isNever(row.value)) return;
    const isAlone = [row, clock].some(({ value }) => itemsOf(value).length === 0);
    if (!isAlone && (row.isPicked || clock.isPicked)) throw new Unfollowable();
    this.pairs.push({ ...pair, ...rowsBehind(this.query, [pair.value, ...pair.steps.map(({ tree }) => tree)]) });
  }

  /** `now() - created_at < '30 days'` compares the column with a moved clock, for which an index can be used. */
  private asDistance(limit: Candidate, test: Test, clock: Candidate): Omit<Pair, keyof Rows> | undefined {
    const tree = core(clock.value);
    if (tree.kind !== 'compound' || !('A_Expr' in tree.node) || test === '@>' || isNever(limit.value)) return undefined;
    const { lexpr, rexpr, name, kind } = tree.node.A_Expr;
    if (kind !== 'AEXPR_OP' || builtInName(name) !== '-' || !lexpr || itemsOf(limit.value).length > 0) return undefined;
    const isBack = hasClock(partOf(tree, lexpr), this.query.names);
    const [time, value] = (isBack ? [lexpr, rexpr] : [rexpr, lexpr]).map((node) => partOf(tree, node)) as [
      Compound,
      Compound,
    ];
    if (hasClock(value, this.query.names) || !isTime(value)) return undefined;
    const by: Compound = { kind: 'compound', node: slotNode(0), slots: [limit.value] };
    const steps = [...this.stepsOf({ value: time }), { kind: 'distance' as const, tree: by, isBack }];
    return { value, test: isBack ? test : (MIRRORED[test] ?? test), steps };
  }
}

/** Those that a search can follow. Each may still have types that rule it out. */
export function findComparisons(query: Query): Comparison[] {
  const read = (term: Term, sides: Sides[], splitting: Splitting): Comparison | undefined => {
    const reader = new Reader(query, term, splitting);
    try {
      for (const one of sides) reader.read(one);
      return reader;
    } catch (error) {
      if (error instanceof Unfollowable) return undefined;
      throw error;
    }
  };
  return query.terms
    .flatMap((term) =>
      nodesOf(term.tree.node)
        .map(sidesOf)
        .flatMap((sides) => (sides.length > 0 && (read(term, sides, 'plain') ?? read(term, sides, 'cases'))) || []),
    )
    .filter(({ reads }) => reads.length > 0);
}
