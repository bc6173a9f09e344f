import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { createSecureContext, type ConnectionOptions } from 'node:tls';
import { messageOf, UsageError } from '../support/errors.js';
import { keepSecret } from '../support/secrets.js';
import { isUnixSocket } from './connection-hosts.js';
import type { ParameterName, Parameters } from './connection-parameters.js';

/** From the weakest to the strongest. */
const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;
type Mode = (typeof MODES)[number];

/** Prisma's paths start at the folder of its schema. */
const PRISMA_FOLDERS = ['prisma', join('prisma', 'schema')];

function readFile(parameters: Parameters, name: ParameterName, folders: string[] = []): Buffer | undefined {
  const given = parameters.get(name);
  if (given === undefined) return undefined;
  try {
    return readFileSync(['.', ...folders].map((folder) => resolve(folder, given)).find(existsSync) ?? given);
  } catch (cause) {
    throw new UsageError(`Cannot read the ${name} file of DATABASE_URL: ${messageOf(cause)}.`, { cause });
  }
}

function readPem(parameters: Parameters, name: ParameterName, fallback: string): Buffer | undefined {
  const path = join(homedir(), '.postgresql', fallback);
  try {
    return readFile(parameters, name) ?? (existsSync(path) ? readFileSync(path) : undefined);
  } catch (cause) {
    throw cause instanceof UsageError ? cause : new UsageError(`Cannot read ${path}: ${messageOf(cause)}.`, { cause });
  }
}

/** To libpq, `sslcert` is the client's certificate, which is of no use without a key. To Prisma it is the CA. */
function certificatesOf(parameters: Parameters): Pick<ConnectionOptions, 'ca' | 'cert' | 'key' | 'pfx'> {
  const ca = parameters.get('sslrootcert') === 'system' ? undefined : readPem(parameters, 'sslrootcert', 'root.crt');
  const pfx = readFile(parameters, 'sslidentity', PRISMA_FOLDERS);
  const key = pfx ? undefined : readPem(parameters, 'sslkey', 'postgresql.key');
  const isPrismas = parameters.has('sslcert') && (!key || (parameters.has('sslaccept') && !parameters.has('sslkey')));
  if (!isPrismas) return pfx ? { ca, pfx } : { ca, key, cert: readPem(parameters, 'sslcert', 'postgresql.crt') };
  const isUnused = parameters.has('sslrootcert') || parameters.get('sslaccept') === 'accept_invalid_certs';
  return { ca: isUnused ? ca : readFile(parameters, 'sslcert', PRISMA_FOLDERS), pfx };
}

/** The strongest of the parameters other than `sslmode` that ask for TLS, and the mode that it means. */
function demandForTls(parameters: Parameters, given?: Mode): { by: string; mode: Mode } | undefined {
  const accept = parameters.oneOf('sslaccept', ['strict', 'accept_invalid_certs']);
  const ssl = parameters.oneOf('ssl', ['true', '1', 'no-verify', 'false', '0', ...MODES]);
  if (accept === 'strict') return { by: 'sslaccept=strict', mode: 'verify-full' };
  // Any server can get a certificate from a public CA, so only its name proves anything.
  if (parameters.get('sslrootcert') === 'system') return { by: 'sslrootcert=system', mode: 'verify-full' };
  // As in node-postgres and JDBC, whose parameter it is.
  if (ssl === 'true' || ssl === '1') return { by: `ssl=${ssl}`, mode: given === 'verify-ca' ? given : 'verify-full' };
  if (ssl === 'verify-ca' || ssl === 'verify-full') return { by: `ssl=${ssl}`, mode: ssl };
  if (ssl === 'require' || ssl === 'no-verify') return { by: `ssl=${ssl}`, mode: 'require' };
  if (parameters.get('channel_binding') === 'require') return { by: 'channel_binding=require', mode: 'require' };
  if (parameters.get('sslnegotiation') === 'direct') return { by: 'sslnegotiation=direct', mode: 'require' };
  return undefined;
}

function modeOf(parameters: Parameters): Mode {
  const given = parameters.oneOf('sslmode', MODES);
  const demand = demandForTls(parameters, given);
  if (demand && given === 'disable') {
    throw new UsageError(`DATABASE_URL has ${demand.by}, which needs TLS, but sslmode is disable. Remove one.`);
  }
  const mode = given ?? 'prefer';
  if (demand) return MODES.indexOf(demand.mode) > MODES.indexOf(mode) ? demand.mode : mode;
  // asyncpg's "ssl" takes the modes. What is left of its other values says no.
  const ssl = parameters.get('ssl');
  return ssl && !given ? (MODES.find((one) => one === ssl) ?? 'disable') : mode;
}

function requireReadable({ pfx, passphrase }: ConnectionOptions): void {
  try {
    createSecureContext({ pfx, passphrase });
  } catch (cause) {
    const fix = 'Check sslpassword, or give PEM files as sslcert and sslkey, with the CA as sslrootcert.';
    throw new UsageError(`Cannot open the sslidentity file of DATABASE_URL: ${messageOf(cause)}. ${fix}`, { cause });
  }
}

/** In the order to try them; false is plain text. node-postgres reads `sslmode` differently from libpq. */
export function tlsAttempts(parameters: Parameters, host: string): (ConnectionOptions | false)[] {
  const mode = modeOf(parameters);
  if (mode === 'disable' || isUnixSocket(host)) return [false];
  const { ca, ...identity } = certificatesOf(parameters);
  if (mode === 'verify-ca' && !ca) {
    throw new UsageError('sslmode=verify-ca needs the CA: add sslrootcert=FILE to DATABASE_URL.');
  }
  const passphrase = parameters.get('sslpassword');
  keepSecret(passphrase);
  const tls: ConnectionOptions = {
    host,
    ca,
    crl: readPem(parameters, 'sslcrl', 'root.crl'),
    ...identity,
    passphrase,
    minVersion: parameters.oneOf('ssl_min_protocol_version', ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3']),
    rejectUnauthorized: ca !== undefined || mode === 'verify-full',
    ...(mode !== 'verify-full' && { checkServerIdentity: () => undefined }),
  };
  if (tls.pfx) requireReadable(tls);
  if (mode === 'allow') return [false, tls];
  return mode === 'prefer' ? [tls, false] : [tls];
}
