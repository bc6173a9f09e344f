import fc from 'fast-check';
import { listOf } from '../support/random.js';
import { FAMILIES } from './typed-values.js';

/** Random queries, most of them linked as people would link them, and many in ways that only look sound. */

/** Every choice takes the next number, and 0 gives the simplest option. So a query shrinks with its numbers. */
export const choices = listOf(fc.nat(9999), 250);

export class Writer {
  views = [];
  names = 0;

  constructor(numbers, viewPrefix) {
    this.numbers = [...numbers];
    this.viewPrefix = viewPrefix;
  }

  pick(...options) {
    return options[(this.numbers.shift() ?? 0) % options.length];
  }

  /** Options are pairs of a weight and a function. */
  one(...options) {
    return this.pick(...options.flatMap(([weight, write]) => Array(weight).fill(write)))();
  }

  /** All rows have the integer columns id, x and y. */
  column(rows) {
    return `${this.pick(...rows.toReversed()).alias}.${this.pick('x', 'id', 'y')}`;
  }

  /** A condition between two sets of rows. */
  link(near, far) {
    const [own, other] = this.pick([near, far], [far, near]);
    const [left, right] = [this.column(own), this.column(other)];
    const table = own.find(({ isTable }) => isTable)?.alias;
    const ofTable = table ? 1 : 0;
    return this.one(
      [14, () => `${left} = ${right}`],
      [ofTable, () => `${right} = ANY(${table}.ids)`],
      [ofTable, () => `${right} IN (SELECT unnest(${table}.ids))`],
      [ofTable, () => `(${table}.data->>'id')::int = ${right}`],
      [ofTable, () => `${table}.kind = 'a' AND ${table}.ref = ${right}::text`],
      [1, () => `${left} BETWEEN ${right} AND ${this.column(other)}`],
      [1, () => `${left} < ${right}`],
      [1, () => `(${left}, ${this.column(own)}) = (${right}, ${this.column(other)})`],
      [1, () => `${left} IS NOT DISTINCT FROM ${right}`],
      [2, () => `coalesce(${left}, ${this.pick(1, 2)}) = ${right}`],
      [2, () => `${left} = coalesce(${right}, ${this.column(other)})`],
      [1, () => `(${left} = ${right}) IS NOT FALSE`],
      [1, () => `(${left} = ${right} OR ${left} IS NULL)`],
      [1, () => `(${this.link(near, far)} OR ${this.link(near, far)})`],
    );
  }

  filter(rows, depth) {
    const value = this.column(rows);
    const nested = depth > 0 ? 1 : 0;
    const list = () => this.subquery(this.pick(rows, rows, []), depth - 1, (inner) => this.column(inner));
    return this.one(
      [2, () => `${value} ${this.pick('> 1', '<> 2', 'IS NOT NULL')}`],
      [2, () => this.pick(`${value} IS NULL`, `coalesce(${value}, 0) < 3`, `(${value} > 1) IS NOT TRUE`)],
      [rows.length > 1 ? 2 : 0, () => this.link(rows.slice(-1), rows.slice(0, -1))],
      [3 * nested, () => `${this.pick('', 'NOT ')}EXISTS (${this.subquery(rows, depth - 1, () => '1')})`],
      [2 * nested, () => `${value} IN (${list()})`],
      [nested, () => `${value} ${this.pick('NOT IN', '>= ALL', '< ANY')} (${list()})`],
      [nested, () => `${value} ${this.pick('=', '>')} ${this.scalar(rows, depth - 1)}`],
      [3 * nested, () => `${this.pick('', 'NOT ')}EXISTS (SELECT ${this.typedBody(rows).sql})`],
      [nested, () => `(${this.filter(rows, depth - 1)} OR ${this.filter(rows, depth)})`],
    );
  }

  scalar(outer, depth) {
    const { sql, rows } = this.body(outer, depth);
    const value = this.column(rows);
    return this.one(
      [2, () => `(SELECT ${this.aggregate(rows)} ${sql})`],
      [1, () => `(SELECT ${value} ${sql} ORDER BY ${this.column(rows)} DESC, ${value} LIMIT 1)`],
    );
  }

  subquery(outer, depth, target) {
    const { sql, rows } = this.body(outer, depth);
    return `SELECT ${target(rows)} ${sql}`;
  }

