import { defaultProvider } from '@aws-sdk/credential-provider-node';
import { Hash } from '@smithy/hash-node';
import { SignatureV4 } from '@smithy/signature-v4';
import { messageOf, Outage } from '../../support/errors.js';
import { keepSecret } from '../../support/secrets.js';

/** Signs requests to Amazon OpenSearch Service. The SDK finds the credentials, and renews them before they expire. */
export class AwsSigner {
  private provider = defaultProvider();
  private readonly signature: SignatureV4;

  constructor(region: string) {
    const credentials = () => this.credentials();
    this.signature = new SignatureV4({ service: 'es', region, credentials, sha256: Hash.bind(null, 'sha256') });
  }

  /** The headers to add. */
  async sign(method: string, url: URL, body: unknown): Promise<Record<string, string>> {
    const { protocol, hostname, host, pathname: path } = url;
    const query = Object.fromEntries(url.searchParams);
    return (await this.signature.sign({ method, protocol, hostname, path, query, headers: { host }, body })).headers;
  }

  /** For keys that name no expiry, such as those in a file that an agent rewrites. */
  forgetCredentials(): void {
    this.provider = defaultProvider({ ignoreCache: true });
  }

  private async credentials(): ReturnType<typeof this.provider> {
    try {
      const credentials = await this.provider();
      // Amazon's answer to a wrong signature quotes the token.
      for (const secret of [credentials.secretAccessKey, credentials.sessionToken]) keepSecret(secret);
      return credentials;
    } catch (cause) {
      const message =
        `ELASTICSEARCH_AWS_REGION is set, but there are no AWS credentials: ${messageOf(cause).replace(/\.$/, '')}. ` +
        'Give the process a role, or set AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.';
      throw new Outage('search', message, true, { cause });
    }
  }
}
