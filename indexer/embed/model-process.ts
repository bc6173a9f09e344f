// Runs as a child process, with one model, and answers one request at a time.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import type { Pooling } from '../mapping/read/definition.js';
import { messageOf } from '../support/errors.js';

export interface ModelStart {
  /** The path of `@huggingface/transformers`. */
  runtime: string;
  model: string;
  cache?: string;
}

export interface ModelRequest {
  texts: string[];
  dimensions?: number;
  pooling: Pooling;
}

export type ModelReply = { vectors: Float32Array[] } | { refusal: string } | { unusable: string };

/** A pattern of memory would be planned and kept for each length of input. */
const RUNTIME_OPTIONS = { dtype: 'fp32', session_options: { enableMemPattern: false } };
const RUNTIME_POOLINGS = { mean: 'mean', cls: 'cls', last: 'last_token' } as const;
/** The memory of one pass grows with its texts times the square of the longest, to which the others are padded. */
const TOKENS_A_PASS = 512;

/** The little that is used of the package, which may not be installed. */
interface Extractor {
  (texts: string[], options: { pooling: (typeof RUNTIME_POOLINGS)[Pooling] }): Promise<{ tolist(): number[][] }>;
  tokenizer: { encode(text: string): number[] };
}
interface Runtime {
  env: { cacheDir: string };
  pipeline(task: 'feature-extraction', model: string, options: typeof RUNTIME_OPTIONS): Promise<Extractor>;
}

async function load({ runtime, model, cache }: ModelStart): Promise<Extractor> {
  const transformers = createRequire(import.meta.url)(runtime) as Runtime;
  if (cache) transformers.env.cacheDir = resolve(cache);
  return transformers.pipeline('feature-extraction', existsSync(model) ? resolve(model) : model, RUNTIME_OPTIONS);
}

function normalized(numbers: number[]): Float32Array {
  const length = Math.hypot(...numbers);
  return Float32Array.from(numbers, (number) => number / length);
}

function brief(error: unknown): string {
  return messageOf(error).replace(/\.?(\n[^]*)?$/, '');
}

const loaded = load(JSON.parse(process.argv[2] ?? '') as ModelStart).catch(brief);

function* passes({ tokenizer }: Extractor, texts: string[], pooling: Pooling): Generator<string[]> {
  // The runtime takes the last position, which is padding in all but the longest text.
  const most = pooling === 'last' ? 0 : TOKENS_A_PASS;
  let pass: string[] = [];
  let longest = 0;
  for (const text of texts) {
    const { length } = tokenizer.encode(text);
    if (pass.length > 0 && (pass.length + 1) * Math.max(longest, length) > most) {
      yield pass;
      [pass, longest] = [[], 0];
    }
    pass.push(text);
    longest = Math.max(longest, length);
  }
  yield pass;
}

async function answer({ texts, dimensions, pooling }: ModelRequest): Promise<ModelReply> {
  const extract = await loaded;
  if (typeof extract === 'string') return { unusable: extract };
  try {
    const rows: number[][] = [];
    for (const pass of passes(extract, texts, pooling))
      rows.push(...(await extract(pass, { pooling: RUNTIME_POOLINGS[pooling] })).tolist());
    return { vectors: rows.map((row) => normalized(row.slice(0, dimensions))) };
  } catch (error) {
    return { refusal: brief(error) };
  }
}

process.on('message', (request: ModelRequest) => void answer(request).then((reply) => process.send?.(reply)));
// Ctrl-C reaches the whole process group, and the parent still has jobs to finish.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => undefined);
process.on('disconnect', () => process.kill(process.pid, 'SIGKILL'));
