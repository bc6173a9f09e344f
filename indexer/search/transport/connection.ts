import type * as Elasticsearch from '@elastic/elasticsearch';
import { requirePackage } from '../../support/require.js';
import type { AwsSigner } from './aws-signer.js';
import type { SearchConfig } from '../config.js';
import { proxyFor } from './proxy.js';

const { errors, HttpConnection } = requirePackage('@elastic/elasticsearch') as typeof Elasticsearch;

type Options = ConstructorParameters<typeof HttpConnection>[0];
type Params = Elasticsearch.ConnectionRequestParams;
type RequestOptions = Elasticsearch.ConnectionRequestOptions;
type Response = Elasticsearch.ConnectionRequestResponse;

const FORBIDDEN = 403;

/** The client's connection to one node: through a proxy if the environment says so, and signed if the settings do. */
export function connectionClass({ awsRegion }: SearchConfig): typeof HttpConnection {
  let signer: Promise<AwsSigner> | undefined;

  return class extends HttpConnection {
    private readonly proxyLabel: string | undefined;

    constructor(options: Options) {
      const proxy = proxyFor(options.url, process.env);
      super({ ...options, proxy: proxy?.url });
      this.proxyLabel = proxy?.label;
    }

    // The base class has a second form, for streams, which is never asked for.
    override async request(params: Params, options: RequestOptions): Promise<never> {
      try {
        const sent = awsRegion ? this.sendSigned(awsRegion, params, options) : super.request(params, options);
        return (await sent) as never;
      } catch (error) {
        if (this.proxyLabel && error instanceof errors.ConnectionError) {
          error.message = `through HTTPS_PROXY (${this.proxyLabel}): ${error.message}`;
        }
        throw error;
      }
    }

    private async sendSigned(region: string, params: Params, options: RequestOptions): Promise<Response> {
      // Loaded on demand: the SDK takes a noticeable part of a start.
      signer ??= import('./aws-signer.js').then(({ AwsSigner }) => new AwsSigner(region));
      const aws = await signer;
      const url = new URL(this.buildRequestObject(params, options).path ?? '/', this.url);
      const headers = { ...params.headers, ...(await aws.sign(params.method, url, params.body)) };
      const response = await super.request({ ...params, headers }, options);
      if (response.statusCode === FORBIDDEN) aws.forgetCredentials();
      return response;
    }
  };
}
