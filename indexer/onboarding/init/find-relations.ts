import pg from 'pg';
import { isUnique, type Catalog, type ForeignKey, type Table } from '../../mapping/check/catalog.js';
import { joinChoices, type JoinColumns } from '../../mapping/check/infer-join.js';
import { looksSecret } from '../../mapping/check/looks-secret.js';
import { queryOne, quoted, quotedTable, type Queryable, type TableName } from '../../postgres/sql.js';
import { rowSecurityLines } from './row-security.js';

/** Related rows that a foreign key offers. A join is given only where the mapping could not infer it. */
export interface FoundRelation {
  /** Names for the field, best first. */
  names: string[];
  table: Table;
  join?: JoinColumns;
  through?: { table: Table; join?: JoinColumns };
  /** Columns of the related rows that only repeat the row above. */
  omit: string[];
  /** Why it should start commented out. */
  caution?: string;
  /** Row-level security hides some of its rows. */
  isHidden?: boolean;
}

/** A change to any of a row's related rows rebuilds its whole document. Link rows change less, so more may be. */
const MANY_CHILDREN = 100;
const MANY_LINKS = 10_000;
/** Bounds the cost of looking at a table of any size. */
const SAMPLE_ROWS = 100_000;

const BOOKKEEPING = /^(created|updated|inserted|modified|added|last_update)|^(position|rank|sort_?order)$/i;

const ownColumns = (key: ForeignKey): string[] => key.columns.map(([own]) => own);
const reversed = (key: ForeignKey): JoinColumns => key.columns.map(([own, other]) => [other, own]);
const stem = (key: ForeignKey): string =>
  ownColumns(key)
    .join('_')
    .replace(/(_id|_ID|Id|ID)$/, '');

function unlessInferred(above: Table, here: Table, join: JoinColumns): JoinColumns | undefined {
  return joinChoices(above, here).length === 1 ? undefined : join;
}

/** The other foreign key of a table that does nothing but connect two rows. */
function farEnd(link: Table, near: ForeignKey): ForeignKey | undefined {
  const keys = link.foreignKeys.filter(({ from }) => from.oid === link.oid);
  const [far, extra] = keys.filter((key) => JSON.stringify(key) !== JSON.stringify(near));
  if (!far || extra || far.to.oid === link.oid) return undefined;
  const structural = [...keys.flatMap(ownColumns), ...(link.primaryKey.length === 1 ? link.primaryKey : [])];
  return link.columns.every(({ name }) => structural.includes(name) || BOOKKEEPING.test(name)) ? far : undefined;
}

/** The larger of the fullest parent in a sample, and the average by the planner's estimates. */
async function sizeCaution(db: Queryable, key: ForeignKey, limit: number): Promise<string | undefined> {
  const columns = ownColumns(key)
    .map((name) => quoted(name))
    .join(', ');
  const sql = `
    SELECT greatest(
      (SELECT max(n) FROM (SELECT count(*) AS n FROM (SELECT ${columns} FROM ${quotedTable(key.from)} LIMIT ${SAMPLE_ROWS}) s
                           WHERE (${columns}) IS NOT NULL GROUP BY ${columns}) g),
      (SELECT c.reltuples / p.reltuples FROM pg_class c, pg_class p WHERE c.oid = $1 AND p.oid = $2 AND p.reltuples > 0),
      0)::float8 AS rows,
      EXISTS (SELECT FROM (SELECT ${columns} FROM ${quotedTable(key.from)} LIMIT ${SAMPLE_ROWS}) s WHERE (${columns}) IS NOT NULL) AS known`;
  try {
    const { rows, known } = await queryOne<{ rows: number; known: boolean }>(db, sql, [key.from.oid, key.to.oid]);
    if (!known) return 'Size unknown, as there are no such rows yet. If there may be many, add "limit" or "where".';
    if (rows <= limit) return undefined;
    return `Large: ${Math.round(rows)} or more rows for one document. Add "limit" or "where", or use "aggregate".`;
  } catch (error) {
    if (!(error instanceof pg.DatabaseError)) throw error;
    return `Cannot be read: ${error.message}.`;
  }
}

export async function findRelations(db: Queryable, catalog: Catalog, root: Table): Promise<FoundRelation[]> {
  const load = ({ schema, name }: TableName): Promise<Table | undefined> => catalog.table(`${schema}.${name}`);
  const found: FoundRelation[] = [];

  for (const key of root.foreignKeys.filter(({ from }) => from.oid === root.oid)) {
    const table = await load(key.to);
    if (!table) continue;
    const names = [key.columns.length === 1 ? stem(key) : table.name, `${stem(key)}_${table.name}`];
    found.push({ names, table, join: unlessInferred(root, table, key.columns), omit: [] });
  }

  for (const key of root.foreignKeys.filter(({ to }) => to.oid === root.oid)) {
    const child = await load(key.from);
    if (!child) continue;
    const join = unlessInferred(root, child, reversed(key));
    const far = child.oid === root.oid ? undefined : farEnd(child, key);
    const target = far && (await load(far.to));
    const isSingle = isUnique(child, ownColumns(key));
    const caution = isSingle ? undefined : await sizeCaution(db, key, target ? MANY_LINKS : MANY_CHILDREN);
    const qualified = `${child.name}_by_${stem(key)}`;
    const names = join ? [qualified] : [(target ?? child).name, qualified];
    if (far && target) {
      const through = { table: child, join };
      found.push({
        names,
        table: target,
        join: unlessInferred(child, target, far.columns),
        through,
        omit: [],
        caution,
      });
    } else found.push({ names, table: child, join, omit: ownColumns(key), caution });
  }

  for (const relation of found) {
    const tables = [relation.table, relation.through?.table ?? []].flat();
    const security = await rowSecurityLines(db, tables);
    if (security.length > 0) Object.assign(relation, { caution: security.join(' '), isHidden: true });
    if (tables.some(({ name }) => looksSecret(name))) relation.caution = 'Looks like a table of secrets.';
  }
  return found;
}
