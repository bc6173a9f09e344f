// Where two columns become one, in a set operation or a join's USING, the server gives them a common type.
import pg from 'pg';
import type { Conversion, MergedColumn } from '../query/resolved.js';
import type { TreeNode } from './server-tree.js';

const { INT2, INT4, INT8, NUMERIC } = pg.types.builtins;
/** Each holds every value of those before it, and orders them alike. */
const WIDENING: number[] = [INT2, INT4, INT8, NUMERIC];
export const DEFAULT_COLLATION = 100;

export interface Entry {
  oid: number;
  name: string;
}

export interface TypeNames {
  types: Entry[];
  collations: (Entry & { isExact: boolean })[];
}

/** Where the tree does not say, the type is 0 and the collation is missing. */
interface Typed {
  type: number;
  collation?: number;
}

function typedOf(value: TreeNode): Typed {
  const field = [...value.fields.keys()].find((name) => /(?<!input)collid$|^collOid$/.test(name));
  return { type: value.type, collation: field ? value.number(field) : undefined };
}

export function columnsOf(node: TreeNode | undefined): Typed[] {
  if (node?.kind === 'SETOPERATIONSTMT') {
    const [types = [], collations = []] = ['colTypes', 'colCollations'].map((field) => node.words(field).slice(1));
    return types.map((type, at) => ({ type: Number(type), collation: Number(collations[at]) }));
  }
  return (node?.values('targetList') ?? []).map(typedOf);
}

/** Each set operation with its two sides, which are queries or further set operations. */
export function setOperationsOf(nodes: TreeNode[]): { operation: TreeNode; sides: TreeNode[]; right: TreeNode[] }[] {
  return nodes.flatMap((query) => {
    const behind = (node: TreeNode): TreeNode[] =>
      node.kind === 'RANGETBLREF' ? (query.item('rtable', node.number('rtindex'))?.nodes('subquery') ?? []) : [node];
    const all = query.nodes('setOperations').flatMap((top) => [...top.all()]);
    return all
      .filter(({ kind }) => kind === 'SETOPERATIONSTMT')
      .map((operation) => ({
        operation,
        sides: [...operation.nodes('larg'), ...operation.nodes('rarg')].flatMap(behind),
        right: operation
          .nodes('rarg')
          .flatMap((side) => [...side.all()].flatMap(behind).flatMap((one) => [...one.all()])),
      }));
  });
}

type Merge = Omit<MergedColumn, 'sides'> & { common: Typed; sides: Typed[] };

function lastItem(side: TreeNode): TreeNode {
  const [right] = side.nodes('rarg');
  return right ? lastItem(right) : side;
}

const columnsIn = (value: TreeNode): TreeNode[] => [...value.all()].filter(({ kind }) => kind === 'VAR');

function mergesIn(query: TreeNode, join: TreeNode): Merge[] {
  const entryOf = (item: TreeNode): TreeNode | undefined => query.item('rtable', item.number('rtindex'));
  const [left] = join.nodes('larg');
  if (!left) return [];
  const tests = join.nodes('quals').flatMap((test) => (test.kind === 'BOOLEXPR' ? test.nodes('args') : test));
  const beside = entryOf(lastItem(join))?.nodes('eref')[0]?.word('aliasname');
  const names = join.words('usingClause').filter((word) => word !== '<>');
  const merges = names.flatMap((name, at) => {
    const [value, test] = [entryOf(join)?.item('joinaliasvars', at + 1), tests[at]];
    if (!value || !test) return [];
    // A join is numbered after all that it holds.
    const isRight = columnsIn(value).every((column) => column.number('varno') > left.number('rtindex'));
    const sides = columnsIn(test).sort((a, b) => a.number('varno') - b.number('varno'));
    return { name, beside, isRight, common: typedOf(value), sides: sides.map(typedOf) };
  });
  return [...merges, ...[left, ...join.nodes('rarg')].flatMap((side) => mergesIn(query, side))];
}

/** Each column that USING or NATURAL makes of two. */
export function mergesOf(nodes: TreeNode[]): Merge[] {
  return nodes.flatMap((query) =>
    query.nodes('jointree').flatMap((from) => from.nodes('fromlist').flatMap((item) => mergesIn(query, item))),
  );
}

export function conversionOf(own: Typed, common: Typed, { types, collations }: TypeNames): Conversion | undefined {
  const cast = own.type === common.type ? undefined : types.find(({ oid }) => oid === common.type)?.name;
  // Where two collations conflict, the column has none, and gives way to any other as the default does.
  const wanted = common.collation || (own.collation && !cast ? DEFAULT_COLLATION : 0);
  const [before, after] = [own.collation, wanted].map((id) => collations.find(({ oid }) => oid === id));
  if (after && own.collation !== wanted) {
    const isHarmless = !cast && common.collation && before?.isExact && after.isExact;
    return { cast, collation: after.name, harmlessIn: isHarmless ? 'equality' : undefined };
  }
  const widens = WIDENING.includes(own.type) && WIDENING.includes(common.type);
  return cast ? { cast, harmlessIn: widens ? 'comparison' : undefined } : undefined;
}
