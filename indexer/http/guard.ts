import { createHash, timingSafeEqual } from 'node:crypto';

export interface Access {
  token?: string;
  /** The endpoint listens on loopback alone. */
  loopback: boolean;
}

export function isLoopback(address: string): boolean {
  return /^(::1|(::ffff:)?127\.\d+\.\d+\.\d+)$/.test(address);
}

function digest(text: string): Buffer {
  return createHash('sha256').update(text).digest();
}

/** Why a request to a guarded route is refused, if it is. */
export function refusalOf(
  { token, loopback }: Access,
  authorization = '',
): { status: 401 | 403; error: string } | undefined {
  if (token === undefined) {
    const error = 'This endpoint listens beyond loopback. Set AFTERCOMMIT_TOKEN to use this route.';
    return loopback ? undefined : { status: 403, error };
  }
  const given = /^bearer +(.*)$/i.exec(authorization)?.[1] ?? '';
  if (timingSafeEqual(digest(given), digest(token))) return undefined;
  return { status: 401, error: 'Send AFTERCOMMIT_TOKEN as "Authorization: Bearer TOKEN".' };
}
