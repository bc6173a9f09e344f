import { isRecord } from '../support/collections.js';
import { causesOf, isCertificateError, messageOf, UsageError } from '../support/errors.js';
import { redact } from '../support/secrets.js';
import { parseServerUrl } from '../support/server-url.js';
import { childController } from '../support/time.js';
import { ProviderOutage, TextsRefused, type EmbeddingsConfig, type Model, type Provider } from './provider.js';

/** A server on a CPU can take minutes. Node's fetch gives up after five by itself. */
const REQUEST_TIMEOUT_MS = 290_000;
const LONGEST_RETRY_AFTER_MS = 3600_000;
const QUOTED_CHARACTERS = 300;
/** No status tells this: llama.cpp answers 500, others 400, 413 or 422. */
const TOO_LONG = /too (long|large to process)|context (length|size|window)|(maximum|less than|exceeds?) .{0,40}token/i;
/** With a 429, only these words tell a request's size from a rate. */
const TOO_LARGE = /request too large/i;
const OF_THE_KEY = /api.?key/i;
const WORD = /[\p{L}\p{N}]+/gu;
/** A shorter word lies inside a text's word by chance. */
const SHORTEST_PART = 4;
const ESCAPE = /\\\w|%[0-9a-f]{2}|&#/i;
const REFUSALS = [400, 413, 422];

function retryAfterMs(headers: Headers): number {
  const text = headers.get('retry-after') ?? '';
  // A date counts from the server's own clock.
  const untilDate = Date.parse(text) - (Date.parse(headers.get('date') ?? '') || Date.now());
  const ms = Number(headers.get('retry-after-ms')) || (/^[\d.]+$/.test(text) ? 1000 * Number(text) : untilDate);
  return ms > 0 ? Math.min(ms, LONGEST_RETRY_AFTER_MS) : 0;
}

function parsed(text: string): Record<string, unknown> {
  try {
    const json: unknown = JSON.parse(text);
    // Gemini's errors come in a list.
    return [json].flat().find(isRecord) ?? {};
  } catch {
    return {};
  }
}

/** A provider's message may quote a row's text: whole, cut or escaped. It goes to the log and to open routes. */
function withoutTexts(message: string, texts: string[]): string {
  const sent = texts.join('\n').toLowerCase();
  const words = ` ${sent.match(WORD)?.join(' ')}`;
  const isSent = (word: string): boolean =>
    words.includes(` ${word}`) || (word.length >= SHORTEST_PART && sent.includes(word));
  const isQuoted = (part: string): boolean =>
    ESCAPE.test(part) || (part.toLowerCase().match(WORD)?.some(isSent) ?? sent.includes(part));
  return message.replace(/\S+/g, (part) => (isQuoted(part) ? '***' : part)).replace(/\*{3}(\s+\*{3})+/g, '***');
}

function isVector(value: unknown): value is number[] {
  return Array.isArray(value) && value.length > 0 && value.every((number) => Number.isFinite(number));
}

/** By `index`, as answers need not come in order. Without one, only an answer to a single text is beyond doubt. */
function vectorsOf({ data }: Record<string, unknown>, count: number): Float32Array[] | undefined {
  if (!Array.isArray(data) || data.length !== count) return undefined;
  // Servers that speak protobuf inside leave out a zero.
  const byIndex = new Map(data.filter(isRecord).map(({ index = 0, embedding }) => [index, embedding]));
  const vectors = Array.from({ length: count }, (_, at) => byIndex.get(at));
  return vectors.every(isVector) ? vectors.map((vector) => Float32Array.from(vector)) : undefined;
}

/** An OpenAI-compatible API. */
export class HttpProvider implements Provider {
  readonly batchSize: number;
  readonly concurrency: number;
  private readonly endpoint: URL;
  /** Without the query, which may hold a key. */
  private readonly label: string;
  private readonly headers: Record<string, string> = { 'content-type': 'application/json' };
  private readonly closing = new AbortController();

