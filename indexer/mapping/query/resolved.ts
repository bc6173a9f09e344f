import type { Node, SelectStmt } from 'libpg-query';
import type { Block, Output } from './model.js';
import { partsOf } from './syntax.js';

/** What the server does to a value on its way out of a subquery. Names are SQL. */
export interface Conversion {
  cast?: string;
  collation?: string;
  /** It changes the answer of no `=`, or of no comparison at all. It is left out there, as it would hide an index. */
  harmlessIn?: 'equality' | 'comparison';
}

export interface ResolvedCall {
  /** It gives NULL if one of its first so many arguments is NULL. */
  strictArguments: number;
  /** The SQL name of its type. */
  result?: string;
}

/** A column of a set operation. */
export interface CommonColumn {
  cast: string;
  /** For each side, unless it has the common type and collation. */
  sides: (Conversion | undefined)[];
}

/** A column that USING or NATURAL makes of two. The server notes no place for it. */
export interface MergedColumn extends Pick<CommonColumn, 'sides'> {
  name: string;
  /** The name of the join's last table or subquery. */
  beside?: string;
  /** It has the value of the right side. An inner join takes that if only the left would have to be converted. */
  isRight: boolean;
}

/** What the server made of one statement, by byte offsets in it. */
export interface Resolved {
  calls: Map<number, ResolvedCall>;
  /** In order, by where their right sides begin. */
  setOperations: { at: number; columns: CommonColumn[] }[];
  mergedColumns: MergedColumn[];
}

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
