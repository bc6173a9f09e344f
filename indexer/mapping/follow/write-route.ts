import { quoted, quotedTable } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import type { Route } from '../plan/plan.js';
import { SLOT_IN_SQL, slotOf, type Computed, type Expression, type Item, type TableUse } from '../query/model.js';
import { partsOf, selectOf, type Syntax } from '../query/syntax.js';
import type { Fact, Influence } from './influence.js';
import { asColumn, isNeeded, positionOf, type Position } from './keep-type.js';
import { bare, tablesOf } from './route.js';

type Compound = Expression & { kind: 'compound' };

/** Writes conditions back as SQL. */
export class RouteWriter {
  /** How many values have needed more than their text to keep their types. */
  retyped = 0;
  private readonly templates = new Map<unknown, string | undefined>();
  private readonly aliases = new Map<Item, string>();

  constructor(private readonly syntax: Syntax) {}

  /** The "#" keeps any name in a user's subquery from hiding it. */
  alias(item: Item): string {
    const known = this.aliases.get(item);
    if (known) return known;
    const base = item.kind === 'table' ? item.alias.replace(/\W/g, '').slice(0, 40) || 't' : 'list';
    const taken = [...this.aliases.values()];
    let alias = `#${base}`;
    for (let count = 2; taken.includes(alias); count++) alias = `#${base}${count}`;
    this.aliases.set(item, alias);
    return alias;
  }

  canWrite(value: Expression, influence: Influence): boolean {
    const inner = bare(value);
    if (inner.kind === 'column') {
      return inner.item.kind === 'table' || this.canWrite(influence.sourceOf(inner.item), influence);
    }
    if (inner.kind !== 'compound' || this.template(inner) === undefined) return false;
    return inner.slots.every((slot) => this.canWrite(slot, influence));
  }

  /** `root` is the use whose keys are sought. */
  route(facts: Fact[], use: TableUse, root: TableUse, influence: Influence): Route {
    const isFilter = ({ items }: Fact): boolean => items.size === 1 && items.has(use);
    const own = facts.filter(isFilter);
    const values = [...own, ...facts.filter((fact) => !isFilter(fact))].map(({ condition }) => condition);
    const { texts, lists } = this.written(values, influence);
    const [filters, conditions] = [unique(texts.slice(0, own.length)), unique(texts.slice(own.length))];
    const tables = unique([...tablesOf(facts).filter((table) => table !== use), root]).map((one) => this.item(one));
    return { root: this.alias(root), filters, from: [...tables, ...lists], conditions };
  }

  /** As a FROM item. */
  item(table: TableUse): string {
    return `${table.only ? 'ONLY ' : ''}${quotedTable(table.relation)} ${quoted(this.alias(table))}`;
  }

  /** The SQL of each value, and the FROM items of the computed rows that they read. */
  written(values: Expression[], influence: Influence): { texts: string[]; lists: string[] } {
    const computed = new Map<Computed, { source: string; names: string[] }>();
    const write = (inner: Expression, position: Position = 'other'): string => {
      if (inner.kind === 'within') {
        const text = write(inner.value, isNeeded(inner.conversion, position) ? 'other' : position);
        const sql = asColumn(text, inner, position);
        if (sql !== text) this.retyped++;
        return sql;
      }
      if (inner.kind === 'compound') {
        const slot = (_: string, at: string): string => {
          const part = inner.slots[Number(at)] ?? inner;
          const sql = write(part, positionOf(Number(at), inner.node, position));
          return bare(part).kind === 'column' && sql.startsWith('"') ? sql : `(${sql})`;
        };
        return (this.template(inner) ?? '').replace(SLOT_IN_SQL, slot);
      }
      if (inner.kind !== 'column') throw new Error('A condition that cannot be written was chosen.');
      const { item, name } = inner;
      if (item.kind === 'table') return quoted(this.alias(item), name);
      // Its source is written first, so that each comes after those that it reads.
      const rows = computed.get(item) ?? { source: write(influence.sourceOf(item)), names: [] };
      rows.names = unique([...rows.names, name]);
      computed.set(item, rows);
      return quoted(this.alias(item), `#${rows.names.indexOf(name)}`);
    };
    const texts = values.map((value) => write(value));
    const lists = [...computed].map(([item, { source, names }]) => {
      const columns = names.map((name, at) => `${name} AS "#${at}"`).join(', ');
      return `LATERAL (SELECT ${columns} ${source}) ${quoted(this.alias(item))}`;
    });
    return { texts, lists };
  }

  /** The SQL of a tree, with its slots left in. For computed rows, from FROM on. */
  private template({ node }: Compound): string | undefined {
    if (this.templates.has(node)) return this.templates.get(node);
    const select = 'SelectStmt' in node ? node.SelectStmt : selectOf({ targetList: [{ ResTarget: { val: node } }] });
    const sql = this.syntax.write(select)?.replace(/^SELECT /, '');
    const slots = [...partsOf(node)].filter(([part]) => slotOf(part as never) !== undefined);
    // A user's text could look like a slot.
    const template = (sql?.match(SLOT_IN_SQL) ?? []).length === slots.length ? sql : undefined;
    this.templates.set(node, template);
    return template;
  }
}
