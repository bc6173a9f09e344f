import { compareLosslessNumber, isInteger, LosslessNumber, parse } from 'lossless-json';
import { isRecord } from '../support/collections.js';
import type { StoredSource } from './read/stored-source.js';

type Precision = Pick<StoredSource, 'vectors' | 'roundsFractions'>;

/** Below this, a 32-bit float has fewer digits. */
const SMALLEST_NORMAL_FLOAT = 2 ** -126;

/** Numbers keep their digits. As in the servers, the last of two equal keys counts. */
export function parseExactly(json: string): unknown {
  return parse(json, undefined, { onDuplicateKey: ({ newValue }) => newValue });
}

/** `error` is the relative one that a vector's numbers may have. */
function sameNumber(sent: LosslessNumber, stored: LosslessNumber, { roundsFractions }: Precision, error = 0): boolean {
  if (sent.value === stored.value || compareLosslessNumber(sent, stored) === 0) return true;
  const [a, b] = [Number(sent.value), Number(stored.value)];
  if (error > 0) return Math.abs(a - b) <= Math.max(error * Math.abs(a), SMALLEST_NORMAL_FLOAT);
  return roundsFractions && !isInteger(sent.value) && a === b;
}

/**
 * Compares JSON by meaning: the order of keys and the spelling of numbers do not count, and every digit that the
 * server keeps does.
 */
export function sameJson(sent: string, stored: string, precision: Precision): boolean {
  if (sent === stored) return true;
  const same = (a: unknown, b: unknown, prefix: string, error?: number): boolean => {
    if (a instanceof LosslessNumber || b instanceof LosslessNumber) {
      return a instanceof LosslessNumber && b instanceof LosslessNumber && sameNumber(a, b, precision, error);
    }
    if (Array.isArray(a)) {
      return Array.isArray(b) && a.length === b.length && a.every((item, at) => same(item, b[at], prefix, error));
    }
    if (!isRecord(a) || !isRecord(b)) return a === b;
    const sameField = (key: string): boolean => {
      const ownError = precision.vectors.get(prefix + key);
      // A server that puts vectors back has none to put for a null.
      if (!Object.hasOwn(b, key)) return ownError !== undefined && a[key] === null;
      return same(a[key], b[key], `${prefix}${key}.`, ownError ?? error);
    };
    return Object.keys(b).every((key) => Object.hasOwn(a, key)) && Object.keys(a).every(sameField);
  };
  return same(parseExactly(sent), parseExactly(stored), '');
}
