import { appendFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { giveToServerAccount, serverAccount } from './account.js';
import type { Certificates } from './certificates.js';
import { run } from './command.js';

export type PostgresSettings = Record<string, string | number | boolean>;
export type PostgresSecurity = Certificates & { password: string };

const DEFAULTS: PostgresSettings = {
  listen_addresses: '127.0.0.1',
  unix_socket_directories: '',
  wal_level: 'logical',
  max_replication_slots: 64,
  max_wal_senders: 64,
  max_connections: 300,
  timezone: 'UTC',
};

/** Later lines win, and ALTER SYSTEM wins over all of them. */
export async function appendSettings(dataDir: string, settings: PostgresSettings): Promise<void> {
  const lines = Object.entries(settings).map(([name, value]) => `${name} = '${String(value).replaceAll("'", "''")}'\n`);
  await appendFile(join(dataDir, 'postgresql.conf'), lines.join(''));
}

/** Creates a cluster in `folder`/data. With `security` it takes only TLS connections with a SCRAM password. */
export async function initCluster(binDir: string, folder: string, security?: PostgresSecurity): Promise<void> {
  const dataDir = join(folder, 'data');
  const locale = process.platform === 'darwin' ? 'en_US.UTF-8' : 'C.UTF-8';
  const args = ['-D', dataDir, '-U', 'postgres', '-E', 'UTF8', `--locale=${locale}`, '--no-sync'];
  if (security) {
    await writeFile(join(folder, 'password'), security.password);
    await giveToServerAccount(folder);
  }
  args.push(...(security ? ['--auth=scram-sha-256', '--pwfile=password'] : ['--auth=trust']));
  await run(join(binDir, 'initdb'), args, { ...serverAccount, cwd: folder, env: { PATH: process.env.PATH } });
  await appendSettings(dataDir, DEFAULTS);
  if (!security) return;

  await appendSettings(dataDir, { ssl: 'on', ssl_cert_file: security.certFile, ssl_key_file: security.keyFile });
  const rules = ['all', 'replication'].map((database) => `hostssl ${database} all 127.0.0.1/32 scram-sha-256\n`);
  await writeFile(join(dataDir, 'pg_hba.conf'), rules.join(''));
}
