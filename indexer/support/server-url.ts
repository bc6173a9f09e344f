import { UsageError } from './errors.js';
import { keepSecret } from './secrets.js';

export interface ServerUrl {
  /** Without credentials, so it is safe to print. */
  url: URL;
  username?: string;
  password?: string;
}

export function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    // A bare "%" shows that the text was not encoded.
    return text;
  }
}

/** Parses a URL whose password may hold `@`, `#`, `/`, `?` or `%` as typed. The text never appears in an error. */
export function parseServerUrl(variable: string, text: string, example: string, schemes: string[]): ServerUrl {
  const invalid = new UsageError(`${variable} is not a valid URL. Write it as ${example}.`);
  const [, scheme = '', rest = ''] = /^([a-z]+):\/\/(.*)$/is.exec(text.trim()) ?? [];
  if (!schemes.includes(scheme.toLowerCase())) throw invalid;
  const query = rest.search(/\?[a-z_]+=/);
  const at = rest.lastIndexOf('@', query < 0 ? Infinity : query);
  const [username, ...passwordParts] = at < 0 ? [] : rest.slice(0, at).split(':');
  const password = percentDecoded(passwordParts.join(':'));
  keepSecret(password);
  const address = `${scheme}://${rest.slice(at + 1)}`;
  if (!URL.canParse(address)) throw invalid;
  return {
    url: new URL(address),
    username: username ? percentDecoded(username) : undefined,
    password: password || undefined,
  };
}