  aggregate(rows, depth = 0) {
    return `${this.pick('count', 'max', 'min', 'sum')}(${depth > 0 ? this.value(rows, depth) : this.column(rows)})::int`.replace(
      /^(m.*)::int$/,
      '$1',
    );
  }

  value(rows, depth) {
    return this.one(
      [12, () => this.column(rows)],
      [1, () => `coalesce(${this.column(rows)}, 1)`],
      [1, () => '2'],
      [depth > 0 ? 1 : 0, () => this.scalar(rows, depth - 1)],
      [depth > 0 ? 1 : 0, () => `CASE WHEN ${this.filter(rows, depth)} THEN ${this.column(rows)} ELSE 1 END`],
    );
  }

  /** One item of a FROM. */
  item(depth, lateralTo = []) {
    const alias = `t${this.names++}`;
    const nested = depth > 0 ? 1 : 0;
    const table = lateralTo.find(({ isTable }) => isTable)?.alias;
    const derived = (sql) => ({ alias, sql: `${sql} ${alias}(id, x, y)` });
    return this.one(
      [6, () => ({ alias, isTable: true, sql: `${this.pick('a', 'b', 'keyless', 'roots')} ${alias}` })],
      [3 * nested, () => derived(`(${this.select([], depth - 1)})`)],
      [nested, () => derived(this.view(this.select([], depth - 1)))],
      [
        lateralTo.length > 0 ? 3 * nested : 0,
        () => ({ ...derived(`LATERAL (${this.select(lateralTo, depth - 1)})`), isLateral: true }),
      ],
      [
        table ? 1 : 0,
        () => ({ ...derived(`LATERAL (SELECT n, n, n + 1 FROM unnest(${table}.ids) n)`), isLateral: true }),
      ],
    );
  }

  view(select, columns = 'id, x, y') {
    const name = `${this.viewPrefix}_${this.views.length}`;
    this.views.push(`CREATE VIEW ${name}(${columns}) AS ${select}`);
    return name;
  }

  joined(first, depth, joins, kinds = ['JOIN', 'LEFT JOIN', 'LEFT JOIN', 'RIGHT JOIN', 'FULL JOIN']) {
    let { sql } = first;
    const rows = [first];
    for (let count = 0; count < joins; count++) {
      const kind = this.pick(...kinds);
      const item = this.item(depth, /RIGHT|FULL/.test(kind) ? [] : rows);
      // PostgreSQL runs a FULL JOIN only on an equality.
      const equality = () => `${this.column([item])} = ${this.column(rows)}`;
      const link = item.isLateral ? 'true' : kind === 'FULL JOIN' ? equality() : this.link([item], rows);
      rows.push(item);
      const more = kind !== 'FULL JOIN' && this.pick(false, false, false, true);
      sql += ` ${kind} ${item.sql} ON ${link}${more ? ` AND ${this.filter(rows, 0)}` : ''}`;
    }
    return { sql, rows };
  }

  /** A FROM and its WHERE, linked to the rows outside if there are any. */
  body(outer, depth) {
    const { sql, rows } = this.joined(this.item(depth), depth, this.pick(0, 0, 0, 1, 1, 2));
    const links = outer.length > 0 ? [this.link(rows, outer)] : [];
    const filters = this.pick(false, false, true) ? [this.filter(rows, depth)] : [];
    return { sql: `FROM ${sql} WHERE ${['true', ...links, ...filters].join(' AND ')}`, rows };
  }

  /** Its `v` is the one column that USING makes of two. */
  mergedSelect(left, right) {
    const join = this.pick('JOIN', 'JOIN', 'LEFT JOIN', 'RIGHT JOIN');
    return `SELECT id, x, y, v FROM (${left}) own(id, x, y, v) ${join} (${right}) other(i, j, k, v) USING (v)`;
  }

