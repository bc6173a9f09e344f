// What is done to a time before it is compared. Each step keeps the order of its inputs, apart from short falls.
import type { Node } from 'libpg-query';
import { builtInName, NOW } from '../query/clock-reads.js';
import type { Expression, Names } from '../query/model.js';
import { rewritten } from '../query/syntax.js';
import { core, hasClock, literalOf, partOf, Unfollowable, type Compound } from './trees.js';

/** What a step calls its input. */
export const INPUT = '#at';

export interface Step {
  /** `days` are those of a difference of times. `scale` is a product with a positive number, or a rounding. */
  kind: 'cast' | 'move' | 'truncate' | 'zone' | 'epoch' | 'year' | 'days' | 'scale' | 'distance';
  /** In terms of `INPUT`. Of a `distance`, which moves by what a subtraction of times would give, only that amount. */
  tree: Compound;
  /** Of a move. */
  by?: Compound;
  isBack?: boolean;
  /** The unit of a truncation, or the name of a zone, if it is written out. */
  word?: string;
}

const INPUT_NODE: Node = { ColumnRef: { fields: [{ String: { sval: INPUT } }] } };
const PARTS: Record<string, Step['kind'] | undefined> = { epoch: 'epoch', year: 'year', isoyear: 'year', day: 'days' };

type Found = [input: Node | undefined, step: Omit<Step, 'tree'>];

function ofCall(name: string, args: Node[]): Found | undefined {
  const word = literalOf(args[0])?.toLowerCase();
  if (name === 'date_trunc')
    return [args[1], { kind: args[2] ? 'zone' : 'truncate', word: args[2] ? undefined : word }];
  if (name === 'date_bin') return [args[1], { kind: 'truncate' }];
  if (name === 'timezone' && args.length === 2) return [args[1], { kind: 'zone', word }];
  const part = /^(extract|date_part)$/.test(name) && PARTS[word ?? ''];
  if (part) return [args[1], { kind: part }];
  if (args.length !== 1) return undefined;
  if (/^(date|timestamp|timestamptz)$/.test(name)) return [args[0], { kind: 'cast' }];
  return /^(floor|ceil|ceiling|round|trunc)$/.test(name) ? [args[0], { kind: 'scale' }] : undefined;
}

function outermost(tree: Compound, isInput: (part: Expression) => boolean): Found | undefined {
  const { node } = tree;
  if ('TypeCast' in node) return [node.TypeCast.arg, { kind: 'cast' }];
  if ('FuncCall' in node) return ofCall(builtInName(node.FuncCall.funcname), node.FuncCall.args ?? []);
  if (!('A_Expr' in node) || node.A_Expr.kind !== 'AEXPR_OP' || !node.A_Expr.lexpr) return undefined;
  const { lexpr, rexpr } = node.A_Expr;
  const name = builtInName(node.A_Expr.name);
  const [input, other] = /^[+*]$/.test(name) && !isInput(partOf(tree, lexpr)) ? [rexpr, lexpr] : [lexpr, rexpr];
  if (/^[+-]$/.test(name)) return [input, { kind: 'move', by: partOf(tree, other), isBack: name === '-' }];
  return /^[*/]$/.test(name) && Number(literalOf(other)) > 0 ? [input, { kind: 'scale' }] : undefined;
}

/** Takes steps off a value for as long as what they work on holds the input. The innermost comes first. */
export function peeled(value: Expression, isInput: (part: Expression) => boolean): { base: Expression; steps: Step[] } {
  const base = core(value);
  const [input, step] = (base.kind === 'compound' && outermost(base, isInput)) || [];
  if (base.kind !== 'compound' || !input || !step) return { base, steps: [] };
  const tree = partOf(
    base,
    rewritten(base.node, (part) => (part === input ? INPUT_NODE : undefined)),
  );
  if (isInput(tree)) return { base, steps: [] };
  const inner = peeled(partOf(base, input), isInput);
  return { base: inner.base, steps: [...inner.steps, { ...step, tree }] };
}

export function castStep(type: string, precision = -1): Step {
  const names = ['pg_catalog', type].map((sval) => ({ String: { sval } }));
  const typmods = precision < 0 ? undefined : [{ A_Const: { ival: precision > 0 ? { ival: precision } : {} } }];
  const typeName = { names, ...(typmods && { typmods }), typemod: -1 };
  return { kind: 'cast', tree: { kind: 'compound', node: { TypeCast: { arg: INPUT_NODE, typeName } }, slots: [] } };
}

const KEYWORD_TYPES: Record<string, string | undefined> = {
  CURRENT_DATE: 'date',
  CURRENT_TIMESTAMP: 'timestamptz',
  LOCALTIMESTAMP: 'timestamp',
};

/** The steps from the present moment to a value, and the node that reads it. */
export function clockSteps(value: Expression, names: Names): { read: Node; steps: Step[] } {
  const { base, steps } = peeled(value, (part) => hasClock(part, names));
  const read = base.kind === 'compound' ? base.node : undefined;
  if (read && 'FuncCall' in read && !read.FuncCall.args && NOW.test(builtInName(read.FuncCall.funcname)))
    return { read, steps };
  const { op = '', typmod = 0 } = read && 'SQLValueFunction' in read ? read.SQLValueFunction : {};
  const type = KEYWORD_TYPES[op.replace(/^SVFOP_|_N$/g, '')];
  if (!read || !type) throw new Unfollowable();
  return { read, steps: op === 'SVFOP_CURRENT_TIMESTAMP' ? steps : [castStep(type, typmod), ...steps] };
}
