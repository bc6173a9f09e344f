// A regclass and its like hold an object's id and show its name, which DDL changes with nothing in the log.
import { prepared, type Queryable } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { parseTree, type TreeNode } from './server-tree.js';

export const NAMES_AN_OBJECT =
  'the name of a database object, from a regclass or its like. No change in the log would tell of a rename. Index its id, with "::oid", or keep the name in a text column.';

/** Text search configurations and dictionaries are few, and are followed instead. */
const HOLDING_SQL = prepared(`
  WITH RECURSIVE parts(whole, oid) AS (
    SELECT oid, oid FROM unnest($1::oid[]) oid
    UNION SELECT whole, part FROM parts JOIN pg_type t USING (oid), LATERAL (
      SELECT t.typbasetype UNION ALL SELECT t.typelem
      UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0) inner_parts(part))
  SELECT DISTINCT whole FROM parts JOIN pg_type USING (oid)
  WHERE oid < 16384 AND typname ~ '^reg' AND typname NOT IN ('regconfig', 'regdictionary')`);

/** Those of the types that name an object, or hold one that does. */
export async function namingTypes(db: Queryable, oids: number[]): Promise<number[]> {
  return (await db.query<{ whole: number }>(HOLDING_SQL, [unique(oids)])).map(({ whole }) => whole);
}

const CONVERTS = /^(COERCEVIAIO|FUNCEXPR|AGGREF|WINDOWFUNC|OPEXPR|XMLEXPR|JSONCONSTRUCTOREXPR)$/;
/** Of boolean, bigint, integer and oid. */
const SHOWS_NO_NAME = [16, 20, 23, 26];

/** Whether a statement turns such a value into its name, or a name into one. */
export async function convertsObjectNames(db: Queryable, tree: string): Promise<boolean> {
  const nodes = [...parseTree(tree).all()];
  const converting = nodes.filter(({ kind, type }) => CONVERTS.test(kind) && !SHOWS_NO_NAME.includes(type));
  if (converting.length === 0) return false;
  const naming = await namingTypes(db, nodes.map(({ type }) => type).filter(Boolean));
  const holdsOne = (node: TreeNode): boolean => {
    if (node.kind === 'SUBLINK')
      return node.nodes('subselect').some((query) => query.values('targetList').some(holdsOne));
    return (
      naming.includes(node.type) || (/^(ROWEXPR|ARRAYEXPR|TARGETENTRY)$/.test(node.kind) && node.nodes().some(holdsOne))
    );
  };
  return converting.some((node) =>
    naming.includes(node.type) ? node.kind === 'COERCEVIAIO' : node.nodes().some(holdsOne),
  );
}
