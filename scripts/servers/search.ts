import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { join } from 'node:path';
import { serverAccount } from './account.js';
import { makeCertificates } from './certificates.js';
import { run } from './command.js';
import { freePort } from './free-port.js';
import { requireJava } from './java.js';
import { makeServerFolder } from './leftovers.js';
import { writeSearchConfig, type SearchOptions } from './search-config.js';
import { installSearch } from './search-install.js';
import { ServerProcess } from './server-process.js';

export type SearchServer = Awaited<ReturnType<typeof startSearch>>;

const PROBE_TIMEOUT_MS = 10_000;

function probe(url: string, caFile?: string, password?: string): Promise<void> {
  const login = caFile ? { ca: readFileSync(caFile), auth: `elastic:${password}` } : {};
  const options = { ...login, agent: false, signal: AbortSignal.timeout(PROBE_TIMEOUT_MS) };
  return new Promise((resolve, reject) => {
    (caFile ? https : http)
      .get(`${url}/_cluster/health?wait_for_status=yellow&timeout=5s`, options, (response) => {
        response.resume();
        if (response.statusCode === 200) resolve();
        else reject(new Error(`Cluster health answered ${response.statusCode}`));
      })
      .on('error', reject);
  });
}

export async function startSearch(options: SearchOptions) {
  const { engine, security = false, knn = false } = options;
  if (security && engine !== 'elasticsearch') throw new Error('Only Elasticsearch can be started with security');
  if (knn && engine !== 'opensearch') throw new Error('The k-NN plugin is for OpenSearch');

  const java = await requireJava();
  const { home, version } = await installSearch(engine, java, knn);
  const folder = await makeServerFolder(engine);
  const port = await freePort();
  const config = await writeSearchConfig(home, folder, port, options);
  const prefix = engine === 'elasticsearch' ? 'ES' : 'OPENSEARCH';
  const env = {
    PATH: process.env.PATH,
    LC_ALL: 'C.UTF-8',
    [`${prefix}_JAVA_HOME`]: java.home,
    [`${prefix}_PATH_CONF`]: config,
    [`${prefix}_TMPDIR`]: join(folder, 'tmp'),
  };

  const caFile = security ? (await makeCertificates(config)).caFile : undefined;
  const password = security ? randomBytes(12).toString('hex') : undefined;
  if (password) {
    const keystore = join(home, 'bin', 'elasticsearch-keystore');
    const spawnOptions = { ...serverAccount, cwd: folder, env, input: `${password}\n` };
    await run(keystore, ['add', '--stdin', '--force', 'bootstrap.password'], spawnOptions);
  }

  const url = `${security ? 'https' : 'http'}://127.0.0.1:${port}`;
  const server = new ServerProcess({
    command: join(home, 'bin', engine),
    args: [],
    env,
    folder,
    killSignal: 'SIGKILL',
    probe: () => probe(url, caFile, password),
  });
  await server.start();

  return {
    url,
    engine,
    version,
    caFile,
    password,
    logFile: server.logFile,
    start: () => server.start(),
    /** Ends the server and keeps its data. */
    shutdown: () => server.end('SIGTERM'),
    /** Ends the server and removes its data. */
    stop: () => server.destroy(),
    restart: () => server.end('SIGTERM').then(() => server.start()),
  };
}
