// PGSync writes each value as PostgreSQL's to_json does, and leaves its type to the search server's dynamic mapping.
import type { Column } from '../../mapping/check/catalog.js';
import type { TypeCatalog } from '../../mapping/check/type-catalog.js';
import { DYNAMIC, TEXT } from '../../mapping/plan/index-mapping.js';
import type { ValueType } from '../../mapping/plan/plan.js';
import type { JsonObject } from '../../mapping/read/definition.js';
import { queryOne, quoted, type Queryable } from '../../postgres/sql.js';
import type { DraftField } from './values.js';

/** Composites, and types with a cast to JSON such as hstore and PostGIS's geometry. */
const IS_STRUCTURED_SQL = `
  WITH RECURSIVE parts(oid) AS (
    SELECT $1::oid
    UNION SELECT greatest(typbasetype, typelem) FROM parts JOIN pg_type USING (oid) WHERE typtype = 'd' OR typcategory = 'A')
  SELECT bool_or(typtype = 'c' OR EXISTS (SELECT FROM pg_cast WHERE castsource = parts.oid AND casttarget = 'json'::regtype))
    AS structured
  FROM parts JOIN pg_type USING (oid)`;

export async function typeOfColumn(
  db: Queryable,
  types: TypeCatalog,
  { typeOid, typmod }: Column,
): Promise<Pick<DraftField, 'type' | 'structured'>> {
  const { structured } = await queryOne<{ structured: boolean }>(db, IS_STRUCTURED_SQL, [typeOid]);
  return { type: await types.valueType(typeOid, typmod), structured };
}

function isPadded(type: ValueType): boolean {
  return type.kind === 'array' ? isPadded(type.element) : type.kind === 'keyword' && type.isPadded === true;
}

function kindOf(type: ValueType): ValueType['kind'] {
  return type.kind === 'array' ? kindOf(type.element) : type.kind;
}

/** We write these as numbers, objects or other texts, and to_json as psql shows them. */
const WRITTEN_OTHERWISE = [
  'money',
  'interval',
  'bytea',
  'inet',
  'point',
  'postgis-point',
  'vector',
  'range',
  'multirange',
];
/** These refuse what to_json gives, so a plugin or a pipeline must have brought it into a form like ours. */
const TAKES_OUR_FORM = /^(geo_point|ip|binary|\w+_range|(dense|knn)_vector|double|(scaled_|half_)?float)$/;

/** The keys of a field that holds PGSync's value. `given` is the mapping that the schema has for it. */
export function valueKeys({ keys, type, structured }: DraftField, given: JsonObject | undefined): JsonObject {
  if (!type || typeof keys.column !== 'string') return keys;
  const kind = kindOf(type);
  const converts = WRITTEN_OTHERWISE.includes(kind)
    ? !TAKES_OUR_FORM.test(String(given?.type))
    : isPadded(type) || (kind === 'other' && structured);
  return converts ? { sql: `to_jsonb(${quoted(keys.column)})` } : keys;
}

/** What dynamic mapping made of PGSync's value, where our derived mapping would answer a query otherwise. */
export function dynamicMapping({ type, structured }: DraftField): JsonObject | undefined {
  const kind = type ? kindOf(type) : 'text';
  if (structured || kind === 'json' || kind === 'jsonb') return DYNAMIC;
  return ['keyword', 'other', ...WRITTEN_OTHERWISE].includes(kind) ? TEXT : undefined;
}
