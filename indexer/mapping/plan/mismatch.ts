import { isRecord } from '../../support/collections.js';
import type { JsonObject } from '../read/definition.js';
import { fieldsByPath, mappingOfNew, type FieldsByPath } from './dynamic-numbers.js';
import { KEYWORD, TEXT } from './type-mapping.js';

const WHOLE_TYPES = ['byte', 'short', 'integer', 'long', 'unsigned_long'];
const FRACTION = /^-?\d*\.\d*[1-9]\d*$/;
/** As milliseconds, a smaller number lies before March 1973, and a larger one after the year 9999. */
const [LEAST_MILLISECONDS, MOST_MILLISECONDS] = [1e11, 2.6e14];

/** A document, and what its transform was given if it has one. */
export interface Shaped {
  json: string;
  untransformed?: string;
}

function hasFraction(value: unknown): boolean {
  return typeof value === 'number' ? !Number.isInteger(value) : typeof value === 'string' && FRACTION.test(value);
}

function isNoMilliseconds(value: unknown, untransformed: string): boolean {
  if (typeof value !== 'number' && !(typeof value === 'string' && /^-?\d{5,}(\.\d+)?$/.test(value))) return false;
  const size = Math.abs(Number(value));
  if (size === 0 || (size >= LEAST_MILLISECONDS && size <= MOST_MILLISECONDS)) return false;
  return !(untransformed.match(/(?<=")\d{4}-\d\d-\d\d[^"]*/g) ?? []).some((date) => Date.parse(date) === Number(value));
}

function isRounded(value: unknown, json: string): boolean {
  const size = typeof value === 'number' ? Math.abs(value) : 0;
  return size > Number.MAX_SAFE_INTEGER && size <= 2 ** 63 && /\d{16}/.test(json);
}

/** Finds values that the search server would take without a word, and index as other values. */
export class MismatchFinder {
  /** It met a number in a field that the index did not have when it was asked. */
  metNewField = false;
  private readonly actual: FieldsByPath;

  /** `declared` are the fields that the mapping and its columns give a type. The `index` may have learned more. */
  constructor(
    private readonly declared: FieldsByPath,
    private readonly index: JsonObject,
  ) {
    this.actual = fieldsByPath(index);
  }

  /** The reason of a dead letter. It quotes no value. */
  find(document: Shaped): string | undefined {
    return this.findIn(JSON.parse(document.json), '', this.index.dynamic, document);
  }

  private findIn(value: unknown, path: string, dynamic: unknown, document: Shaped): string | undefined {
    const field = this.actual.get(path);
    if (typeof value !== 'object') {
      if (field || typeof value !== 'number') return field && this.judge(value, path, field, document);
      if (![undefined, true, 'true'].includes(dynamic as never)) return undefined;
      this.metNewField = true;
      this.actual.set(path, mappingOfNew(this.index, path, value));
      return this.findIn(value, path, dynamic, document);
    }
    const { type = 'object', enabled, dynamic: own = dynamic } = field ?? {};
    if (value === null || enabled === false || (isRecord(value) && type !== 'object' && type !== 'nested'))
      return undefined;
    for (const [key, part] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
      const found = this.findIn(part, typeof key === 'number' ? path : path ? `${path}.${key}` : key, own, document);
      if (found) return found;
    }
    return undefined;
  }

  private judge(value: unknown, path: string, { type, format }: JsonObject, document: Shaped): string | undefined {
    const { json, untransformed } = document;
    const declared = this.declared.get(path);
    if (declared && (untransformed === undefined || declared.coerce === true)) return undefined;
    const mismatch = (problem: string, mapping: string): string =>
      `the field "${path}" is mapped as ${String(type)}, which ${problem}. ` +
      `In the mapping file, give it "mapping: { properties: { ${path.replaceAll('.', ': { properties: { ')}: { ${mapping} }${' } }'.repeat(path.split('.').length)}"`;
    if (WHOLE_TYPES.includes(String(type)) && hasFraction(value))
      return mismatch('would cut off its fraction', 'type: double');
    if (!declared && (type === 'double' || type === 'float') && isRounded(value, json))
      return mismatch('would round its digits', 'type: long');
    if (untransformed === undefined) return undefined;
    if (type === 'date' && !format && isNoMilliseconds(value, untransformed))
      return mismatch('would take its number for milliseconds', 'type: date, format: epoch_second');
    const isDerivedText = declared === TEXT || declared === KEYWORD;
    return isDerivedText && typeof value === 'number'
      ? mismatch('would sort its number as a text', 'type: double')
      : undefined;
  }
}
