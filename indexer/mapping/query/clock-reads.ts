import type { Node } from 'libpg-query';
import type { Names } from './model.js';
import { lastWord, partsOf, wordsOf } from './syntax.js';

/** The functions that give the present moment. None gives one before the transaction's start. */
export const NOW = /^(now|(transaction|statement|clock)_timestamp)$/;

/** The name of a function or an operator, unless it names a schema of the user's. */
export function builtInName(name: Node[] | undefined): string {
  const [first, second] = wordsOf(name);
  return second === undefined || first === 'pg_catalog' ? lastWord(name) : '';
}

export function isClockRead(node: Node, { clockFunctions = [] }: Names): boolean {
  if ('SQLValueFunction' in node) return /DATE|TIME/.test(node.SQLValueFunction.op ?? '');
  if (!('FuncCall' in node)) return false;
  const { funcname, args } = node.FuncCall;
  return (!args && NOW.test(builtInName(funcname))) || clockFunctions.includes(lastWord(funcname));
}

/** Asked of each condition for each use. */
const answers = new WeakMap<Names, Map<object, boolean>>();

/** Also in the views that its subqueries name. */
export function readsClock(tree: object, names: Names): boolean {
  const reads = (node: Node): boolean => {
    const view = 'RangeVar' in node ? names.relation(node.RangeVar)?.definition : undefined;
    return view ? readsClock(view, names) : isClockRead(node, names);
  };
  const known = answers.get(names) ?? new Map<object, boolean>();
  answers.set(names, known);
  const found = known.get(tree) ?? [...partsOf(tree)].some(([part]) => reads(part as Node));
  known.set(tree, found);
  return found;
}