  constructor(
    base: string,
    private readonly config: EmbeddingsConfig,
  ) {
    const example = 'https://api.openai.com/v1';
    const { url, username, password = '' } = parseServerUrl('EMBEDDINGS_URL', base, example, ['http', 'https']);
    if (username && config.apiKey)
      throw new UsageError('EMBEDDINGS_URL holds a login, and EMBEDDINGS_API_KEY is set too. Keep one.');
    url.pathname = `${url.pathname.replace(/\/+$/, '')}/embeddings`;
    this.endpoint = url;
    this.label = url.origin + url.pathname;
    this.batchSize = config.batchSize;
    this.concurrency = config.concurrency;
    if (config.apiKey) this.headers.authorization = `Bearer ${config.apiKey}`;
    if (username) this.headers.authorization = `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
  }

  async embed({ model, dimensions }: Model, input: string[]): Promise<Float32Array[]> {
    const { response, text } = await this.post(JSON.stringify({ model, input, dimensions }));
    if (!response.ok) throw this.errorOf(response, parsed(text), model, input);
    const vectors = vectorsOf(parsed(text), input.length);
    if (vectors) return vectors;
    throw new ProviderOutage(`${this.label} does not answer with a vector for each text. Check EMBEDDINGS_URL.`);
  }

  close(): void {
    this.closing.abort();
  }

  private async post(body: string): Promise<{ response: Response; text: string }> {
    const request = childController(this.closing.signal);
    const timer = setTimeout(() => request.abort(new Error('it did not answer in time')), REQUEST_TIMEOUT_MS);
    try {
      // A redirect would send the texts to an address that nobody has set.
      const init = { method: 'POST', headers: this.headers, body, redirect: 'manual', signal: request.signal } as const;
      const response = await fetch(this.endpoint, init);
      return { response, text: await response.text() };
    } catch (error) {
      const causes = causesOf(error);
      const misconfigured = causes.some(isCertificateError);
      const fix = misconfigured ? 'Set NODE_EXTRA_CA_CERTS to its CA.' : 'Check EMBEDDINGS_URL and that it is up.';
      const message = `Cannot reach the embeddings provider at ${this.label}: ${messageOf(causes.at(-1))}. ${fix}`;
      throw new ProviderOutage(message, { misconfigured });
    } finally {
      clearTimeout(timer);
      request.abort();
    }
  }

  private errorOf({ status, headers }: Response, body: Record<string, unknown>, model: string, input: string[]): Error {
    const answered = `${this.label} answered ${status} for the model "${model}"`;
    // Such an answer may quote a part of the key.
    if (status === 401 || status === 403)
      return new ProviderOutage(`${answered}. Check EMBEDDINGS_API_KEY.`, { misconfigured: true });
    const said = [isRecord(body.error) ? body.error.message : body.error, body.message, body.detail].find(Boolean);
    const { apiKey } = this.config;
    const whole = typeof said === 'string' ? said : (JSON.stringify(said) ?? '');
    const quoted = redact(apiKey ? whole.replaceAll(apiKey, '***') : whole).slice(0, QUOTED_CHARACTERS);
    const detail = withoutTexts(quoted, input);
    const message = `${answered}${detail && `: ${detail.replace(/\s+/g, ' ').replace(/\.$/, '')}`}.`;
    if (status === 400 && OF_THE_KEY.test(detail))
      return new ProviderOutage(`${message} Check EMBEDDINGS_API_KEY.`, { misconfigured: true });
    const tooLong = (status === 429 ? TOO_LARGE : TOO_LONG).test(quoted);
    if (REFUSALS.includes(status) || ([429, 500].includes(status) && tooLong))
      return new TextsRefused(message, tooLong);
    if (status >= 500 || status === 408 || status === 429)
      return new ProviderOutage(message, { retryAfterMs: retryAfterMs(headers), ofRate: status === 429 });
    return new ProviderOutage(`${message} Check EMBEDDINGS_URL and "model".`, { misconfigured: true });
  }
}
