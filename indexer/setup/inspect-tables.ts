import { indexColumnsSql } from '../mapping/check/catalog.js';
import type { TableNeeds } from '../mapping/plan/sources.js';
import { prepared, type Queryable, type TableName } from '../postgres/sql.js';
import type { MemberStorage, TableStorage } from '../state/stored.js';
import { givenIdentities } from './given-identities.js';
import { FULL_IS_UNSAFE_SQL, IDENTITY_COLUMNS_SQL, identitySql, publicationsSql } from './publications-sql.js';
import { serverVersion } from './server-facts.js';

/** A relation that holds a table's rows, as replication sees it. */
export interface Member extends TableName, MemberStorage {
  oid: number;
  kind: string;
  persistence: string;
  /** `pg_class.relreplident`, and the columns of the index behind it, if that can serve. */
  identity: string;
  identityColumns: string[] | null;
  /** Set-up has changed its identity; to an index of the application's, if it `borrowsIndex`. */
  identityWasSet: boolean;
  borrowsIndex: boolean;
  /** Some publication relies on its identity. */
  identityIsUsed: boolean;
  /** The unique indexes that could be its identity, best first. */
  spareKeys: { name: string; columns: string[] }[];
  /** Our publication sends only some of its rows or columns. */
  filtered: boolean;
  /** Why a full identity would make the application's updates fail. */
  fullIsUnsafe: string | null;
  /** Created as a partition, so it brought no rows along. */
  bornAsPartition: boolean;
}

export interface InspectedTable extends Omit<TableStorage, 'members'> {
  needs: TableNeeds;
  partitioned: boolean;
  /** Listed in our publication under its own name. */
  listed: boolean;
  /** Its primary key, if that can be a replica identity. */
  primaryKey: string[] | null;
  members: Member[];
  readable: boolean;
  /** The role may use its schema. */
  usable: boolean;
  rowSecurity: boolean;
}

const SPARE_KEYS_SQL = `
  SELECT coalesce(json_agg(json_build_object('name', relname, 'columns', ${indexColumnsSql('i')})
                           ORDER BY NOT indisprimary, indnkeyatts, indexrelid), '[]')
  FROM pg_index i JOIN pg_class ON oid = indexrelid
  WHERE indrelid = m.oid AND indisunique AND indisvalid AND indimmediate AND indpred IS NULL AND indexprs IS NULL
    AND entries.by_columns IS NULL AND NOT EXISTS (
      SELECT FROM pg_attribute WHERE attrelid = m.oid AND attnum = ANY((indkey::int2[])[:indnkeyatts - 1])
        AND (NOT attnotnull OR attgenerated <> ''))`;

const membersSql = (version: number): string => `
  WITH RECURSIVE tree(oid, attached_by) AS (
    SELECT c.oid, NULL::text
    UNION SELECT inhrelid, i.xmin::text FROM pg_inherits i JOIN tree ON inhparent = tree.oid WHERE NOT inhdetachpending AND NOT own_rows)
  SELECT m.oid::int8, s.nspname AS schema, m.relname AS name, m.relkind AS kind, m.relpersistence AS persistence,
    m.relfilenode::text AS filenode, attached_by AS "attachedBy", m.relreplident AS identity,
    ${IDENTITY_COLUMNS_SQL} AS "identityColumns", (${SPARE_KEYS_SQL}) AS "spareKeys",
    coalesce(entries.ours, (SELECT oid::text FROM pg_publication WHERE pubname = $1 AND puballtables)) AS "publishedBy",
    coalesce(entries.filtered, false) AS filtered, coalesce(entries.any_changes, false) AS "identityIsUsed",
    ${FULL_IS_UNSAFE_SQL} AS "fullIsUnsafe",
    m.relispartition AND EXISTS (
      SELECT FROM pg_attribute own JOIN pg_attribute system ON system.attrelid = own.attrelid AND system.attnum = -1
      WHERE own.attrelid = m.oid AND own.attnum > 0 AND own.attinhcount > 0
        AND own.xmin = system.xmin AND own.cmin = system.cmin AND own.xmin::text = attached_by) AS "bornAsPartition"
  FROM tree JOIN pg_class m USING (oid) JOIN pg_namespace s ON s.oid = m.relnamespace, ${publicationsSql('$1', version)}
  WHERE m.relkind <> 'p' AND m.relpersistence <> 't' ORDER BY m.oid`;

