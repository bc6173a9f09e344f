import { stringify } from 'lossless-json';
import type { Explanation } from '../client/types.js';
import { parseExactly, sameJson } from '../search/same-json.js';
import type { StoredSource } from '../search/server.js';
import { isRecord, unique } from '../support/collections.js';

type Fields = Explanation['fields'];
type Parts = Record<string, unknown>;

function isObject(value: unknown): value is Parts {
  return isRecord(value) && Object.getPrototypeOf(value) === Object.prototype;
}

function partOf(whole: object, name: string): unknown {
  return Object.hasOwn(whole, name) ? (whole as Parts)[name] : undefined;
}

/** Goes into objects, and into lists of as many objects, as far as both sides have the same form. */
export function differingFields(expected: string, stored: string, source: StoredSource): Fields {
  /** `around` puts a value back in its place in a document, which tells how exactly the server keeps it. */
  const walk = (field: string, database: unknown, index: unknown, around: (value: unknown) => unknown): Fields => {
    if (sameJson(stringify(around(database)) ?? '', stringify(around(index)) ?? '', source)) return [];
    if (isObject(database) && isObject(index))
      return unique([...Object.keys(database), ...Object.keys(index)]).flatMap((name) =>
        walk(field ? `${field}.${name}` : name, partOf(database, name), partOf(index, name), (value) =>
          around({ [name]: value }),
        ),
      );
    if (Array.isArray(database) && Array.isArray(index) && database.length === index.length && database.every(isObject))
      return database.flatMap((item, at) => walk(`${field}[${at}]`, item, index[at], (value) => around([value])));
    return [{ field, database, index }];
  };
  return walk('', parseExactly(expected), parseExactly(stored), (value) => value);
}
