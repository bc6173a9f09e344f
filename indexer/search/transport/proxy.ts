import { BlockList, isIP } from 'node:net';
import { parseServerUrl } from '../../support/server-url.js';

export interface Proxy {
  /** With its credentials. */
  url: string;
  label: string;
}

function unbracketed(host: string): string {
  return host.replace(/^\[|\]$/g, '');
}

function inSubnet(address: string, subnet: string): boolean {
  const [network = '', bits] = subnet.split('/');
  const version = isIP(address);
  const widest = version === 4 ? 32 : 128;
  const length = Number(bits ?? widest);
  if (isIP(network) !== version || !Number.isInteger(length) || length < 0 || length > widest) return false;
  const family = version === 4 ? 'ipv4' : 'ipv6';
  const list = new BlockList();
  list.addSubnet(network, length, family);
  return list.check(address, family);
}

/** An entry of NO_PROXY is `*`, a domain with all below it, an address or a subnet; with or without a port. */
function excepts(entry: string, node: URL): boolean {
  if (entry === '*') return true;
  const [, name = entry, port] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? [];
  if (port && port !== (node.port || '443')) return false;
  const host = unbracketed(node.hostname);
  if (isIP(host)) return inSubnet(host, unbracketed(name));
  return `.${host}`.endsWith(`.${name.replace(/^\*?\./, '')}`);
}

/** The proxy for a node, by curl's rules: it is for HTTPS alone, and a lower-case variable wins. */
export function proxyFor(node: URL, env: NodeJS.ProcessEnv): Proxy | undefined {
  const text = (env.https_proxy || env.HTTPS_PROXY)?.trim();
  const exceptions = (env.no_proxy || env.NO_PROXY)?.toLowerCase().match(/[^\s,]+/g) ?? [];
  if (!text || node.protocol !== 'https:' || exceptions.some((entry) => excepts(entry, node))) return undefined;

  const withScheme = text.includes('://') ? text : `http://${text}`;
  const example = 'http://user:password@host:3128';
  const { url, username = '', password = '' } = parseServerUrl('HTTPS_PROXY', withScheme, example, ['http', 'https']);
  const label = url.origin;
  url.username = encodeURIComponent(username);
  url.password = encodeURIComponent(password);
  return { url: url.href, label };
}
