// A side of a comparison is always one of a few values, each computed from the columns of tables or from the clock.
import type { Node } from 'libpg-query';
import { Strictness } from '../follow/strictness.js';
import { builtInName, readsClock } from '../query/clock-reads.js';
import {
  outputOf,
  slotNode,
  slotOf,
  type Block,
  type Expression,
  type Output,
  type Query,
  type Region,
} from '../query/model.js';
import { asJoin } from '../query/read-outputs.js';
import type { Conversion } from '../query/resolved.js';
import { lastWord } from '../query/syntax.js';
import { hasClock, itemsOf, missingSide, nodesOf, partOf, Unfollowable, type Compound } from './trees.js';

export interface Candidate {
  value: Expression;
  /** The side may be NULL in its place, for lack of a row. */
  mayLack?: boolean;
  /** It is that of one row among several, as a `max` is. */
  isPicked?: boolean;
  /** The side is a range, and this is one of its ends. */
  isEnd?: boolean;
}

/** What is split into its choices: nothing, coalesce and its like, or also a CASE, whose tests may guard a cast. */
export type Splitting = 'none' | 'plain' | 'cases';

const MOST_CANDIDATES = 32;

/** Over a window, these give the value of one of its rows. */
const PICKS_A_ROW = /^(min|max|lead|lag|(first|last|nth)_value)$/;

const MAKES_A_RANGE = /^(ts|tstz|date)range$/;

function picked(all: Candidate[]): Candidate[] {
  return all.map((one) => ({ ...one, mayLack: true, isPicked: true }));
}

export class Candidates {
  /** The columns of subqueries that gave the clock, each with the name that stood for it. */
  readonly passed: [Output, Node][] = [];

  constructor(private readonly query: Query) {}

  /** `around` has a row wherever the value is computed. */
  of(value: Expression, around: Region, splitting: Splitting, name?: Node): Candidate[] {
    const found = this.unconverted(value, around, splitting, name);
    if (found.length > MOST_CANDIDATES) throw new Unfollowable();
    return (value.conversions ?? []).reduce((all, conversion) => this.converted(all, conversion), found);
  }

  /** Any element of an array, as a column of computed rows. */
  elementOf(array: Candidate): Candidate {
    if (hasClock(array.value, this.query.names)) throw new Unfollowable();
    const call: Node = {
      FuncCall: { funcname: [{ String: { sval: 'unnest' } }], args: [slotNode(0)], funcformat: 'COERCE_EXPLICIT_CALL' },
    };
    return { ...array, value: asJoin({ kind: 'compound', node: call, slots: [array.value] }, this.query.top) };
  }

  private converted(all: Candidate[], conversion?: Conversion): Candidate[] {
    const { top, names } = this.query;
    if (conversion && all.some(({ value }) => hasClock(value, names))) throw new Unfollowable();
    return all.map((one) => ({ ...one, value: { kind: 'within', region: top.region, value: one.value, conversion } }));
  }

  private unconverted(value: Expression, around: Region, splitting: Splitting, name?: Node): Candidate[] {
    if (value.kind === 'column') return [{ value, mayLack: !!missingSide(value.item.region, around) }];
    if (value.kind === 'compound') return this.ofTree(value, around, splitting);
    if (value.kind === 'output') return this.ofOutput(value.block, value.at, around, splitting, name);
    if (value.kind === 'subquery' && value.scalar !== undefined)
      return picked(this.ofOutput(value.block, value.scalar, around, splitting, 'scalar'));
    if (value.kind === 'within')
      return picked(this.converted(this.of(value.value, value.region, splitting), value.conversion));
    const { call, inside, rows = around } = (value.kind === 'unknown' && value.aggregate) || {};
    if (!call || !inside || !['min', 'max'].includes(lastWord(call.funcname))) throw new Unfollowable();
    const filtered =
      call.agg_filter && inside.kind === 'compound' && partOf(inside, (inside.node as typeof call).args?.[0]);
    return this.ofOneRow([filtered || inside], rows, splitting);
  }

  private ofOneRow(values: Expression[], around: Region, splitting: Splitting): Candidate[] {
    const all = values.flatMap((value) => this.of(value, around, splitting));
    if (all.some((one) => hasClock(one.value, this.query.names))) throw new Unfollowable();
    return picked(all);
  }

