import { fork, type ChildProcess } from 'node:child_process';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { UsageError } from '../support/errors.js';
import type { ModelReply, ModelRequest, ModelStart } from './model-process.js';
import { ProviderOutage, TextsRefused, type EmbeddingsConfig, type Model, type Provider } from './provider.js';

const PACKAGE = '@huggingface/transformers';
/** Larger batches make a live change wait longer behind a load. */
const LARGEST_BATCH = 16;
/** A download that failed is not tried at once again. */
const RELOAD_MS = 5000;

/** Beside aftercommit, or in the project that a globally installed one runs in. */
export function findRuntime(): string {
  for (const from of [import.meta.url, resolve('package.json')]) {
    try {
      return createRequire(from).resolve(PACKAGE);
    } catch {
      continue;
    }
  }
  throw new UsageError(
    `"embed" needs a provider. Set EMBEDDINGS_URL, or run the model here: ONNXRUNTIME_NODE_INSTALL=skip npm install ${PACKAGE}`,
  );
}

/** Runs each model in a child process: its native code can then neither stall nor crash this one. */
export class LocalProvider implements Provider {
  readonly batchSize: number;
  /** One batch takes every core. */
  readonly concurrency = 1;
  private readonly children = new Map<string, ChildProcess>();
  private closed = false;

  constructor(private readonly config: EmbeddingsConfig) {
    this.batchSize = Math.min(config.batchSize, LARGEST_BATCH);
  }

  async embed({ model, dimensions, pooling = 'mean' }: Model, texts: string[]): Promise<Float32Array[]> {
    const child = this.childFor(model);
    const reply = await new Promise<ModelReply>((done) => {
      const settle = (one: ModelReply): void => {
        child.off('message', settle).off('exit', onExit).off('error', onExit);
        done(one);
      };
      const onExit = (): void => settle({ unusable: `its process ended (${child.signalCode ?? child.exitCode})` });
      child.on('message', settle).on('exit', onExit).on('error', onExit);
      child.send({ texts, dimensions, pooling } satisfies ModelRequest);
    });
    if ('vectors' in reply) return reply.vectors;
    if ('refusal' in reply) throw new TextsRefused(`The model "${model}" failed: ${reply.refusal}.`);
    child.kill('SIGKILL');
    this.children.delete(model);
    const fix = 'Check "model", and that this machine can download it; or name a folder that holds it.';
    throw new ProviderOutage(`Cannot run the model "${model}": ${reply.unusable}. ${fix}`, { retryAfterMs: RELOAD_MS });
  }

  close(): void {
    this.closed = true;
    for (const child of this.children.values()) child.kill('SIGKILL');
  }

  private childFor(model: string): ChildProcess {
    const known = this.children.get(model);
    if (known?.connected) return known;
    if (this.closed) throw new ProviderOutage('This process is stopping.');
    let start: ModelStart;
    try {
      start = { runtime: findRuntime(), model, cache: this.config.modelCache };
    } catch (error) {
      throw error instanceof UsageError ? new ProviderOutage(error.message, { misconfigured: true }) : error;
    }
    const child = fork(new URL('./model-process.js', import.meta.url), [JSON.stringify(start)], {
      serialization: 'advanced',
      execArgv: [],
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    // Whoever waits for an answer hears of it.
    child.on('error', () => undefined);
    this.children.set(model, child);
    return child;
  }
}
