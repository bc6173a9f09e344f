import { literal } from '../../postgres/sql.js';
import { chunks } from '../../support/collections.js';
import type { ValueType } from '../plan/plan.js';
import type { JsonObject } from '../read/definition.js';

/** `||` is the cheapest way to join a few texts, but copies all that came before each. */
const CHAINED_MEMBERS = 16;

/** SQL for a JSON object as text. Unlike `json_build_object`, it takes any number of members. */
export function objectSql(members: [name: string, json: string][]): string {
  const parts = members.map(
    ([name, json], at) => `${literal(`${at ? ',' : '{'}${JSON.stringify(name)}:`)} || coalesce(${json}, 'null')`,
  );
  const chains = chunks(parts, CHAINED_MEMBERS).map((chain) => `\n${chain.join(' ||\n')}`);
  return `(${chains.length === 1 ? chains.join('') : `array_to_string(ARRAY[${chains.join(',')}], '')`} || '}')`;
}

/** SQL for a JSON array as text, from a query of JSON texts. Unlike `json_agg`, it writes no newline. */
export function listSql(query: string): string {
  return `('[' || array_to_string(ARRAY(${query}), ',', 'null') || ']')`;
}

function finiteSql(number: string): string {
  return `nullif(nullif(nullif(${number}::text, 'NaN'), 'Infinity'), '-Infinity')`;
}

/** A `geo_point` field rejects its whole document for a place that is not on the globe. */
function pointSql(lon: string, lat: string, mapped: JsonObject): string {
  const json = `('{"lon":' || ${finiteSql(lon)} || ',"lat":' || ${finiteSql(lat)} || '}')`;
  if (mapped.type !== 'geo_point' || mapped.ignore_malformed) return json;
  return `CASE WHEN abs(${lon}) <= 180 AND abs(${lat}) <= 90 THEN ${json} END`;
}

/** A vector with no direction has no cosine, so a field that compares by it rejects the whole document. */
function vectorSql(value: string, mapped: JsonObject): string {
  const { type, similarity = 'cosine', index } = mapped;
  const byCosine =
    type === 'dense_vector'
      ? similarity === 'cosine' && index !== false
      : JSON.stringify(mapped).includes('"cosinesimil"');
  if (!byCosine) return `${value}::text`;
  return `(SELECT "#t" FROM concat(${value}) "#t" WHERE "#t" ~ '[1-9]')`;
}

/** Spelled out because IntervalStyle stays at its default, which ids and events show. */
function intervalSql(value: string): string {
  const part = (unit: string, mark: string): string =>
    `nullif(trim_scale(extract(${unit} FROM ${value})), 0)::text || '${mark}'`;
  const time = `nullif(concat('T', ${part('hour', 'H')}, ${part('minute', 'M')}, ${part('second', 'S')}), 'T')`;
  const iso = `concat('P', ${part('year', 'Y')}, ${part('month', 'M')}, ${part('day', 'D')}, ${time})`;
  return `to_json(CASE WHEN isfinite(${value}) THEN coalesce(nullif(${iso}, 'P'), 'PT0S') ELSE ${value}::text END)::text`;
}

/** A timestamptz as a timestamp in UTC, where the session is in another zone. */
function inUtcSql(value: string, type: ValueType): string {
  return type.kind === 'date' && type.isMoment ? `(${value} AT TIME ZONE 'UTC')` : value;
}

function dateSql(given: string, type: ValueType): string {
  const value = inUtcSql(given, type);
  const json = value === given ? `to_json(${value})::text` : `left(to_json(${value})::text, -1) || '+00:00"'`;
  return `CASE WHEN ${value} < '0001-01-01' THEN '"0001-01-01"' WHEN ${value} >= '10000-01-01' THEN '"9999-12-31"'
        ELSE ${json} END`;
}

/** The bounds of a range as the search server holds them, in units of the least step that it can tell. */
function stepsBetweenSql(value: string, element: ValueType): string | undefined {
  const { kind } = element;
  const [lower, upper] = [inUtcSql(`lower(${value})`, element), inUtcSql(`upper(${value})`, element)];
  if (kind === 'date') {
    const milliseconds = (bound: string): string => `floor(1000 * extract(epoch FROM CASE
      WHEN ${bound} < '0001-01-01' THEN '0001-01-01' WHEN ${bound} >= '10000-01-01' THEN '9999-12-31' ELSE ${bound} END))`;
    return `${milliseconds(upper)} - ${milliseconds(lower)}`;
  }
  if (kind !== 'double' && kind !== 'float') return undefined;
  const size = `greatest(abs(${lower}), abs(${upper}))::numeric`;
  return `(${upper} - ${lower})::numeric / nullif(${size} * ${kind === 'float' ? '2.4e-7' : '4.5e-16'}, 0)`;
}

