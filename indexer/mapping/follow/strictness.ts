import type { A_Expr, Node } from 'libpg-query';
import { slotOf, type Expression, type Names, type Region } from '../query/model.js';
import { lastWord } from '../query/syntax.js';

type Compound = Expression & { kind: 'compound' };

const OPERATORS = ['AEXPR_OP', 'AEXPR_LIKE', 'AEXPR_ILIKE', 'AEXPR_SIMILAR'];

function itemsOf(node: Node | undefined): Node[] {
  return node && 'List' in node ? (node.List.items ?? []) : [];
}

function isNull(value: Expression | undefined): boolean {
  return value?.kind === 'compound' && value.isNull === true;
}

/** Tells which regions an expression cannot do without, as the rows of an absent region are all NULL. */
export class Strictness {
  constructor(private readonly names: Names) {}

  /** Regions whose absence makes the value NULL. */
  nullWithout(value: Expression | undefined): Region[] {
    if (value?.kind === 'column') return [value.item.region];
    if (value?.kind === 'within') return [value.region, ...this.nullWithout(value.value)];
    return value?.kind === 'compound' ? this.nullPart(value, value.node) : [];
  }

  /** Regions whose absence keeps the condition from being true. */
  falseWithout(condition: Expression): Region[] {
    return condition.kind === 'compound' ? this.falsePart(condition, condition.node) : this.nullWithout(condition);
  }

  /** By the function that the server chose. Where it does not say, by all that have the name. */
  private strictCount({ resolved }: Compound, location = -1, name?: Node[]): number {
    const byName = !name || this.names.routine(lastWord(name))?.strict ? Infinity : 0;
    return resolved?.calls.get(location)?.strictArguments ?? byName;
  }

  private isStrict(whole: Compound, { name, location }: A_Expr): boolean {
    return this.strictCount(whole, location, name) > 0;
  }

  private nullPart(whole: Compound, node: Node | undefined): Region[] {
    const slot = slotOf(node);
    if (slot !== undefined) return this.nullWithout(whole.slots[slot]);
    return (node ? this.strictArguments(whole, node) : []).flatMap((argument) => this.nullPart(whole, argument));
  }

  private strictArguments(whole: Compound, node: Node): (Node | undefined)[] {
    if ('CoalesceExpr' in node) {
      const left = (node.CoalesceExpr.args ?? []).filter((part) => !isNull(whole.slots[slotOf(part) ?? -1]));
      return left.length === 1 ? left : [];
    }
    if ('TypeCast' in node) return [node.TypeCast.arg].slice(0, this.strictCount(whole, node.TypeCast.location));
    if ('CollateClause' in node) return [node.CollateClause.arg];
    if ('A_Indirection' in node) return [node.A_Indirection.arg];
    if ('BoolExpr' in node) return node.BoolExpr.boolop === 'NOT_EXPR' ? (node.BoolExpr.args ?? []) : [];
    if ('FuncCall' in node) {
      const { args = [], location, funcname } = node.FuncCall;
      return args.slice(0, this.strictCount(whole, location, funcname));
    }
    if (!('A_Expr' in node)) return [];
    const { kind = '', lexpr, rexpr } = node.A_Expr;
    if (kind === 'AEXPR_NULLIF') return [lexpr];
    if (!this.isStrict(whole, node.A_Expr)) return [];
    if (kind === 'AEXPR_IN') return [lexpr];
    return OPERATORS.includes(kind) ? [lexpr, rexpr] : [];
  }

  private falsePart(whole: Compound, node: Node | undefined): Region[] {
    const allOf = (parts: (Node | undefined)[]): Region[] => parts.flatMap((part) => this.nullPart(whole, part));
    if (!node) return [];
    if ('BoolExpr' in node && node.BoolExpr.boolop !== 'NOT_EXPR') {
      const parts = (node.BoolExpr.args ?? []).map((part) => this.falsePart(whole, part));
      if (node.BoolExpr.boolop === 'AND_EXPR') return parts.flat();
      return parts.flat().filter((region) => parts.every((part) => part.includes(region)));
    }
    // A row of NULLs is not NULL to an operator, but it is to this test, so nothing is lost by taking it for one.
    if ('NullTest' in node) return node.NullTest.nulltesttype === 'IS_NOT_NULL' ? allOf([node.NullTest.arg]) : [];
    if ('BooleanTest' in node) {
      return ['IS_TRUE', 'IS_FALSE'].includes(node.BooleanTest.booltesttype ?? '') ? allOf([node.BooleanTest.arg]) : [];
    }
    if ('A_Expr' in node) {
      const { kind, lexpr, rexpr } = node.A_Expr;
      if (kind === 'AEXPR_OP_ANY' && this.isStrict(whole, node.A_Expr)) return allOf([lexpr, rexpr]);
      if (kind === 'AEXPR_BETWEEN') return allOf([lexpr, ...itemsOf(rexpr)]);
    }
    return this.nullPart(whole, node);
  }
}
