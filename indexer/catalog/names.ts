import type { Definition } from '../mapping/read/definition.js';
import { unique } from '../support/collections.js';

/** The server cuts a name at so many bytes. */
const LONGEST_NAME = 63;

function* textsOf(part: unknown): Generator<string> {
  if (typeof part !== 'object' || part === null) return;
  if ('value' in part && typeof part.value === 'string') yield part.value;
  for (const inner of Object.values(part)) yield* textsOf(inner);
}

/** All that a definition says of the database. */
export function textsIn({ table, query, where, fields, global }: Definition): string[] {
  return unique([...textsOf([table, query, where, fields]), ...(global?.value ?? [])]);
}

/** What lies before and after each dot, as both a schema and a table may have one in their names. */
function dottedNames(text: string): string[] {
  if (text.length > 2 * LONGEST_NAME + 1) return [];
  return [text, ...[...text.matchAll(/\./g)].flatMap(({ index }) => [text.slice(0, index), text.slice(index + 1)])];
}

/** All that could be a name in a text: the whole of it, or a word of its SQL. A name too many costs little. */
export function namesIn(text: string): string[] {
  const words = text.match(/[\w$\u0080-\uffff]+/g) ?? [];
  const quoted = [...text.matchAll(/(?="((?:[^"]|"")+)")/g)].map(([, name = '']) => name.replaceAll('""', '"'));
  const folded = words.map((word) => word.replace(/[A-Z]/g, (letter) => letter.toLowerCase()));
  return unique([...dottedNames(text), ...folded, ...quoted].map((name) => name.slice(0, LONGEST_NAME)));
}

/** The functions that generated SQL calls. */
export function callsIn(sql: string): string[] {
  return unique(sql.match(/\b[a-z_]\w*(?=\()/g) ?? []);
}
