import { quoted } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { RouteWriter } from '../follow/write-route.js';
import type { Crossing } from '../plan/plan.js';
import type { Expression } from '../query/model.js';
import type { Syntax } from '../query/syntax.js';
import type { Pair, Test } from './comparisons.js';
import { distanceSql, hasPartSql, isTime, mayFallSql, requireOrder, spanAfter, WHOLE_SPAN } from './span-sql.js';
import type { Type, WrittenStep } from './span-sql.js';
import { castStep, INPUT, peeled, type Step } from './steps.js';
import { itemsOf, Unfollowable } from './trees.js';

export interface Tools {
  syntax: Syntax;
  /** The name of a value's type, as the server has it. */
  typeOf(sql: string, from: string[]): Promise<string>;
  hasZone: boolean;
}

const BETWEEN: Record<Exclude<Test, '@>'>, [string, string]> = {
  '<': ['>=', '<'],
  '<=': ['>', '<='],
  '=': ['>=', '<='],
};
/** How far a truncation takes a value, besides a change of the zone's offset. */
const UNITS = /^(second|minute|hour|day|week|month|year)s?$/;

function familyOf(name: string): Type {
  if (/^(date|timestamp|timestamptz|interval)$/.test(name)) return name as Type;
  return /^(int[248]|float[48]|numeric)$/.test(name) ? 'number' : 'other';
}

/** Writes the searches of one pair. */
export class CrossingWriter {
  private readonly writer: RouteWriter;
  private readonly texts = new Map<Expression | undefined, string>();
  private readonly from: string[];
  private readonly filters: string[];
  private readonly value: string;
  /** The rows' value, as steps from a column. */
  private readonly inner: { base: Expression; steps: Step[] };
  private readonly byRow: boolean;

  constructor(
    private readonly tools: Tools,
    private readonly pair: Pair,
  ) {
    const { value, steps, uses, influence } = pair;
    const writer = (this.writer = new RouteWriter(tools.syntax));
    this.inner = peeled(value, (part) => itemsOf(part).length > 0);
    this.byRow = steps.some(({ tree }) => itemsOf(tree).length > 0);
    const trees = steps.map(({ tree }) => tree);
    const needed = [value, this.inner.base, ...trees, ...[...steps, ...this.inner.steps].flatMap(({ by }) => by ?? [])];
    if (!needed.every((one) => writer.canWrite(one, influence))) throw new Unfollowable();
    const conditions = pair.conditions.filter((one) => writer.canWrite(one, influence));
    const tables = uses.map((use) => writer.item(use));
    const { texts, lists } = writer.written([...needed, ...conditions], influence);
    needed.forEach((one, at) => this.texts.set(one, texts[at] ?? ''));
    this.filters = unique(texts.slice(needed.length));
    this.from = [...tables, ...lists];
    this.value = this.texts.get(value) ?? '';
  }

  valueType(): Promise<string> {
    return this.tools.typeOf(this.value, this.from);
  }

  /** `asMoment` is for a comparison in which the server takes a local time for a moment. */
  async crossings(asMoment: boolean): Promise<Omit<Crossing, 'source'>[]> {
    const { byRow, value } = this;
    const valueType = await this.valueType();
    const { span, type } = await this.span(familyOf(valueType), asMoment);
    const [lo = '', hi = ''] = ['"#lo"', '"#hi"'].map((end) =>
      byRow ? `"#span".${end}` : `(SELECT ${end} FROM "#span")`,
    );
    const searches = this.pair.test === '@>' ? this.ofRange(valueType, lo, hi) : [await this.ofValue(type, lo, hi)];
    const [use] = this.pair.uses;
    return searches.map(({ conditions, index }) => ({
      alias: use ? this.writer.alias(use) : '',
      span: byRow ? undefined : span,
      from: [...this.from, ...(byRow ? [`LATERAL (${span}) "#span"`] : [])],
      conditions: [`${lo} < ${hi}`, ...this.filters, ...conditions],
      value: byRow ? `a moment that rows give with ${value}` : value,
      index: byRow ? undefined : index,
    }));
  }