/**
 * The search server moves each open bound one step inward, and rejects the whole document if they cross. A range that
 * is too narrow for that is closed.
 */
function rangeSql(value: string, element: ValueType): string {
  const steps = stepsBetweenSql(value, element);
  const open = `(NOT lower_inc(${value}))::int + (NOT upper_inc(${value}))::int`;
  const isClosed = (side: string): string => `${side}_inc(${value})${steps ? ` OR ${steps} < ${open}` : ''}`;
  const bound = (side: string, name: string, end: string): string =>
    `CASE WHEN ${isClosed(side)} THEN '"${name}e":' ELSE '"${name}":' END || ${jsonSql(end, element)}`;
  // The last day begins before the moments in it, so an end that is cut back to it could pass the start.
  const end =
    element.kind === 'date'
      ? `CASE WHEN ${steps} < 0 AND ${inUtcSql(`lower(${value})`, element)} < '10000-01-01' THEN lower(${value}) ELSE upper(${value}) END`
      : `upper(${value})`;
  const bounds = `concat_ws(',', ${bound('lower', 'gt', `lower(${value})`)}, ${bound('upper', 'lt', end)})`;
  return `CASE WHEN NOT isempty(${value}) THEN '{' || ${bounds} || '}' END`;
}

function elementsSql(value: string, element: ValueType, mapped: JsonObject): string {
  return `SELECT coalesce(${jsonSql('"#e"."#e"', element, mapped)}, 'null') FROM (SELECT unnest(${value}) AS "#e") "#e"`;
}

const NEEDS_NO_CONVERSION = ['short', 'integer', 'long', 'boolean', 'text', 'keyword'];

function arraySql(value: string, element: ValueType, mapped: JsonObject): string {
  if (element.kind === 'keyword' && element.isPadded) return `to_json(${value}::text[])::text`;
  if (NEEDS_NO_CONVERSION.includes(element.kind)) return `to_json(${value})::text`;
  const elements = elementsSql(value, element, mapped);
  // unnest flattens, so the elements are poured back into a template with the array's dimensions.
  const lengths = `ARRAY(SELECT array_length(${value}, "#d") FROM generate_series(1, array_ndims(${value})) "#d")`;
  const template = `replace(to_json(array_fill(0, ${lengths}))::text, '0', '%s')`;
  return `CASE WHEN array_ndims(${value}) > 1 THEN format(${template}, VARIADIC ARRAY(${elements}))
    WHEN ${value} IS NOT NULL THEN ${listSql(elements)} END`;
}

const LONGITUDE_AND_LATITUDE = [0, 4326];

/** SQL for a value as JSON text on one line. It gives SQL's NULL for JSON's null. `mapped` is its field's mapping. */
export function jsonSql(value: string, type: ValueType, mapped: JsonObject = {}): string {
  switch (type.kind) {
    case 'short':
    case 'integer':
    case 'long':
    case 'boolean':
    case 'jsonb':
      return `${value}::text`;
    case 'vector':
      return vectorSql(value, mapped);
    case 'float':
    case 'double':
      return finiteSql(value);
    case 'money':
      return `${value}::numeric::text`;
    case 'keyword':
      return `to_json(${value}${type.isPadded ? '::text' : ''})::text`;
    // The cast also gives a bare literal the type that to_json needs.
    case 'text':
    case 'other':
      return `to_json(${value}::text)::text`;
    case 'date':
      return dateSql(value, type);
    case 'interval':
      return intervalSql(value);
    case 'bytea':
      return `('"' || replace(encode(${value}, 'base64'), chr(10), '') || '"')`;
    case 'inet':
      return `to_json(host(${value}))::text`;
    case 'json':
      // jsonb drops repeated keys, which the search servers reject, but cannot hold NUL or half a surrogate pair.
      return `CASE WHEN strpos(${value}::text, chr(92)) > 0 AND ${value}::text ~* ${literal('\\\\u(0000|d[89a-f])')}
        THEN translate(${value}::text, chr(10) || chr(13), '  ') ELSE ${value}::jsonb::text END`;
    case 'point':
      return pointSql(`(${value})[0]`, `(${value})[1]`, mapped);
    case 'postgis-point': {
      const geometry = `${value}::geometry`;
      const point = LONGITUDE_AND_LATITUDE.includes(type.srid) ? geometry : `ST_Transform(${geometry}, 4326)`;
      return pointSql(`ST_X(${point})`, `ST_Y(${point})`, mapped);
    }
    case 'range':
      return rangeSql(value, type.element);
    case 'multirange':
      return `CASE WHEN ${value} IS NOT NULL THEN ${listSql(elementsSql(value, type.element, mapped))} END`;
    case 'array':
      return arraySql(value, type.element, mapped);
  }
}
