import type * as Elasticsearch from '@elastic/elasticsearch';
import { requirePackage } from '../../support/require.js';
import type { Failover } from './nodes.js';

const { errors } = requirePackage('@elastic/elasticsearch') as typeof Elasticsearch;

/** From a gateway before a dead node, or a node that has lost its cluster. */
const UNAVAILABLE = [502, 503, 504];
const TOO_MANY_REQUESTS = 429;
/** Not a scroll's next page: if its answer was lost, asking again would skip it. */
const REPEATABLE_POSTS = ['_mget', '_search', '_refresh', '_has_privileges'];
/** The client keeps only the text of a socket's error. The last is for a name whose addresses all failed. */
const NEVER_CONNECTED = /\b(connect E[A-Z]+|getaddrinfo E[A-Z_]+|connection failed)\b/;

function isOfNode(error: unknown): boolean {
  if (error instanceof errors.ResponseError) return UNAVAILABLE.includes(error.statusCode ?? 0);
  return error instanceof errors.ConnectionError || error instanceof errors.TimeoutError;
}

function neverConnected(error: unknown): boolean {
  return error instanceof errors.ConnectionError && NEVER_CONNECTED.test(error.message);
}

function isRead(method: string, path: string[]): boolean {
  return method === 'GET' || (method === 'POST' && REPEATABLE_POSTS.includes(path.at(-1) ?? ''));
}

/**
 * Whether a request gets a second try at once. Making an index takes dozens of requests in a row, and would never end on a
 * server that refuses one in ten. A bulk request is left to its caller, who knows whether it is stale by now.
 */
export function deservesSecondTry(method: string, path: string[], query: object, error: unknown): boolean {
  const last = path.at(-1) ?? '';
  if (last === '_bulk' || last === 'scroll') return false;
  // It was not carried out.
  if (error instanceof errors.ResponseError && error.statusCode === TOO_MANY_REQUESTS) return true;
  if (!isOfNode(error) || neverConnected(error) || error instanceof errors.TimeoutError) return false;
  const isCompareAndSet = 'if_seq_no' in query || 'op_type' in query;
  return isRead(method, path) || (method === 'PUT' && (isCompareAndSet || last === '_settings'));
}

/** A write goes to another node only if the first cannot have got it. Its caller knows whether it is stale by now. */
export function failoverOf(method: string, path: string[]): Failover {
  const repeatable = isRead(method, path);
  return { isOfNode, mayGoOn: (error) => repeatable || neverConnected(error) };
}
