import { UsageError } from '../support/errors.js';
import { printable } from '../support/log.js';
import { noSuchIndex } from '../support/index-names.js';

/** For text that is laid out here and may hold users' text. */
export function printLines(...lines: string[]): void {
  for (const line of lines) process.stdout.write(`${printable(line)}\n`);
}

export function printRaw(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  printRaw(JSON.stringify(value, null, 2));
}

/** The items that a command's arguments name, or all if there are none. */
export function chosen<T>(items: T[], nameOf: (item: T) => string, names: string[]): T[] {
  const known = items.map(nameOf);
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new UsageError(noSuchIndex(unknown, known));
  return items.filter((item) => names.length === 0 || names.includes(nameOf(item)));
}
