import type * as Elasticsearch from '@elastic/elasticsearch';
import { requirePackage } from '../../support/require.js';
import { causesOf, isCertificateError, isProgramError, messageOf, Outage, UsageError } from '../../support/errors.js';
import type { SearchConfig } from '../config.js';
import { connectionClass } from './connection.js';
import {
  describeError,
  isOutageStatus,
  isPassing,
  outageOf,
  Refusal,
  SearchOutage,
  type ErrorBody,
} from '../errors.js';
import { deservesSecondTry, failoverOf } from './failover.js';
import { Nodes } from './nodes.js';

const { Client, errors, Serializer, Transport } = requirePackage('@elastic/elasticsearch') as typeof Elasticsearch;

const REQUEST_TIMEOUT_MS = 30_000;

/** Plain JSON and no product check: that is what lets one client speak to Elasticsearch 8, 9 and OpenSearch. */
class PlainTransport extends Transport {
  constructor(options: ConstructorParameters<typeof Transport>[0]) {
    super({ ...options, productCheck: undefined, vendoredHeaders: undefined });
  }
}

/** Leaves replies as text, so that the caller decides how numbers are read. */
class TextSerializer extends Serializer {
  override deserialize<T>(json: string): T {
    return json as T;
  }
}

export interface SearchRequest {
  method: 'GET' | 'POST' | 'PUT' | 'DELETE';
  /** Segments, which are escaped here. */
  path: string[];
  query?: Record<string, string | number | boolean | undefined>;
  body?: object;
  bulkBody?: Buffer;
  timeoutMs?: number;
}

interface ErrorReply {
  error?: ErrorBody | string;
  /** Amazon's gateway uses both spellings. */
  Message?: unknown;
  message?: unknown;
}

/** `inBetween` is the reason of something that stands before the server. */
function errorBodyOf(body: unknown): ErrorBody & { inBetween?: string } {
  try {
    const { error, Message, message } = JSON.parse(String(body)) as ErrorReply;
    if (error) return typeof error === 'string' ? { reason: error } : error;
    const said = Message ?? message;
    return typeof said === 'string' ? { inBetween: said.replace(/\s+/g, ' ').trim().replace(/\.$/, '') } : {};
  } catch {
    // Not JSON, and so not the server's own.
    return {};
  }
}

/** An error may be kept for long, and must hold neither the request's documents nor its credentials. */
function withoutRequest(error: unknown): never {
  delete (error as { meta?: { meta?: unknown } }).meta?.meta;
  throw error;
}

export class SearchClient {
  private readonly nodes: Nodes<Elasticsearch.Client>;
  /** Known after any answer. Asking the server would need a cluster privilege. */
  isElasticsearch = true;

  constructor(
    private readonly config: SearchConfig,
    private readonly closing: AbortSignal,
  ) {
    try {
      const shared = {
        Transport: PlainTransport,
        Connection: connectionClass(config),
        Serializer: TextSerializer,
        // Callers retry by their own rules: a write sent twice may be stale by the second time.
        maxRetries: 0,
        enableMetaHeader: false,
        // It would copy a failed request's body into an object with a property for each byte. See `withoutRequest`.
        redaction: { type: 'off' as const },
      };
      this.nodes = new Nodes(config.nodes.map((options) => new Client({ ...options, ...shared })));
    } catch (error) {
      if (error instanceof UsageError) throw error;
      throw new UsageError(`Check ELASTICSEARCH_URL and ELASTICSEARCH_CLOUD_ID: ${messageOf(error)}`);
    }
  }

  async json<Reply>(request: SearchRequest): Promise<Reply> {
    return this.parsed(await this.text(request));
  }

  parsed<Reply>(text: string): Reply {
    try {
      return JSON.parse(text) as Reply;
    } catch (cause) {
      const message = `${this.config.label} does not answer as a search server. Check ELASTICSEARCH_URL.`;
      throw new SearchOutage(message, { status: 200, misconfigured: true, cause });
    }
  }

  /** Gives undefined if the index is not there. */
  async optional<Reply>(request: SearchRequest): Promise<Reply | undefined> {
    return this.json<Reply>(request).catch((error: unknown) => {
      if (error instanceof Refusal && error.status === 404 && error.type) return undefined;
      throw error;
    });
  }

  async text({ method, path, query = {}, body, bulkBody, timeoutMs }: SearchRequest): Promise<string> {
    const querystring = Object.fromEntries(Object.entries(query).filter(([, value]) => value !== undefined));
    const request = { method, path: `/${path.map(encodeURIComponent).join('/')}`, querystring, body, bulkBody };
    const options = { meta: true as const, requestTimeout: timeoutMs ?? REQUEST_TIMEOUT_MS, signal: this.closing };
    const send = () =>
      this.nodes.send(
        ({ transport }) => transport.request(request, options).catch(withoutRequest),
        failoverOf(method, path),
      );
    try {
      const reply = await send().catch((error: unknown) => {
        if (!deservesSecondTry(method, path, querystring, error)) throw error;
        return send();
      });
      this.isElasticsearch = 'x-elastic-product' in reply.headers;
      return String(reply.body);
    } catch (error) {
      throw this.classify(error);
    }
  }

  async close(): Promise<void> {
    await Promise.all(this.nodes.links.map((client) => client.close()));
  }

  private classify(error: unknown): Error {
    if (error instanceof errors.ResponseError) {
      const status = error.statusCode ?? 0;
      const body = errorBodyOf(error.body);
      // An error without a body of the server's own comes from something in between.
      if (isOutageStatus(status) || isPassing(body) || (status !== 413 && !body.type && !body.reason)) {
        return outageOf(status, body.inBetween ?? describeError(body), body.type);
      }
      this.isElasticsearch = 'x-elastic-product' in (error.headers ?? {});
      return new Refusal(status, body.type, describeError(body) || body.inBetween || `status ${status}`);
    }
    if (error instanceof Outage || isProgramError(error)) return error as Error;
    const certificate = causesOf(error).some(isCertificateError) || /certificate|altnames/i.test(messageOf(error));
    const fix = certificate
      ? 'Set ELASTICSEARCH_CA_FILE to its CA, and use the host name that is certified.'
      : 'Check ELASTICSEARCH_URL and that the server is up.';
    // The socket's own port would make each retry a new cause, and a new line in the log.
    const cause = messageOf(error).replace(/ - Local: .*/, '');
    const message = `Cannot reach the search server at ${this.config.label}: ${cause}. ${fix}`;
    return new SearchOutage(message, { misconfigured: certificate, cause: error });
  }
}
