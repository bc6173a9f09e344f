import type { Alias, JoinExpr, Node } from 'libpg-query';
import { canonicalJson } from '../../support/collections.js';
import { comparison, slotNode, UNKNOWN, type Expression, type Region } from './model.js';
import { typedNull } from './nulls.js';
import { addCondition } from './read-expression.js';
import type { Reading } from './reading.js';
import type { MergedColumn, Resolved } from './resolved.js';
import { markRead, type Columns, type NamedColumn } from './scope.js';
import { wordsOf } from './syntax.js';

function lastName(item: Node | undefined): string | undefined {
  if (!item) return undefined;
  if ('JoinExpr' in item) return lastName(item.JoinExpr.rarg);
  const [{ alias, relname }] = Object.values(item) as [{ alias?: Alias; relname?: string }];
  return alias?.aliasname ?? relname;
}

/** Nothing if joins that cannot be told apart disagree. */
function mergedColumn({ mergedColumns }: Resolved, join: JoinExpr, name?: string): MergedColumn | undefined {
  const beside = lastName(join.rarg);
  const found = mergedColumns.filter((one) => one.name === name && one.beside === (beside ?? one.beside));
  if (new Set(found.map(({ sides }) => canonicalJson(sides))).size > 1) return undefined;
  return found.find(({ isRight }) => isRight) ?? found[0];
}

/** Of two values whose types compare alike, as int and bigint do, or a domain and its base type. */
function ofAlike(
  reading: Reading,
  join: JoinExpr,
  name: string | undefined,
  sides: Expression[],
  at: number,
): Expression {
  const kept = sides[at] ?? UNKNOWN;
  if (!reading.resolved) return kept;
  const column = mergedColumn(reading.resolved, join, name);
  const mayDiffer = at === 0 && column?.isRight && sides.some(({ loose, merged }) => loose ?? merged);
  if (!column || mayDiffer) {
    reading.query.isRetyped = true;
    return { ...kept, merged: true };
  }
  const conversion = column.sides[at];
  return conversion ? { ...kept, conversions: [...(kept.conversions ?? []), conversion] } : kept;
}

/** The one column that USING makes of two. It has the value of one side, in the type that is common to both. */
function sharedValue(reading: Reading, join: JoinExpr, name: string | undefined, sides: Expression[]): Expression {
  const at = join.jointype === 'JOIN_RIGHT' ? 1 : 0;
  const kept = sides[at] ?? UNKNOWN;
  if (kept.type && sides.every(({ type }) => type === kept.type)) return ofAlike(reading, join, name, sides, at);
  if (sides.some(({ loose }) => loose === 'text')) return UNKNOWN;
  const mayRound = sides.some((side) => side !== kept && side.loose && side.type !== 'numeric');
  if (!mayRound) return { ...kept, type: undefined, merged: true };
  reading.query.isRetyped = true;
  const slots = sides.map((side) => (side === kept ? side : typedNull(side)));
  const node = { CoalesceExpr: { args: [slotNode(0), slotNode(1)] } };
  return { kind: 'compound', node, slots, loose: 'value', merged: true };
}

/** The columns of USING or NATURAL, each once, with their equalities added to `region`. */
export function sharedColumns(
  reading: Reading,
  join: JoinExpr,
  left: Columns,
  right: Columns,
  region: Region | undefined,
): NamedColumn[] {
  const valueIn = ({ known }: Columns, name?: string): Expression | undefined =>
    known.find((column) => column.name === name)?.value;
  const names = join.isNatural
    ? left.known.map(({ name }) => name).filter((name) => name !== undefined && valueIn(right, name))
    : wordsOf(join.usingClause);
  return names.map((name) => {
    const [own = UNKNOWN, other = UNKNOWN] = [valueIn(left, name), valueIn(right, name)];
    markRead(own);
    markRead(other);
    if (!region) return { name, value: UNKNOWN };
    addCondition(region, comparison(own, other));
    return { name, value: sharedValue(reading, join, name, [own, other]) };
  });
}
