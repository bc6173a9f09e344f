import { hash } from 'node:crypto';
import type { Store } from './store.js';

/** A table of the state schema, in SQL. */
interface Mirrored<Row> {
  name: string;
  key: string;
  /** The column that names a row's index. */
  index: string;
  /** A number that sorts the rows. The key breaks ties. */
  order: string;
  columns: string;
  parse(row: Row): Row;
}

interface Kept<Row> {
  key: string;
  index: string;
  /** Its xmin, which each write changes. */
  stamp: number;
  order: number;
  row: Row;
}

/** A copy of a table, for which only the rows that were written since are read again. They are shared, and so never altered. */
export class Mirror<Row> {
  private readonly kept = new Map<string, Kept<Row>>();
  private readonly store: Store;
  rows: Row[] = [];

  constructor(
    store: Store,
    private readonly table: Mirrored<Row>,
  ) {
    this.store = store.prepared;
  }

  /** Brings the rows of these indexes, or of all, up to date. Calls must not overlap. */
  async refresh(indexes?: string[]): Promise<void> {
    const { name, key, index, order, columns } = this.table;
    const known = [...this.kept.values()].filter((one) => indexes?.includes(one.index) ?? true);
    if (!indexes && (await this.isCurrent(known))) return;
    // A row that is gone comes back as its key alone.
    const changes = await this.store.query<Omit<Kept<Row>, 'row'> & { row: Row | null }>(
      `SELECT key, index, stored.stamp, stored.order, (SELECT to_json(r) FROM (SELECT ${columns} FROM ${name} WHERE ${key} = key) r) AS row
       FROM (SELECT ${key} AS key, ${index} AS index, xmin::text::float8 AS stamp, ${order}::float8 AS order
             FROM ${name} WHERE $3::text[] IS NULL OR ${index} = ANY($3)) stored
       FULL JOIN unnest($1::text[], $2::float8[]) known(key, stamp) USING (key)
       WHERE stored.stamp IS DISTINCT FROM known.stamp`,
      [known.map((one) => one.key), known.map(({ stamp }) => stamp), indexes],
    );
    if (changes.length === 0) return;
    // All or none, if one cannot be parsed.
    for (const one of changes.map((change) => ({ ...change, row: change.row && this.table.parse(change.row) }))) {
      if (one.row) this.kept.set(one.key, { ...one, row: one.row });
      else this.kept.delete(one.key);
    }
    const sorted = [...this.kept.values()].sort((a, b) => a.order - b.order || (a.key < b.key ? -1 : 1));
    this.rows = sorted.map(({ row }) => row);
  }

  /** By a checksum of the stamps: a write brings one that was not there, and a delete takes one away. */
  private async isCurrent(known: Kept<Row>[]): Promise<boolean> {
    const stamps = `string_agg(xmin::text, ' ' ORDER BY xmin::text::int8)`;
    const sql = `SELECT encode(sha256(coalesce(${stamps}, '')::bytea), 'hex') AS sum FROM ${this.table.name}`;
    const [stored] = await this.store.query<{ sum: string }>(sql);
    const ours = known.map(({ stamp }) => stamp).sort((a, b) => a - b);
    return stored?.sum === hash('sha256', ours.join(' '));
  }
}
