import { chmod, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { giveToServerAccount } from './account.js';
import { run } from './command.js';
import { requireCommand } from './system-package.js';

export interface Certificates {
  caFile: string;
  certFile: string;
  keyFile: string;
}

/** A new private CA, and a certificate from it for `localhost` and 127.0.0.1. */
export async function makeCertificates(folder: string): Promise<Certificates> {
  const command = await requireCommand('openssl');
  const openssl = (line: string) => run(command, line.split(' '), { cwd: folder });
  const newKey = '-newkey rsa:2048 -nodes';
  await writeFile(join(folder, 'server.ext'), 'subjectAltName=DNS:localhost,IP:127.0.0.1\n');
  await openssl(`req -x509 ${newKey} -days 30 -subj /CN=aftercommit-test-ca -keyout ca.key -out ca.crt`);
  await openssl(`req ${newKey} -subj /CN=localhost -keyout server.key -out server.csr`);
  await openssl(
    'x509 -req -in server.csr -CA ca.crt -CAkey ca.key -set_serial 1 -days 30 -extfile server.ext -out server.crt',
  );
  const keyFile = join(folder, 'server.key');
  await chmod(keyFile, 0o600);
  await giveToServerAccount(folder);
  return { caFile: join(folder, 'ca.crt'), certFile: join(folder, 'server.crt'), keyFile };
}
