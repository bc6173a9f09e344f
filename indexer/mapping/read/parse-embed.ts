import type { Entries } from './check-keys.js';
import { POOLINGS, type Embed, type Pooling } from './definition.js';
import type { YamlNode } from './yaml-node.js';

/** The limit of Elasticsearch. */
const MAX_DIMENSIONS = 4096;

function parsePooling(node: YamlNode | undefined): Pooling | undefined {
  return (
    node &&
    (POOLINGS.find((one) => one === node.text().value) ?? node.fail('"pooling" must be "mean", "cls" or "last".'))
  );
}

/** `entries` are a field's, and have been checked for their form. */
export function parseEmbed(name: string, field: YamlNode, entries: Entries): Embed & { line: number } {
  const own = entries.get('embed')?.entries() ?? new Map<string, YamlNode>();
  const count = (key: string): number | undefined => (own.has(key) ? Number(own.get(key)?.text().value) : undefined);
  const from = own.get('from')?.names().value ?? [];
  if (from.length === 0) field.fail('"from" is empty. Name the fields whose text is embedded.');
  const dimensions = count('dimensions');
  if (dimensions && dimensions > MAX_DIMENSIONS) field.fail(`"dimensions" may be ${MAX_DIMENSIONS} at most.`);
  return {
    name,
    line: field.line,
    from,
    model: own.get('model')?.text().value ?? '',
    dimensions,
    prefix: own.get('prefix')?.text().value,
    queryPrefix: own.get('queryPrefix')?.text().value,
    chunk: count('chunk'),
    pooling: parsePooling(own.get('pooling')),
    mapping: entries.get('mapping')?.object(),
  };
}
