import { Writer } from './grammar.js';

/** Random queries whose rows are no single table's: groups, UNIONs and several for a key. No two rows have one id. */
class IdWriter extends Writer {
  /** A FROM and its WHERE that begin with a table. */
  rowsOf(table, { depth = this.pick(0, 0, 1, 1), most = 2 } = {}) {
    const alias = `t${this.names++}`;
    const first = { alias, isTable: true, sql: `${table} ${alias}` };
    const joins = Math.min(most, this.pick(0, 1, 1, 2));
    const { sql, rows } = this.joined(first, depth, joins, ['JOIN', 'JOIN', 'LEFT JOIN', 'LEFT JOIN']);
    const all = `concat_ws('/', ${rows.flatMap((one) => [`${one.alias}.x`, `${one.alias}.y`])})`;
    const where = this.pick(false, false, true) ? ` WHERE ${this.filter(rows, depth)}` : '';
    return { alias, rows, all, from: `FROM ${sql}${where}` };
  }

  anyTable() {
    return this.pick('a', 'b', 'keyless', 'roots');
  }

  /** One row for each value of the keys, which are named `k` and `j`. */
  merged(keys, { all, from, rows }) {
    const named = keys.map((key, at) => `${key} AS ${'kj'[at]}`);
    const places = keys.map((_, at) => at + 1);
    const having = () => this.pick('', '', ` HAVING ${this.aggregate(rows)} > 1`);
    const rank = `row_number() OVER (PARTITION BY ${keys} ORDER BY ${all} DESC)`;
    return this.one(
      [4, () => `SELECT ${named}, string_agg(${all}, ' ' ORDER BY ${all}) AS v ${from} GROUP BY ${places}${having()}`],
      [3, () => `SELECT DISTINCT ON (${places}) ${named}, ${all} AS v ${from} ORDER BY ${places}, ${keys.length + 1}`],
      [1, () => `SELECT DISTINCT ${named}, '' AS v ${from}`],
      [
        1,
        () =>
          `SELECT ${[...'kj'.slice(0, keys.length)]}, v FROM (SELECT ${named}, ${all} AS v, ${rank} AS n ${from}) ranked WHERE n = 1`,
      ],
    );
  }

  group() {
    const body = this.rowsOf(this.anyTable());
    const own = () =>
      `${body.alias}.${this.pick('x', 'x', 'y', 'kind', 'level', 'word', 'label', 'code', 'name::text')}`;
    const first = this.pick(own, own, own, () => this.column(body.rows))();
    const second = this.pick(undefined, undefined, own, () => this.column(body.rows))?.();
    const keys = second && second !== first ? [first, second] : [first];
    return { query: this.merged(keys, body), id: [...'kj'.slice(0, keys.length)] };
  }

  union() {
    const form = this.pick('constant', 'constant', 'prefix', 'prefix', 'shared', 'several');
    const branches = Array.from({ length: this.pick(2, 2, 3) }, (_, at) => {
      const table = this.anyTable();
      const body = this.rowsOf(table, { most: 1 });
      const column = `${body.alias}.${this.pick('id', 'id', 'x', 'big')}`;
      if (form === 'constant') return this.merged([`'b${at}'::text`, column], body);
      if (form === 'shared') return this.merged([this.pick(column, `${column}::bigint`)], body);
      // Those of a table with no key may be NULL, and a prefix would be lost with it.
      const prefixed =
        table === 'keyless'
          ? `${column}::text`
          : this.pick(`'b${at}-' || ${body.alias}.id`, `concat('b', ${at}, '.', ${body.alias}.id)`);
      return this.merged(form === 'several' ? [prefixed, this.column(body.rows)] : [prefixed], body);
    });
    const id = form === 'constant' || form === 'several' ? ['k', 'j'] : ['k'];
    const all = branches.map((branch) => `(${branch})`).join(` ${this.pick('UNION ALL', 'UNION ALL', 'UNION')} `);
    const mayRepeat = form === 'shared' || (form !== 'constant' && all.split('::text AS k').length > 2);
    if (!mayRepeat) return { query: all, id };
    const query = this.pick(
      `SELECT ${id}, string_agg(v, '+' ORDER BY v) AS v FROM (${all}) branches GROUP BY ${id}`,
      `SELECT DISTINCT ON (${id}) * FROM (${all}) branches ORDER BY ${id}, v`,
    );
    return { query, id };
  }

  several() {
    const id = this.pick(['k', 'j'], ['k', 'j'], ['j', 'k']);
    const root = { alias: 'r', isTable: true };
    const own = () => `(${this.field([root], 0)})::text AS v`;
    const other = () => this.pick('a', 'b');
    const query = this.one(
      [2, () => `SELECT r.id AS k, n AS j, ${own()} FROM roots r, LATERAL (SELECT DISTINCT unnest(r.ids)) list(n)`],
      [
        1,
        () =>
          `SELECT r.id AS k, j, n::text AS v FROM roots r LEFT JOIN unnest(r.ids) WITH ORDINALITY list(n, j) ON true`,
      ],
      [
        3,
        () => {
          const link = this.link([{ alias: 'o', isTable: true }], [root]);
          return `SELECT r.id AS k, o.id AS j, concat(r.y, o.y) AS v FROM roots r ${this.pick('', 'LEFT')} JOIN ${other()} o ON ${link}`;
        },
      ],
      [
        2,
        () => {
          const inner = `SELECT id, y FROM ${other()} o WHERE o.x = ${this.column([root])} ORDER BY y, id LIMIT 2`;
          return `SELECT r.id AS k, o.id AS j, o.y::text AS v FROM roots r, LATERAL (${inner}) o`;
        },
      ],
      [
        4,
        () => {
          const body = this.rowsOf('roots');
          return this.merged([`${body.alias}.id`, `${this.value(body.rows, 0)} + 0`], body);
        },
      ],
    );
    return { query, id };
  }

  mapping() {
    const { query, id } = this.one([3, () => this.group()], [3, () => this.union()], [3, () => this.several()]);
    const columns = [...id.toSorted().toReversed(), 'v'];
    const source = this.one([3, () => `(${query})`], [1, () => this.view(query, columns)]);
    const beside = `(SELECT count(*)::int FROM ${this.anyTable()} o WHERE o.x::text = q.${id.at(-1)}::text) AS beside`;
    const whole = this.one(
      [4, () => (source.startsWith('(') ? query : `SELECT * FROM ${source}`)],
      [1, () => `SELECT q.*, ${beside} FROM ${source} q`],
      [1, () => `WITH q AS (SELECT * FROM ${source} inside) SELECT * FROM q WHERE v <> '1/1'`],
    );
    return { query: whole, id, routing: this.pick(undefined, undefined, undefined, 'v') };
  }
}

/** A query, its id's columns, the column that routes it if any, and the statements that create its views. */
export function randomIdQuery(numbers, viewPrefix) {
  const writer = new IdWriter(numbers, viewPrefix);
  return { ...writer.mapping(), views: writer.views };
}
