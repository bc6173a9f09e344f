// Which of a schema's rules PGSync really applies. Where two meet, it drops one with no word.
import type { YamlNode } from '../../mapping/read/yaml-node.js';
import type { Entries, PgsyncNode, Note } from './node.js';

export function rulesOf(transform: Entries, kind: string): Entries {
  return transform.get(kind)?.entries() ?? new Map<string, YamlNode>();
}

export function hasRules(node: PgsyncNode, kind: string): boolean {
  return rulesOf(node.transform, kind).size > 0 || node.children.some((child) => hasRules(child, kind));
}

/** A parent may hold a child's rules under its label. They count only if there are none further down. */
export function transformOf(child: PgsyncNode, parent: Entries): Entries {
  const inherited = ['rename', 'replace'].flatMap((kind): [string, YamlNode][] => {
    const rules = rulesOf(parent, kind).get(child.label);
    return rules?.isMap && !hasRules(child, kind) ? [[kind, rules]] : [];
  });
  return new Map([...child.transform, ...inherited]);
}

/** The name of a column or a child once its node's "rename" is applied. */
export function renamed(name: string, node: PgsyncNode, transform = node.transform): string {
  const rule = rulesOf(transform, 'rename').get(name);
  const isOverridden = node.children.some((child) => child.label === name && hasRules(child, 'rename'));
  return rule && !rule.isMap && !isOverridden ? rule.text().value : name;
}

/** Takes out the nodes' mappings that never reached PGSync's index. `reason` says why none from here down did. */
export function dropUnusedMappings(node: PgsyncNode, note: Note, reason?: string): void {
  const own = node.transform.get('mapping');
  if (own && reason) {
    note(own, `this "mapping" is left out, as PGSync ignores it ${reason}. To have it, put it on the fields.`);
    node.transform.delete('mapping');
  }
  for (const child of node.children) {
    const { label } = child;
    const isMappedAbove = rulesOf(node.transform, 'mapping').has(label) && `beside its parent's for "${label}"`;
    const isRenamed = renamed(label, node) !== label && `once "${label}" is renamed`;
    dropUnusedMappings(child, note, reason ?? (isMappedAbove || isRenamed || undefined));
  }
}