  /** A subquery of three integers and a value `v` of the family. */
  typedItem({ values, guests, needsType, merges }) {
    const branch = (options) => {
      const alias = `t${this.names++}`;
      const value = this.pick(...options).replaceAll('@', alias);
      return `SELECT ${alias}.id, ${alias}.x, ${alias}.y, ${value} FROM ${this.pick('a', 'b', 'keyless')} ${alias}`;
    };
    const any = () => branch(this.pick(guests, guests, values));
    const operation = () => this.pick('UNION ALL', 'UNION ALL', 'UNION ALL', 'UNION', 'EXCEPT');
    const select = this.one(
      [2, () => (needsType ? branch(values) : any())],
      [3, () => `${branch(values)} ${operation()} ${any()}`],
      [1, () => `${any()} ${operation()} ${branch(values)}`],
      [merges ? 4 : 0, () => this.mergedSelect(...this.pick(...merges).map((value) => branch([value])))],
      [1, () => `${branch(values)} ${operation()} ${any()} UNION ALL ${any()}`],
    );
    const alias = `t${this.names++}`;
    const source = this.one(
      [4, () => `(${select})`],
      [1, () => `(WITH w(id, x, y, v) AS (${select}) TABLE w)`],
      // A view cannot have a column of an anonymous row.
      [select.includes('ROW') ? 0 : 1, () => this.view(select, 'id, x, y, v')],
    );
    return { alias, sql: `${source} ${alias}(id, x, y, v)` };
  }

  /** A FROM and its WHERE, which compares such a value with a constant, or with a table's that is joined to it. */
  typedBody(outer) {
    const family = this.pick(...FAMILIES);
    const item = this.typedItem(family);
    const table = outer.find(({ isTable }) => isTable)?.alias;
    const beside = table && this.pick(true, true, false) ? undefined : `t${this.names++}`;
    const other = this.pick(...family.others).replaceAll('@', beside ?? table);
    const test = `${family.around ?? ''}(${item.alias}.v) ${this.pick(...family.operators)} ${other}`;
    const either = `(${test} OR ${item.alias}.y = 1)`;
    const condition = this.pick(test, either, either, `(${test}) IS NOT TRUE`);
    const join = beside ? ` JOIN ${this.pick('a', 'b')} ${beside} ON ${beside}.x = ${item.alias}.x` : '';
    const link = `${item.alias}.x = ${this.column(outer)}`;
    return { sql: `FROM ${item.sql}${join} WHERE ${link} AND ${condition}`, rows: [item] };
  }

  /** A SELECT of three integers. Each order is total, so that two runs agree. */
  select(outer, depth) {
    return this.one(
      [12, () => this.simpleSelect(outer, depth)],
      [
        3,
        () => {
          const operation = this.pick('UNION ALL', 'UNION', 'EXCEPT', 'INTERSECT');
          return `(${this.simpleSelect(outer, depth)}) ${operation} (${this.simpleSelect(outer, depth)})`;
        },
      ],
      [
        2,
        () => {
          const name = `w${this.names++}`;
          const again = this.pick('', '', ` JOIN ${name} twice ON twice.x = once.x`);
          const common = `${name}(id, x, y) AS ${this.pick('', 'MATERIALIZED')} (${this.simpleSelect(outer, depth)})`;
          return `WITH ${common} SELECT once.* FROM ${name} once${again}`;
        },
      ],
      [
        1,
        () => {
          const name = `w${this.names++}`;
          const step = `SELECT a.id, a.x, ${name}.y FROM ${name} JOIN a ON a.id = ${name}.x`;
          return `WITH RECURSIVE ${name}(id, x, y) AS ((${this.simpleSelect(outer, 0)}) UNION ${step}) TABLE ${name}`;
        },
      ],
    );
  }

  simpleSelect(outer, depth) {
    const { sql, rows } = this.body(outer, depth);
    const [id, x, y] = [this.column(rows), this.column(rows), this.value(rows, depth)];
    const total = () => this.aggregate(rows, depth);
    const having = () => this.pick('', '', ` HAVING ${total()} > 1`);
    const partition = () => this.pick(`PARTITION BY ${x}`, `PARTITION BY ${id}, ${x}`, '');
    const rank = () => `rank() OVER (${partition()} ORDER BY ${this.column(rows)})`;
    return this.one(
      [4, () => `SELECT ${id}, ${x}, ${y} ${sql}`],
      [3, () => `SELECT ${id}, ${x}, ${total()} ${sql} GROUP BY 1, 2${having()}`],
      [2, () => `SELECT ${total()}, ${x}, ${total()} ${sql} GROUP BY ${x}${having()}`],
      [1, () => `SELECT ${total()}, ${total()}, ${total()} ${sql}${having()}`],
      [1, () => `SELECT ${id}, ${x}, ${total()} ${sql} GROUP BY ROLLUP (${id}, ${x})`],
      [1, () => `SELECT DISTINCT ${id}, ${x}, ${y} ${sql}`],
      [2, () => `SELECT DISTINCT ON (2) ${id}, ${x}, ${y} ${sql} ORDER BY 2, 1, 3`],
      [2, () => `SELECT ${id}, ${x}, (${rank()}${this.pick('', '', ' IN (SELECT 1)')})::int ${sql}`],
      [2, () => this.byLooseKey(sql, rows)],
      [2, () => `SELECT ${id}, ${x}, ${y} ${sql} ORDER BY 3, 2, 1 ${this.pick('LIMIT 1', 'LIMIT 2', 'OFFSET 1')}`],
    );
  }