  private async span(valueType: Type, asMoment: boolean): Promise<{ span: string; type: Type }> {
    const { byRow, from, tools } = this;
    let [span, type] = [WHOLE_SPAN, 'timestamptz' as Type];
    const take = async (step: WrittenStep): Promise<void> => {
      const next = familyOf(await tools.typeOf('"#lo"', [...from, `LATERAL (${spanAfter(span, step.sql)}) "#span"`]));
      requireOrder(step, type, next);
      span = spanAfter(span, step.sql, { mayFall: mayFallSql(step, type, next, tools.hasZone), byRow });
      type = next;
    };
    const toMoment = async (): Promise<void> => {
      if (asMoment && isTime(type) && type !== 'timestamptz')
        await take({ ...castStep('timestamptz'), sql: `${quoted(INPUT)}::timestamptz` });
    };
    for (const step of this.pair.steps) {
      const written = { ...step, sql: this.texts.get(step.tree) ?? '', bySql: this.texts.get(step.by) };
      if (step.kind === 'distance') {
        await toMoment();
        const isInDays = type === 'date' && valueType === 'date';
        if (isInDays && !/^int[24]$/.test(await tools.typeOf(written.sql, []))) throw new Unfollowable();
        written.sql = distanceSql(written, isInDays);
      }
      await take(written);
    }
    await toMoment();
    return { span, type };
  }

  private get column(): string | undefined {
    const { base } = this.inner;
    return base.kind === 'column' && base.item === this.pair.uses[0] ? quoted(base.name) : undefined;
  }

  private async ofValue(type: Type, lo: string, hi: string): Promise<{ conditions: string[]; index?: string }> {
    const { value, inner, column } = this;
    const [above, below] = BETWEEN[this.pair.test as keyof typeof BETWEEN];
    const exact = `(${value}) ${above} ${lo} AND (${value}) ${below} ${hi}`;
    if (inner.steps.length === 0) return { conditions: [exact], index: column && `(${column})` };
    const near = column && isTime(type) && (await this.nearSql(type, lo, hi));
    return near ? { conditions: [near, exact], index: `(${column})` } : { conditions: [exact] };
  }

  /** No index can hold `created_at + interval '30 days'`. This undoes the steps roughly, so that the column's own serves. */
  private async nearSql(type: Type, lo: string, hi: string): Promise<string | undefined> {
    const { tools, from, inner } = this;
    const column = this.texts.get(inner.base) ?? '';
    const own = familyOf(await tools.typeOf(column, from));
    if (!isTime(own) || !isTime(familyOf(await this.valueType()))) return undefined;
    const moves: string[] = [];
    const margins = [`interval '0'`];
    for (const { kind, by, isBack, word = '' } of inner.steps.toReversed()) {
      if (kind === 'move') {
        const amount = this.texts.get(by) ?? '';
        const amountType = await tools.typeOf(amount, []);
        if (!/^(int[24]|interval|text)$/.test(amountType)) return undefined;
        const interval = /\d/.test(amountType) ? `(${amount}) * interval '1 day'` : `(${amount})::interval`;
        const shifts = own === 'timestamptz' && type === own ? hasPartSql('day', interval) : 'true';
        moves.push(` ${isBack ? '+' : '-'} ${interval}`);
        margins.push(`CASE WHEN ${hasPartSql('month', interval)} THEN interval '8 days'
          WHEN ${tools.hasZone ? shifts : 'false'} THEN interval '26 hours' ELSE interval '0' END`);
      } else if (kind === 'cast' || (kind === 'zone' && word)) margins.push(`interval '2 days'`);
      else if (kind === 'truncate' && UNITS.test(word)) margins.push(`interval '1 ${word}' + interval '2 days'`);
      else return undefined;
    }
    const margin = `(${margins.join(' + ')})`;
    return `${column} BETWEEN ${lo}${moves.join('')} - ${margin} AND ${hi}${moves.join('')} + ${margin}`;
  }

  /** It overlaps the span without containing it. Each end has a search, which a GiST index serves, or one on that end. */
  private ofRange(type: string, lo: string, hi: string): { conditions: string[]; index?: string }[] {
    const [, kind, isMulti] = /^(ts|tstz|date|int8|int4|num)(multi)?range$/.exec(type) ?? [];
    if (!kind) throw new Unfollowable();
    const [range, span] = [`(${this.value})`, `${kind}range(${lo}, ${hi}, '[]')`];
    const column = this.inner.steps.length === 0 ? this.column : undefined;
    const crosses = `${range} && ${span} AND NOT ${range} @> ${span}`;
    const index = column && `USING gist (${column})`;
    if (isMulti) return [{ conditions: [crosses], index }];
    return [
      { conditions: [crosses, `${range} &> ${span} AND lower${range} BETWEEN ${lo} AND ${hi}`], index },
      { conditions: [crosses, `${range} &< ${span} AND upper${range} BETWEEN ${lo} AND ${hi}`], index },
    ];
  }
}
