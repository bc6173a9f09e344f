import { compareLosslessNumber, LosslessNumber } from 'lossless-json';
import { isRecord } from '../support/collections.js';

/** Compares parsed JSON by meaning: the order of keys and the spelling of numbers do not count, every digit does. */
export function sameJson(a: unknown, b: unknown): boolean {
  if (a instanceof LosslessNumber || b instanceof LosslessNumber) {
    if (!(a instanceof LosslessNumber && b instanceof LosslessNumber)) return false;
    return a.value === b.value || compareLosslessNumber(a, b) === 0;
  }
  if (Array.isArray(a))
    return Array.isArray(b) && a.length === b.length && a.every((item, at) => sameJson(item, b[at]));
  if (!isRecord(a) || !isRecord(b)) return a === b;
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length && keys.every((key) => Object.hasOwn(b, key) && sameJson(a[key], b[key]))
  );
}