  private ofOutput(
    block: Block,
    at: number,
    around: Region,
    splitting: Splitting,
    name?: Node | 'scalar',
  ): Candidate[] {
    const output = block.outputs[at];
    if (!output || outputOf(block, at).kind === 'unknown') throw new Unfollowable();
    const { value, written = value, conversion } = output;
    const all = block.branches
      ? block.branches.flatMap((branch) => this.ofOutput(branch, at, branch.region, splitting))
      : this.of(value.kind === 'unknown' ? written : value, block.region, splitting);
    const withClock = all.find((one) => hasClock(one.value, this.query.names));
    if (withClock) {
      // The subquery may sort or group by it, which shows nowhere. That is harmless only if all rows have the same.
      if (!name || all.length > 1 || itemsOf(withClock.value).length > 0) throw new Unfollowable();
      if (name !== 'scalar') this.passed.push([output, name]);
    }
    const mayLack = !!missingSide(block.region, around);
    return this.converted(all, conversion).map((one) => ({ ...one, mayLack: one.mayLack || mayLack }));
  }

  private choicesOf(node: Node, splitting: Splitting): (Node | undefined)[] | undefined {
    if (splitting === 'none') return undefined;
    if ('CoalesceExpr' in node) return node.CoalesceExpr.args;
    if ('MinMaxExpr' in node) return node.MinMaxExpr.args;
    if (!('CaseExpr' in node) || (splitting === 'plain' && !readsClock(node, this.query.names))) return undefined;
    const { args = [], defresult } = node.CaseExpr;
    return [...args.map((when) => ('CaseWhen' in when ? when.CaseWhen.result : undefined)), defresult];
  }

  private ofTree(tree: Compound, around: Region, splitting: Splitting): Candidate[] {
    const { node, slots } = tree;
    const only = slots[slotOf(node) ?? -1];
    if (only) return this.of(only, around, splitting, node);
    const choices = this.choicesOf(node, splitting);
    if (choices) return choices.flatMap((choice) => this.of(partOf(tree, choice), around, splitting));
    if (splitting !== 'none' && 'FuncCall' in node && MAKES_A_RANGE.test(builtInName(node.FuncCall.funcname))) {
      // Its ends can have an index each, and cannot fail for lying the wrong way round.
      const ends = (node.FuncCall.args ?? [])
        .slice(0, 2)
        .flatMap((end) => this.of(partOf(tree, end), around, splitting));
      return ends.map((end) => ({ ...end, isEnd: true }));
    }
    if ('FuncCall' in node && node.FuncCall.over && PICKS_A_ROW.test(builtInName(node.FuncCall.funcname))) {
      const [value, , orElse] = node.FuncCall.args ?? [];
      return this.ofOneRow(
        [value, ...(orElse ? [orElse] : [])].map((one) => partOf(tree, one)),
        around,
        splitting,
      );
    }
    const nodes = nodesOf(node);
    if (nodes.some((part) => this.readsOtherRows(part))) throw new Unfollowable();
    const nameOf = (at: number): Node | undefined => nodes.find((part) => slotOf(part) === at);
    const options = slots.map((slot, at) => this.of(slot, around, 'none', nameOf(at)));
    // A function that makes something of a NULL gives a moment that no row has.
    const strict = this.strictSlots(tree);
    if (options.some((all, at) => !strict[at] && all.some(({ mayLack }) => mayLack))) throw new Unfollowable();
    const ofRows = options.filter((all) => all.length > 1 || all.some(({ value }) => itemsOf(value).length > 0));
    if (ofRows.length > 1 && ofRows.some((all) => all.length > 1 || all[0]?.isPicked)) throw new Unfollowable();
    return Array.from({ length: ofRows[0]?.length ?? 1 }, (_, choice) => {
      const chosen = options.flatMap((all) => all[choice] ?? all[0] ?? []);
      return {
        value: { ...tree, conversions: undefined, slots: chosen.map(({ value }) => value) },
        mayLack: chosen.some(({ mayLack }) => mayLack),
        isPicked: chosen.some(({ isPicked, value }) => isPicked && itemsOf(value).length > 0),
      };
    });
  }

  private readsOtherRows(node: Node): boolean {
    if (!('FuncCall' in node)) return false;
    return !!node.FuncCall.over || !!this.query.names.routine(lastWord(node.FuncCall.funcname))?.givesRows;
  }

  /** For each slot, whether the tree is NULL if it is. */
  private strictSlots(tree: Compound): boolean[] {
    const marks = tree.slots.map((): Region => ({ kind: 'optional', conditions: [], notNull: [] }));
    const slots = marks.map((region): Expression => ({ kind: 'within', region, value: { kind: 'unknown' } }));
    const needed = new Strictness(this.query.names).nullWithout({ ...tree, slots });
    return marks.map((mark) => needed.includes(mark));
  }
}
