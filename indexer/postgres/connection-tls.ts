import { existsSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import { messageOf, UsageError } from '../support/errors.js';
import { keepSecret } from '../support/secrets.js';
import { isUnixSocket } from './connection-hosts.js';
import type { ParameterName, Parameters } from './connection-parameters.js';

/** From the weakest to the strongest. */
const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;
type Mode = (typeof MODES)[number];

function readPem(parameters: Parameters, name: ParameterName, fallback: string): Buffer | undefined {
  const given = parameters.get(name);
  const path = given ?? join(homedir(), '.postgresql', fallback);
  if (given === undefined && !existsSync(path)) return undefined;
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new UsageError(`Cannot read the ${name} file of DATABASE_URL: ${messageOf(cause)}.`, { cause });
  }
}

/** The strongest of the parameters other than `sslmode` that ask for TLS, and the mode that it means. */
function demandForTls(parameters: Parameters, given?: Mode): { by: string; mode: Mode } | undefined {
  const accept = parameters.oneOf('sslaccept', ['strict', 'accept_invalid_certs']);
  const ssl = parameters.oneOf('ssl', ['true', '1', 'require', 'no-verify', 'false', '0']);
  if (accept === 'strict') return { by: 'sslaccept=strict', mode: 'verify-full' };
  // Any server can get a certificate from a public CA, so only its name proves anything.
  if (parameters.get('sslrootcert') === 'system') return { by: 'sslrootcert=system', mode: 'verify-full' };
  // As in node-postgres and JDBC, whose parameter it is.
  if (ssl === 'true' || ssl === '1') return { by: `ssl=${ssl}`, mode: given === 'verify-ca' ? given : 'verify-full' };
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
  // Any other value of "ssl" is a demand.
  return parameters.get('ssl') && !given ? 'disable' : mode;
}

/** In the order to try them; false is plain text. node-postgres reads `sslmode` differently from libpq. */
export function tlsAttempts(parameters: Parameters, host: string): (ConnectionOptions | false)[] {
  const mode = modeOf(parameters);
  if (mode === 'disable' || isUnixSocket(host)) return [false];
  const systemRoots = parameters.get('sslrootcert') === 'system';
  const ca = systemRoots ? undefined : readPem(parameters, 'sslrootcert', 'root.crt');
  if (mode === 'verify-ca' && !ca) {
    throw new UsageError('sslmode=verify-ca needs the CA: add sslrootcert=FILE to DATABASE_URL.');
  }
  const passphrase = parameters.get('sslpassword');
  keepSecret(passphrase);
  const tls: ConnectionOptions = {
    host,
    ca,
    crl: readPem(parameters, 'sslcrl', 'root.crl'),
    cert: readPem(parameters, 'sslcert', 'postgresql.crt'),
    key: readPem(parameters, 'sslkey', 'postgresql.key'),
    passphrase,
    minVersion: parameters.oneOf('ssl_min_protocol_version', ['TLSv1', 'TLSv1.1', 'TLSv1.2', 'TLSv1.3']),
    rejectUnauthorized: ca !== undefined || mode === 'verify-full',
    ...(mode !== 'verify-full' && { checkServerIdentity: () => undefined }),
  };
  if (mode === 'allow') return [false, tls];
  return mode === 'prefer' ? [tls, false] : [tls];
}
