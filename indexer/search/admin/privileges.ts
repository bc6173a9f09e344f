import type { SearchClient } from '../transport/client.js';
import { SearchOutage, Refusal } from '../errors.js';

const NEEDED = ['manage', 'read', 'write'];

/** The privileges that the credentials lack on an alias and its generations. Only a secured Elasticsearch can tell. */
export async function missingPrivileges(search: SearchClient, alias: string): Promise<string[]> {
  const body = { index: [{ names: [alias, `${alias}-*`], privileges: NEEDED }] };
  try {
    type Reply = { index?: Record<string, Record<string, boolean>> };
    const { index = {} } = await search.json<Reply>({
      method: 'POST',
      path: ['_security', 'user', '_has_privileges'],
      body,
    });
    return NEEDED.filter((privilege) => Object.values(index).some((granted) => !granted[privilege]));
  } catch (error) {
    const answered = error instanceof SearchOutage && error.status !== undefined && error.status !== 401;
    if (error instanceof Refusal || answered) return [];
    throw error;
  }
}
