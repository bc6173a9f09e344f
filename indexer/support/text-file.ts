import { isUtf8 } from 'node:buffer';
import { readFileSync, statSync } from 'node:fs';
import { legacyHookDecode } from '@exodus/bytes/encoding-lite.js';
import { messageOf, UsageError } from './errors.js';

const MAX_FILE_BYTES = 1024 * 1024;

/** Reads a file that a person saved: UTF-8, or UTF-16 with a byte-order mark, with any line ending. */
export function readTextFile(path: string): string {
  let bytes: Buffer;
  try {
    if (statSync(path).size > MAX_FILE_BYTES) throw new Error('it is larger than the limit of 1 MiB');
    bytes = readFileSync(path);
  } catch (error) {
    throw new UsageError(`Cannot read ${path}: ${messageOf(error)}.`);
  }
  return textOf(bytes, path);
}

/** `path` names the bytes in an error. */
export function textOf(bytes: Buffer, path: string): string {
  const text = legacyHookDecode(bytes).replace(/\r+\n|\r/g, '\n');
  // The decoder puts U+FFFD for bytes that it cannot read. A guess at their code page would change names silently.
  const notText = isUtf8(bytes) ? /\0/ : /[\0\uFFFD]/;
  const line = text.split('\n').findIndex((one) => notText.test(one)) + 1;
  if (line > 0) throw new UsageError(`${path}:${line}: this line is not UTF-8 text. Save the file as UTF-8.`);
  return text.replace(/^\uFEFF+/, '');
}
