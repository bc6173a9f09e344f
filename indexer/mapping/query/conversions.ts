import type { Node, SelectStmt } from 'libpg-query';
import type { Output, Block } from './model.js';
import type { Resolved, CommonColumn, Conversion } from './resolved.js';
import { partsOf } from './syntax.js';

/** A string or a NULL, whose type comes from where it stands. */
export function isUntypedLiteral(node: Node): boolean {
  return 'A_Const' in node && !!(node.A_Const.sval ?? node.A_Const.isnull);
}

export function isUntyped({ value }: Output): boolean {
  return value.kind === 'compound' && isUntypedLiteral(value.node);
}

/** The server notes no place for `TABLE name`. */
function hasPlace({ larg, targetList = [], valuesLists }: SelectStmt): boolean {
  if (larg) return hasPlace(larg);
  return !!valuesLists || targetList.some((node) => 'ResTarget' in node && (node.ResTarget.location ?? 0) > 0);
}

function commonColumns({ setOperations }: Resolved, right: SelectStmt): CommonColumn[] | undefined {
  if (!hasPlace(right)) return undefined;
  const places = new Set([...partsOf(right)].map(([{ location }]) => location));
  return setOperations.find(({ at }) => places.has(at))?.columns;
}

function conversionOf(output: Output, { cast, sides }: CommonColumn, side: number): Conversion | undefined {
  if (!isUntyped(output)) return sides[side];
  const { value } = output;
  const isNull = value.kind === 'compound' && 'A_Const' in value.node && value.node.A_Const.isnull;
  return { cast, collation: sides[side]?.collation, harmlessIn: isNull ? 'equality' : undefined };
}

/** Notes on each branch's columns how the set operation converts them. Tells whether the server's account shows it. */
export function noteConversions(resolved: Resolved, { rarg = {} }: SelectStmt, branches: Block[]): boolean {
  const columns = commonColumns(resolved, rarg);
  for (const [side, { outputs }] of branches.entries()) {
    for (const [at, output] of outputs.entries()) {
      const column = columns?.[at];
      if (column) output.conversion = conversionOf(output, column, side);
    }
  }
  return columns !== undefined;
}
