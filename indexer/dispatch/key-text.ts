import type { Key } from '../mapping/plan/plan.js';

/** Names a key of one source. Text in PostgreSQL holds no NUL. */
export function keyText(source: number, key: Key): string {
  return `${source} ${key.join('\0')}`;
}
