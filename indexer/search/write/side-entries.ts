import { keepFailing, sendOrBlame, type Fault } from '../../support/blame.js';
import type { SearchClient } from '../transport/client.js';
import { documentOf, type Stamp } from '../admin/side-index.js';
import type { Sizes } from '../../support/sizes.js';
import { Refusal, type ErrorBody, SearchOutage, describeError } from '../errors.js';

/** `create` fails if the entry is there, and any verb with a stamp if the entry has changed since. */
export interface Change {
  verb: 'create' | 'index' | 'delete';
  id: string;
  stamp?: Stamp;
  entry?: object;
}

const CONFLICT = 409;
const TOO_LARGE = 413;
/** A request that changes nothing. */
const CONTROL = '{"delete":{"_id":"aftercommit-probe"}}\n';

/** Without a stamp, the entry must be new. Tells whether no other writer was first. */
export async function writeEntry(
  search: SearchClient,
  name: string,
  { id, entry = {}, stamp }: Omit<Change, 'verb'>,
): Promise<boolean> {
  const query = { ...(stamp ?? { op_type: 'create' }), timeout: '5s' };
  try {
    await search.json({ method: 'PUT', path: [name, '_doc', id], query, body: documentOf(entry) });
    return true;
  } catch (error) {
    if (error instanceof Refusal && error.status === CONFLICT) return false;
    throw error;
  }
}

/** Gives the ids that another writer was first to change. */
export async function writeEntries(
  search: SearchClient,
  sizes: Sizes,
  name: string,
  changes: Change[],
  { isAlias = false } = {},
): Promise<string[]> {
  type Reply = { items: Record<string, { _id: string; status: number; error?: ErrorBody }>[] };
  const conflicts: string[] = [];
  const outage = (reason: string, status?: number) => new SearchOutage(`Cannot write ${name}: ${reason}.`, { status });
  const post = (body: string): Promise<Reply> =>
    search.json<Reply>({
      method: 'POST',
      path: [name, '_bulk'],
      query: isAlias ? { require_alias: true } : {},
      bulkBody: Buffer.from(body),
    });
  const send = async (lines: string[]): Promise<Fault<Error> | void> => {
    let reply!: Reply | Refusal | SearchOutage;
    const fails = async (): Promise<boolean> => {
      reply = await post(lines.join('')).catch((error: unknown) => {
        if (error instanceof Refusal || error instanceof SearchOutage) return error;
        throw error;
      });
      return reply instanceof Error;
    };
    await fails();
    if (reply instanceof Refusal && reply.status === TOO_LARGE) return { why: reply, size: 'too large' };
    if (reply instanceof Error && lines.length > 1) await keepFailing(lines, () => post(CONTROL), fails);
    if (reply instanceof Error) return { why: reply };
    for (const { _id: id, status, error } of reply.items.flatMap((item) => Object.values(item))) {
      if (status === CONFLICT) conflicts.push(id);
      else if (error && error.type !== 'document_missing_exception') throw outage(describeError(error), status);
    }
  };
  const lines = changes.map(({ verb, id, stamp, entry }) =>
    [{ [verb]: { _id: id, ...stamp } }, ...(entry ? [documentOf(entry)] : [])]
      .map((line) => `${JSON.stringify(line)}\n`)
      .join(''),
  );
  // Entries are all alike, so one that fails by itself shows that none can be written.
  const blame = (_: string, error: Error): Promise<void> => Promise.reject(outage(error.message));
  await sendOrBlame<string, Error>(lines, { sizes, bytesOf: (line) => line.length, send, blame });
  return conflicts;
}