  /** Keys such as 1.0 and 1.00 are equal, and the first row of their group says which the query sees. */
  byLooseKey(sql, rows) {
    const [number, digits, id] = [this.column(rows), this.column(rows), this.column(rows)];
    const firsts = `(SELECT DISTINCT ON (1) round(${number}, ${digits}), ${id} ${sql} ORDER BY 1, 2, ${digits}) firsts(n, id)`;
    return this.pick(
      `SELECT scale(n), scale(n), id FROM ${firsts}`,
      `SELECT a.id, a.x, scale(n) FROM ${firsts} JOIN a ON a.y = n`,
    );
  }

  /** Two items that are each linked to the root, and to each other. */
  triangle(root, depth) {
    const [first, second] = [this.item(depth), this.item(depth)];
    const toRoot = ({ alias }) => `${alias}.x = ${root.alias}.id`;
    const between = this.pick(`${first.alias}.y <= ${second.alias}.y`, this.link([first], [second]));
    const sql = `${root.sql} JOIN ${first.sql} ON ${toRoot(first)} JOIN ${second.sql} ON ${toRoot(second)} AND ${between}`;
    return { sql, rows: [root, first, second] };
  }

  field(rows, depth) {
    return this.one(
      [2, () => this.column(rows)],
      [3, () => this.scalar(rows, depth)],
      [6, () => `(SELECT count(*)::int ${this.typedBody(rows).sql})`],
      [2, () => `ARRAY(${this.subquery(rows, depth, (inner) => this.column(inner))} ORDER BY 1)`],
      [1, () => `(${this.filter(rows, depth + 1)})`],
    );
  }

  /** One row for each root, at most. */
  query() {
    const depth = this.pick(0, 1, 1, 1, 2);
    const root = { alias: 'r', isTable: true, sql: 'roots r' };
    const joins = this.pick(0, 1, 1, 2, 2, 3);
    const { sql, rows } = this.one(
      [3, () => this.joined(root, depth, joins, ['JOIN', 'LEFT JOIN', 'LEFT JOIN'])],
      [joins === 2 ? 1 : 0, () => this.triangle(root, depth)],
    );
    const from = `FROM ${sql}${this.pick(false, true) ? ` WHERE ${this.filter(rows, depth + 1)}` : ''}`;
    const all = `concat_ws('/', ${rows.flatMap(({ alias }) => [`${alias}.x`, `${alias}.y`])})`;
    const own = joins === 0 || this.pick(false, false, true) ? this.field([root], depth) : 'r.y';
    const typed = () => `(SELECT count(*) ${this.typedBody([root]).sql})`;
    const grouped = `SELECT r.id, ${own} AS own, array_agg(${all} ORDER BY ${all}) AS joined ${from} GROUP BY r.id`;
    return this.one(
      [16, () => (joins === 0 ? `SELECT r.id, ${own} AS own ${from}` : grouped)],
      [8, () => `SELECT r.id, ${typed()} AS one, ${typed()} AS two FROM roots r`],
      [3, () => `${grouped} HAVING ${this.aggregate(rows)} > 1`],
      [3, () => `SELECT DISTINCT ON (r.id) r.id, ${own} AS own, ${all} AS joined ${from} ORDER BY 1, 3`],
      [
        1,
        () => `SELECT *, count(*) OVER (${this.pick('PARTITION BY own', '')})::int AS peers FROM (${grouped}) inside`,
      ],
      [1, () => `${grouped} ORDER BY 3, 1 LIMIT 2`],
    );
  }
}

/** A query with the column `id`, and the statements that create its views. */
export function randomQuery(numbers, viewPrefix) {
  const writer = new Writer(numbers, viewPrefix);
  return { query: writer.query(), views: writer.views };
}
