// Where the id is not one table's key, each branch of a UNION gets a root: a table whose rows tell a part of the id.
import { unique } from '../../support/collections.js';
import { outputOf, type Block, type Expression, type Query, type TableUse } from '../query/model.js';
import { SqlRefusal } from '../query/syntax.js';
import { Influence, type Choices } from './influence.js';
import { piecesOf, spellingOf, type KeyPiece, type Spelling } from './key-parts.js';
import { equatedColumns } from './route.js';

const MAX_BRANCHES = 64;

/** The rows that come from one branch of each UNION under the id. */
export interface Branch {
  choices: Choices;
  use: TableUse;
  /** For each id column, unless a row of `use` does not tell it. */
  parts: (Spelling | undefined)[];
  /** The columns in `parts` hold a key of the table. */
  isUnique: boolean;
  /** A row of `use` influences only the documents that have its own key. */
  keepsToItself: boolean;
}

export interface IdColumns {
  outputs: Expression[];
  /** Whether the column at this place may be a part of a key, if it is spelled so. */
  fits(place: number, spelling: Spelling): boolean;
  isGlobal(use: TableUse): boolean;
}

/** The first UNION that a value comes out of, and whose branch is not chosen. */
function unionUnder(value: Expression, choices: Choices): Block | undefined {
  if (value.kind === 'compound') return value.slots.map((slot) => unionUnder(slot, choices)).find(Boolean);
  if (value.kind !== 'output') return undefined;
  const { block, at } = value;
  const branch = block.branches?.find(({ region }) => !block.isUnion || choices.get(region));
  if (block.branches && !branch) return block;
  const inner = branch ? outputOf(branch, at) : block.outputs[at]?.value;
  return inner && unionUnder(inner, choices);
}

function casesOf(query: Query, outputs: Expression[], choices: Choices): Choices[] {
  const { undecided } = new Influence(query, undefined, choices);
  const union = outputs.map((output) => unionUnder(output, choices)).find((one) => one && undecided.includes(one));
  if (!union?.branches) return [choices];
  const cases = union.branches.flatMap(({ region }) => casesOf(query, outputs, new Map([...choices, [region, true]])));
  if (cases.length > MAX_BRANCHES)
    throw new SqlRefusal(`passes the limit of ${MAX_BRANCHES} branches of UNION under its id. Make several indexes.`);
  return cases;
}

/** The piece, and the same with each column that the joins hold equal to its own, and that is spelled alike. */
function equalPieces(influence: Influence, piece: KeyPiece): KeyPiece[] {
  const pairs = influence
    .facts()
    .map((fact) => (fact.openSide ? undefined : equatedColumns(fact)))
    .flatMap((pair) => (pair ? [pair, pair.toReversed()] : []));
  const equal = [piece];
  for (const { use, column } of equal) {
    for (const [own, other] of pairs) {
      if (own?.item !== use || own.name !== column.name || other?.item.kind !== 'table') continue;
      const next = other.item.relation.columns.find(({ name }) => name === other.name);
      const isNew = !equal.some((known) => known.use === other.item && known.column === next);
      if (next && isNew && !column.loose && !next.loose && next.type === column.type && next.type !== 'numeric')
        equal.push({ ...piece, use: other.item, column: next });
    }
  }
  return equal;
}

/** Whether a value is spelled by these columns of `use`, in every row that the influence speaks of. */
export function isToldBy(influence: Influence, value: Expression, use: TableUse, columns: string[]): boolean {
  const spelling = spellingOf(influence.valueOf(value));
  const pieces = piecesOf(spelling);
  const isEqual = (piece: KeyPiece, at: number): boolean => {
    const isIt = (one: KeyPiece): boolean => one.use === use && one.column.name === columns[at];
    return isIt(piece) || equalPieces(influence, piece).some(isIt);
  };
  return spelling !== undefined && pieces.length === columns.length && pieces.every(isEqual);
}

/** The uses that lie in the branches which were not chosen. */
export function inOtherBranches({ blocks }: Query, choices: Choices): TableUse[] {
  return blocks.flatMap(({ branches = [] }) =>
    branches.some(({ region }) => choices.has(region))
      ? branches.flatMap(({ region, uses }) => (choices.has(region) ? [] : uses))
      : [],
  );
}

function columnsOf(spelling: Spelling | undefined): string[] {
  return piecesOf(spelling).map(({ column }) => column.name);
}

/** Each table that tells a part of the id, in the order of the id's columns. */
function candidatesFor(query: Query, id: IdColumns, choices: Choices): Branch[] {
  const everyRow = new Influence(query, undefined, choices);
  const spellings = id.outputs.map((output) => spellingOf(everyRow.valueOf(output)));
  const pieces = spellings.flatMap((spelling) => piecesOf(spelling));
  const equal = new Map(
    pieces.map((piece) => [piece, equalPieces(everyRow, piece).filter(({ column }) => column.logged)]),
  );
  const uses = unique([...pieces, ...[...equal.values()].flat()].map(({ use }) => use));
  return uses.flatMap((use) => {
    const parts = spellings.map((spelling, place) => {
      const own = spelling?.map((piece) =>
        piece && typeof piece === 'object' ? equal.get(piece)?.find((one) => one.use === use) : piece,
      );
      return own?.every((piece) => piece !== undefined) && id.fits(place, own) ? own : undefined;
    });
    const filled = parts.flatMap((part) => piecesOf(part)).filter(({ column }) => column.notNull);
    const isUnique = use.relation.uniqueKeys.some((key) =>
      key.every((name) => filled.some(({ column }) => column.name === name)),
    );
    const own = new Influence(query, use, choices);
    const keepsToItself = id.outputs.every(
      (output, at) => !parts[at] || isToldBy(own, output, use, columnsOf(parts[at])),
    );
    return parts.flatMap(columnsOf).length > 0 ? [{ choices, use, parts, isUnique, keepsToItself }] : [];
  });
}

/** Any candidate is right. The best has the fewest documents for a key, as far as the catalog tells. */
function bestOf(candidates: Branch[], id: IdColumns): Branch | undefined {
  const merits = ({ use, keepsToItself, isUnique, parts }: Branch): number[] =>
    [!id.isGlobal(use), keepsToItself, isUnique, parts.filter(Boolean).length].map(Number);
  const byMerit = (a: Branch, b: Branch): number =>
    merits(b)
      .map((merit, at) => merit - (merits(a)[at] ?? 0))
      .find(Boolean) ?? 0;
  return candidates.toSorted(byMerit)[0];
}

/** Nothing if some branch has no root. */
export function findBranches(query: Query, id: IdColumns): Branch[] | undefined {
  const branches = casesOf(query, id.outputs, new Map()).map((choices) =>
    bestOf(candidatesFor(query, id, choices), id),
  );
  return branches.every((branch) => branch !== undefined) ? branches : undefined;
}