const LABELS_SQL = `
  WITH RECURSIVE types(oid) AS (
    SELECT atttypid FROM pg_attribute WHERE attrelid = c.oid AND attname::text = ANY(reads)
    UNION SELECT part FROM types JOIN pg_type t USING (oid), LATERAL (
      SELECT t.typbasetype UNION ALL SELECT t.typelem
      UNION ALL SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)
      UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = t.typrelid AND attnum > 0) parts(part))
  SELECT coalesce(json_object_agg(e.oid, enumlabel ORDER BY e.oid), '{}') FROM pg_enum e JOIN types ON enumtypid = types.oid`;

const tablesSql = (version: number): string => `
  SELECT place, c.oid, c.relkind = 'p' AS partitioned, (SELECT xmin::text FROM pg_type WHERE oid = c.reltype) AS "namedBy",
    (SELECT coalesce(json_object_agg(attname, json_build_object('number', attnum, 'definedBy', xmin::text)), '{}')
     FROM pg_attribute WHERE attrelid = c.oid AND attname::text = ANY(reads)) AS columns,
    (${LABELS_SQL}) AS labels,
    EXISTS (SELECT FROM pg_publication_rel JOIN pg_publication p ON p.oid = prpubid
            WHERE prrelid = c.oid AND pubname = $1) AS listed,
    ${identitySql('c.oid', 'indisprimary')} AS "primaryKey",
    (SELECT coalesce(json_agg(member), '[]') FROM (${membersSql(version)}) member) AS members,
    (SELECT bool_and(has_column_privilege(c.oid, attnum, 'SELECT'))
     FROM pg_attribute WHERE attrelid = c.oid AND attname::text = ANY(reads)) AS readable,
    has_schema_privilege(n.oid, 'USAGE') AS usable, row_security_active(c.oid) AS "rowSecurity"
  FROM json_to_recordset($2) asked(place int, schema name, name name, reads text[], own_rows boolean)
  JOIN pg_namespace n ON n.nspname = asked.schema
  JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = asked.name AND c.relkind IN ('r', 'p')`;

/** Reads the catalog alone, and so takes no lock on any table. A table that is gone is left out. */
export async function inspectTables(db: Queryable, publication: string, all: TableNeeds[]): Promise<InspectedTable[]> {
  if (all.length === 0) return [];
  const asked = all.map(({ table, reads, only }, place) => ({ place, ...table, reads, own_rows: only === true }));
  const sql = prepared(`${tablesSql(await serverVersion(db))} ORDER BY place`);
  const rows = await db.query<InspectedTable & { place: number }>(sql, [publication, JSON.stringify(asked)]);
  const given = await givenIdentities(
    db,
    publication,
    rows.flatMap(({ members }) => members.map(({ oid }) => oid)),
  );
  const withHistory = (member: Member): Member => ({
    ...member,
    identityWasSet: given.has(member.oid),
    borrowsIndex: given.get(member.oid)?.borrowsIndex ?? false,
  });
  return rows.map(({ place, members, ...table }) => ({
    ...table,
    members: members.map(withHistory),
    needs: all[place]!,
  }));
}

function covers(columns: string[] | null, needs: TableNeeds): boolean {
  return columns !== null && needs.identity.every((column) => columns.includes(column));
}

/** Whether the log carries the old values that the mappings need. */
export function hasIdentity(member: Member, needs: TableNeeds): boolean {
  return member.identity === 'f' || covers(member.identityColumns, needs);
}

/** A unique index that logs what the mappings need, and all that others rely on. For where FULL would block writes. */
export function spareKeyFor(member: Member, identity: string[]): string | undefined {
  const wanted = [...identity, ...((member.identityIsUsed && member.identityColumns) || [])];
  return member.spareKeys.find(({ columns }) => wanted.every((column) => columns.includes(column)))?.name;
}
