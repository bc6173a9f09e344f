/**
 * Some values of a row as one text, which is equal only for equal values. Each has a mark, and then its bytes, whatever the
 * encoding. Every updated row passes here, and a string for each value would cost more than the rest of its way to a job.
 */
import { hash } from 'node:crypto';
import { UNCHANGED, type Tuple } from './pgoutput.js';

/** A longer value is packed as its digest. A mark up to this is the length of its value. */
const LONGEST_KEPT = 64;
const MARK = { digest: 0xfd, null: 0xfe, notSent: 0xff };
const DIGEST_BYTES = 20;
const MOST_COLUMNS = 1600;

const scratch = Buffer.allocUnsafe(MOST_COLUMNS * (1 + LONGEST_KEPT));

function packedSize(mark: number): number {
  return 1 + (mark <= LONGEST_KEPT ? mark : mark === MARK.digest ? DIGEST_BYTES : 0);
}

function put(row: Tuple, column: number, at: number): void {
  const { buffer } = row;
  const start = row.start(column);
  const length = row.length(column);
  if (length < 0) scratch[at] = length === UNCHANGED ? MARK.notSent : MARK.null;
  else if (length > LONGEST_KEPT) {
    scratch[at] = MARK.digest;
    const digest = hash('sha1', buffer.subarray(start, start + length), 'binary');
    for (let byte = 0; byte < DIGEST_BYTES; byte++) scratch[at + 1 + byte] = digest.charCodeAt(byte);
  } else {
    scratch[at] = length;
    for (let byte = 0; byte < length; byte++) scratch[at + 1 + byte] = buffer[start + byte]!;
  }
}

/** A value that the log leaves out did not change. It is taken from `before`, the same columns of the row's last state. */
export function packed(row: Tuple, columns: number[], before?: string): string {
  let at = 0;
  let from = 0;
  for (const column of columns) {
    const next = before === undefined ? 0 : from + packedSize(before.charCodeAt(from));
    if (before !== undefined && row.length(column) === UNCHANGED) scratch.write(before.slice(from, next), at, 'latin1');
    else put(row, column, at);
    at += packedSize(scratch[at]!);
    from = next;
  }
  return scratch.toString('latin1', 0, at);
}
