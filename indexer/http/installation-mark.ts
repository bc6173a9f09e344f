import { hash } from 'node:crypto';
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { readHolder } from '../state/holder.js';
import type { Resources } from '../leader/resources.js';

export const INSTALLATION_PATH = '/installation';
export const INSTALLATION_HEADER = 'aftercommit-installation';

const ANSWER_MS = 2000;
/** Where a process that listens on all addresses is reached. */
const NEAREST = new Map([
  ['0.0.0.0', ['127.0.0.1']],
  ['::', ['::1', '127.0.0.1']],
]);

/**
 * Equal for the processes that share a leader's lock, also before set-up, and for no copy of the database. It tells a
 * stranger nothing, as the server's identifier and its start in microseconds cannot be guessed.
 */
export async function installationMark({ pool, config }: Resources): Promise<string> {
  const { name, systemIdentifier, databaseId, timeline, startedAt } = await readHolder(pool, config.name, []);
  return hash('sha256', JSON.stringify([name, systemIdentifier, databaseId, timeline, startedAt]));
}

async function ask(host: string, port: number): Promise<IncomingMessage> {
  const request = get({ host, port, path: INSTALLATION_PATH, agent: false, signal: AbortSignal.timeout(ANSWER_MS) });
  // An error after the answer does not matter.
  request.on('error', () => undefined);
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  return response.destroy();
}

/** Asks the process that has our port. It is sent nothing but the path. */
export async function whoHasPort(
  runtime: Resources,
  { host, port }: { host: string; port: number },
): Promise<'ours' | 'theirs' | 'unknown'> {
  for (const address of NEAREST.get(host) ?? [host]) {
    const response = await ask(address, port).catch(() => undefined);
    if (!response || response.statusCode === 503) continue;
    const mark = response.headers[INSTALLATION_HEADER];
    return mark !== undefined && mark === (await installationMark(runtime)) ? 'ours' : 'theirs';
  }
  // Our own may be unable to say because the database is away. That is waited for.
  await installationMark(runtime);
  return 'unknown';
}
