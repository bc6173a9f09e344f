import type { Pooling } from '../mapping/read/definition.js';
import { Failure, Outage } from '../support/errors.js';

export interface EmbeddingsConfig {
  /** Without it, models run on this machine. */
  url?: string;
  apiKey?: string;
  /** Where those are kept. */
  modelCache?: string;
  batchSize: number;
  concurrency: number;
}

export interface Model {
  model: string;
  dimensions?: number;
  /** For a model on this machine. Default: `mean`. */
  pooling?: Pooling;
}

/** Gives a vector for each text, in their order. It throws a `TextsRefused` or a `ProviderOutage`. */
export interface Provider {
  readonly batchSize: number;
  readonly concurrency: number;
  embed(model: Model, texts: string[]): Promise<Float32Array[]>;
  close(): void;
}

/** The fault may be one text's, the request's size, or the model's name. */
export class TextsRefused extends Failure {
  constructor(
    message: string,
    readonly asTooLong = false,
  ) {
    super(message);
  }
}

export class ProviderOutage extends Outage {
  /** What the provider asked for with `Retry-After`. */
  readonly retryAfterMs: number;
  /** It may be a limit on texts in a span of time, which any text meets and a small one passes. */
  readonly ofRate: boolean;

  constructor(message: string, { misconfigured = false, retryAfterMs = 0, ofRate = false } = {}) {
    super('embeddings', message, misconfigured);
    this.retryAfterMs = retryAfterMs;
    this.ofRate = ofRate;
  }
}
