import { IndexFault } from '../../support/errors.js';
import { DELETED, describeError, type ErrorBody } from '../errors.js';

/**
 * Whose fault a failed write is. `unclear` may be either: a 429 or a 500 is mostly the server's trouble, but some
 * documents get one every time.
 */
export type Culprit = 'document' | 'server' | 'unclear';

export function throwIfIndexFault(error: ErrorBody): void {
  if (error.type === 'index_not_found_exception') throw new IndexFault(DELETED);
  // A missing pipeline has no error type of its own.
  if (/^pipeline with id .* does not exist/.test(error.reason ?? '')) {
    throw new IndexFault(`${error.reason}. Create it, or remove "pipeline" from the mapping.`);
  }
}

const SERVER_TYPES = new Set(
  [
    ['cluster_block', 'index_closed', 'security', 'process_cluster_event_timeout', 'model_deployment_timeout'],
    ['master_not_discovered', 'cluster_manager_not_discovered', 'not_master', 'not_cluster_manager'],
    ['unavailable_shards', 'no_shard_available_action', 'shard_not_found', 'shard_not_in_primary_mode'],
    ['illegal_index_shard_state', 'retry_on_primary', 'already_closed'],
    ['node_closed', 'node_disconnected', 'node_not_connected', 'connect_transport'],
  ].flatMap((names) => names.map((name) => `${name}_exception`)),
);

/** These share their types with a document's own faults. Each is anchored, as a reason may go on to quote a value. */
const SERVER_REASONS = [
  /^no write index is defined for alias/,
  /^(Trained model deployment|Model) \[[^\]]*\] (is not allocated|must be deployed)/,
  /^Model (is )?not (ready|deployed)/,
];

/** Their causes are about a value, whatever they say. */
const PARSING_TYPE = /^(document|mapper)_parsing_exception$/;
const UNPARSABLE_REQUEST = /^(action_request_validation|illegal_argument|x_content_parse|parse|json_parse)_exception$/;

const STATUS = { badRequest: 400, tooLarge: 413, internalError: 500 };
/** An answer that is no search server's, a wrong login, a time-out, or a gateway with nothing behind it. */
const SERVER_STATUSES = [200, 401, 408, 502, 503, 504];

function isOfServer({ type = '', reason = '', caused_by: cause }: ErrorBody): boolean {
  if (PARSING_TYPE.test(type)) return false;
  if (SERVER_TYPES.has(type) || SERVER_REASONS.some((pattern) => pattern.test(reason))) return true;
  return cause !== undefined && isOfServer(cause);
}

export function faultOfItem(status: number, error: ErrorBody): Culprit {
  if (SERVER_STATUSES.includes(status) || isOfServer(error)) return 'server';
  const failedInPipeline = status === STATUS.internalError && error.header?.processor_type !== undefined;
  return status === STATUS.badRequest || status === STATUS.tooLarge || failedInPipeline ? 'document' : 'unclear';
}

/** `document` means one or more of those in the request. Something in between may cut or fail a request for what it holds. */
export function faultOfRequest(status: number | undefined, error: ErrorBody): Culprit {
  if (status === undefined || (status >= STATUS.internalError && !error.type)) return 'unclear';
  if (SERVER_STATUSES.includes(status) || isOfServer(error)) return 'server';
  const unparsable = status === STATUS.badRequest && UNPARSABLE_REQUEST.test(error.type ?? '');
  return status === STATUS.tooLarge || unparsable ? 'document' : 'unclear';
}

/** From here on, a server repeats the request, with its documents. */
const ECHO = /[\s,.:[(]*(request: \[|BulkShardRequest|index \{\[|source\[|Preview of field|For input string)[^]*/;
const JSON_VALUE = /"((?:[^"\\]|\\.)*)"(:)?|(-?\d[\d.eE+-]*)/g;
const QUOTATION = /(?<=[['"])[^[\]'"]+(?=[\]'"])/g;
/** A shorter value is in a reason by chance, such as a shard's number. */
const SHORTEST_HIDDEN = 4;

/** For the log: the server's reason, without what it quotes from the document. */
export function describeWithoutValues(error: ErrorBody, json: string): string {
  const values = [...json.matchAll(JSON_VALUE)]
    .filter(([, , isKey]) => !isKey)
    .map(([whole, text]) => (text === undefined ? whole : (JSON.parse(whole) as string)))
    .filter((value) => value.length >= SHORTEST_HIDDEN);
  const isPartOfValue = (text: string): boolean => {
    const start = text.replace(/\.{3}$/, '');
    return start.length >= SHORTEST_HIDDEN && values.some((value) => value.includes(start));
  };
  const cleaned = ({ type, reason = '', caused_by: cause }: ErrorBody): ErrorBody => {
    const unquoted = values.reduce((text, value) => text.replaceAll(value, '***'), reason.replace(ECHO, ''));
    const hidden = unquoted.replace(QUOTATION, (text) => (isPartOfValue(text) ? '***' : text));
    return { type, reason: hidden.replace(/\.$/, ''), caused_by: cause && cleaned(cause) };
  };
  return describeError(cleaned(error));
}
