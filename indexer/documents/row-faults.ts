import type { Key } from '../mapping/plan/plan.js';
import { isRowFault, mayBeOfARow, sqlState } from '../postgres/errors.js';
import { keepFailing, sendOrBlame, type Fault } from '../support/blame.js';
import { asText, type PageReader } from './read-page.js';
import { TooManyDocuments } from './reasons.js';

/** Whether a statement's error comes from its rows. If it is the statement's own, it also comes with no row at all. */
export async function isOfRows(reader: PageReader, error: unknown): Promise<boolean> {
  if (error instanceof TooManyDocuments) return true;
  if (isRowFault(error) || !sqlState(error)) return isRowFault(error);
  return reader.readUnshaped([], asText).then(
    () => true,
    (again: unknown) => (sqlState(again) ? false : Promise.reject(again as Error)),
  );
}

/**
 * Has `read` go through all keys, in ever smaller parts where it fails. Gives the rows that it fails on, each with its error.
 * What may also be the server's trouble counts only for a caller to whom a wrong blame is `harmless`.
 */
export async function failingRows(
  reader: PageReader,
  keys: Key[],
  read: (keys: Key[]) => Promise<void>,
  { harmless = false } = {},
): Promise<[Key, unknown][]> {
  const failing: [Key, unknown][] = [];
  const send = (part: Key[]): Promise<Fault<unknown> | void> =>
    read(part).catch(async (error: unknown) => {
      if (await isOfRows(reader, error)) return { why: error };
      if (!harmless || !mayBeOfARow(error)) throw error;
      const fails = (): Promise<boolean> =>
        read(part).then(
          () => false,
          () => true,
        );
      return (await keepFailing(part, () => reader.readUnshaped([], asText), fails)) ? { why: error } : undefined;
    });
  await sendOrBlame(keys, { send, blame: (key, error) => void failing.push([key, error]) });
  return failing;
}
