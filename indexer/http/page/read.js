const TIMEOUT_MS = 10_000;
export const TOKEN_KEY = 'aftercommit-token';

export class TokenNeeded extends Error {}

export async function read(route, parse = JSON.parse) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  // A header cannot hold these, so no server would accept them.
  if (token && /[^ -\xff]/.test(token)) throw new TokenNeeded();
  const headers = token ? { authorization: `Bearer ${token}` } : {};
  const response = await fetch(route, { headers, cache: 'no-store', signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(
    () => {
      throw new Error('aftercommit does not answer. Trying again.');
    },
  );
  if (response.status === 401) throw new TokenNeeded();
  if (response.ok) return parse(await response.text());
  const body = await response.json().catch(() => null);
  throw new Error(body?.error ?? `The endpoint answered ${response.status}. Trying again.`);
}
