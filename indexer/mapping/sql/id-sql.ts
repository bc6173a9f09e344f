// What `documentId` does, for where the database must know a document's id.
import { literal, quoted } from '../../postgres/sql.js';
import { MAX_ID_BYTES, idPrefix } from '../plan/document-id.js';
import { NULL_PART, type Plan } from '../plan/plan.js';
import { keyNames, keyTextSql, partsSql, tableSql, templateSql } from './key-sql.js';
import { allKeysSql } from './value-key-sql.js';

const prefixSql = (plan: Plan): string => (plan.tenant === undefined ? '' : `${literal(idPrefix(plan))} || `);

function spelledSql(plan: Plan, alias: string): string {
  const columns = plan.listedId ?? plan.id;
  const parts = partsSql(plan, columns, alias).map((part) => `${part} COLLATE "C"`);
  if (plan.idTemplate) return templateSql(plan.idTemplate, parts);
  if (parts.length === 1 && plan.tenant === undefined) return parts.join('');
  const texts = partsSql(
    plan,
    columns.map((column) => ({ ...column, nullable: undefined })),
    alias,
  );
  const escaped = columns.map(({ name, nullable }, at) => {
    const text = `replace(replace(${texts[at]} COLLATE "C", '\\', '\\\\'), '|', '\\|')`;
    return nullable
      ? `CASE WHEN num_nulls(${quoted(alias, name)}) = 1 THEN ${literal(NULL_PART)} ELSE ${text} END`
      : text;
  });
  return prefixSql(plan) + escaped.join(` || '|' || `);
}

const digestSql = (plan: Plan, text: string): string =>
  `${prefixSql(plan)}'sha256:' || encode(sha256(convert_to(${text}, 'UTF8')), 'hex')`;

/** Of a row that has the id's columns under their names. */
export function idSql(plan: Plan, alias: string): string {
  return `(SELECT CASE WHEN octet_length(convert_to("#text", 'UTF8')) BETWEEN 1 AND ${MAX_ID_BYTES} THEN "#text" ELSE ${digestSql(plan, '"#text"')} END
    FROM (SELECT ${spelledSql(plan, alias)} AS "#text" OFFSET 0) "#id")`;
}

/** The keys of the ids that are among the digests given as a parameter. It reads the whole table. */
export function hashedKeysSql(plan: Plan): string {
  const ofValues = plan.keys && { ...plan.root, query: allKeysSql(plan, { names: keyNames(plan) }) };
  const rows = plan.listedId ? plan.selection : (ofValues ?? plan.root);
  const { name } = rows.table;
  return `SELECT ${keyTextSql(plan, name)} FROM ${tableSql(rows)} WHERE ${digestSql(plan, spelledSql(plan, name))} = ANY($1)`;
}
