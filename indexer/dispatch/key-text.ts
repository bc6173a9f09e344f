import type { Key } from '../mapping/plan/plan.js';

/** Tells the keys of one source apart. Text in PostgreSQL holds no NUL. */
export function keyText(key: Key): string {
  return key.length === 1 ? key[0]! : key.join('\0');
}
