import { hash, timingSafeEqual } from 'node:crypto';

export interface Access {
  token?: string;
  /** The endpoint listens on loopback alone. */
  loopback: boolean;
  /** AFTERCOMMIT_HOST. */
  host?: string;
}

type Header = (name: string) => string | undefined;

export function isLoopback(address: string): boolean {
  return /^(::1|(::ffff:)?127\.\d+\.\d+\.\d+)$/.test(address);
}

function digest(text: string): Buffer {
  return hash('sha256', text, 'buffer');
}

/** By its very spelling: any other name may be one that a web page's owner has pointed at this machine. */
function namesLoopback(authority: string, { host }: Access): boolean {
  const [, bracketed, plain] = /^(?:\[([^\]]+)\]|([^:]+))(?::\d*)?$/.exec(authority.toLowerCase()) ?? [];
  const name = bracketed ?? plain ?? '';
  return name === 'localhost' || name === host?.toLowerCase() || isLoopback(name);
}

/** A browser on this machine reaches loopback for any site. It always says so in one of these headers. */
function isForAnotherSite(access: Access, header: Header): boolean {
  const [host, origin] = [header('host'), header('origin')];
  if (host !== undefined && !namesLoopback(host, access)) return true;
  if (origin !== undefined) return !namesLoopback(origin.replace(/^https?:\/\//, ''), access);
  // A link that the user follows shows the answer to the user alone.
  return header('sec-fetch-site') === 'cross-site' && header('sec-fetch-dest') !== 'document';
}

/** Why a request to a guarded route is refused, if it is. */
export function refusalOf(access: Access, header: Header): { status: 401 | 403; error: string } | undefined {
  const { token, loopback } = access;
  if (token === undefined) {
    if (loopback && !isForAnotherSite(access, header)) return undefined;
    const why = loopback
      ? 'This request names another host, or comes from another site'
      : 'This endpoint listens beyond loopback';
    return { status: 403, error: `${why}. Set AFTERCOMMIT_TOKEN to use this route.` };
  }
  const given = /^bearer +(.*)$/i.exec(header('authorization') ?? '')?.[1] ?? '';
  if (timingSafeEqual(digest(given), digest(token))) return undefined;
  return { status: 401, error: 'Send AFTERCOMMIT_TOKEN as "Authorization: Bearer TOKEN".' };
}
