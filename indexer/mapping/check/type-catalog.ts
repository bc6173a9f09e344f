import { prepared, queryOne, quoted, type Queryable } from '../../postgres/sql.js';
import type { ValueType } from '../plan/plan.js';

interface TypeRow {
  schema: string;
  name: string;
  /** `pg_type.typtype`. */
  kind: string;
  isArray: boolean;
  /** The base of a domain, the element of an array, the subtype of a range, or the range of a multirange. */
  inner: number;
  typmod: number;
}

const TYPE_SQL = `
  SELECT n.nspname AS schema, t.typname AS name, t.typtype AS kind, t.typtypmod AS typmod,
    t.typinput = 'array_in'::regproc AS "isArray",
    CASE t.typtype WHEN 'd' THEN t.typbasetype
      WHEN 'r' THEN (SELECT rngsubtype FROM pg_range WHERE rngtypid = t.oid)
      WHEN 'm' THEN (SELECT rngtypid FROM pg_range WHERE rngmultitypid = t.oid)
      ELSE t.typelem END AS inner
  FROM pg_type t JOIN pg_namespace n ON n.oid = t.typnamespace WHERE t.oid = $1`;

const BUILT_IN: Record<string, ValueType> = {
  int2: { kind: 'short' },
  int4: { kind: 'integer' },
  int8: { kind: 'long' },
  float4: { kind: 'float' },
  float8: { kind: 'double' },
  money: { kind: 'money' },
  bool: { kind: 'boolean' },
  text: { kind: 'text' },
  varchar: { kind: 'text' },
  bpchar: { kind: 'keyword', isPadded: true },
  uuid: { kind: 'keyword' },
  date: { kind: 'date' },
  timestamp: { kind: 'date' },
  timestamptz: { kind: 'date' },
  interval: { kind: 'interval' },
  bytea: { kind: 'bytea' },
  inet: { kind: 'inet' },
  json: { kind: 'json' },
  jsonb: { kind: 'jsonb' },
  point: { kind: 'point' },
};

const RANGE_ELEMENTS = ['short', 'integer', 'long', 'float', 'double', 'date'];
const POSTGIS_POINT = 1;

const DIGITS_OF_A_DOUBLE = 15;

/** The modifier holds the precision above 16 bits, and the scale in the lowest 11, with its sign. */
function numericType(typmod: number): ValueType {
  const [precision, scale] = [(typmod - 4) >> 16, (((typmod - 4) & 0x7ff) ^ 1024) - 1024];
  const isLong = typmod >= 0 && scale <= 0 && precision > DIGITS_OF_A_DOUBLE;
  return isLong ? { kind: 'double', wholeDigits: precision - scale } : { kind: 'double' };
}

function extensionType(name: string, typmod: number): ValueType | undefined {
  if (name === 'citext') return { kind: 'text', isCaseless: true };
  if (name === 'vector' || name === 'halfvec') return { kind: 'vector', dimensions: typmod > 0 ? typmod : undefined };
  // PostGIS packs the shape into bits 2 to 7 of the modifier, and the SRID into bits 8 to 27.
  if (/^geo(metry|graphy)$/.test(name) && typmod >= 0 && (typmod & 0xfc) >> 2 === POSTGIS_POINT) {
    return { kind: 'postgis-point', srid: (typmod & 0x0fffff00) >> 8 };
  }
  return undefined;
}

/** Looks through domains, arrays and ranges to what a value is. */
export class TypeCatalog {
  private readonly rows = new Map<number, TypeRow>();

  constructor(
    private readonly db: Queryable,
    private readonly options: { marksMoments?: boolean } = {},
  ) {}

  /** The type to cast text to. A domain gives its base, so that an old value never meets a newer check. */
  async cast(oid: number): Promise<string> {
    const type = await this.row(oid);
    return type.kind === 'd' ? this.cast(type.inner) : quoted(type.schema, type.name);
  }

  async name(oid: number): Promise<string> {
    const { schema, name } = await this.row(oid);
    return quoted(schema, name);
  }

  async baseName(oid: number): Promise<string> {
    const type = await this.row(oid);
    return type.kind === 'd' ? this.baseName(type.inner) : type.name;
  }

  /** The values of an enum, or of the enum inside a domain or an array. */
  async labels(oid: number): Promise<string[] | undefined> {
    const type = await this.row(oid);
    if (type.kind === 'd' || type.isArray) return this.labels(type.inner);
    if (type.kind !== 'e') return undefined;
    const sql = 'SELECT enumlabel AS label FROM pg_enum WHERE enumtypid = $1 ORDER BY enumsortorder';
    return (await this.db.query<{ label: string }>(sql, [oid])).map(({ label }) => label);
  }

  async valueType(oid: number, typmod: number): Promise<ValueType> {
    const type = await this.row(oid);
    if (type.kind === 'd') return this.valueType(type.inner, type.typmod);
    if (type.isArray) return { kind: 'array', element: await this.valueType(type.inner, typmod) };
    if (type.kind === 'e') return { kind: 'keyword' };
    if (type.kind === 'r' || type.kind === 'm') {
      const element = await this.valueType(type.inner, -1);
      if (element.kind === 'range') return { kind: 'multirange', element };
      return RANGE_ELEMENTS.includes(element.kind) ? { kind: 'range', element } : { kind: 'other' };
    }
    if (type.name === 'timestamptz' && this.options.marksMoments) return { kind: 'date', isMoment: true };
    if (type.schema === 'pg_catalog' && type.name === 'numeric') return numericType(typmod);
    if (type.schema === 'pg_catalog') return BUILT_IN[type.name] ?? { kind: 'other' };
    return (type.kind === 'b' ? extensionType(type.name, typmod) : undefined) ?? { kind: 'other' };
  }

  private async row(oid: number): Promise<TypeRow> {
    const row = this.rows.get(oid) ?? (await queryOne<TypeRow>(this.db, prepared(TYPE_SQL), [oid]));
    this.rows.set(oid, row);
    return row;
  }
}
