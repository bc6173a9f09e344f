import type { Field } from '../../mapping/plan/plan.js';
import type { PgsyncNode, Note } from './node.js';
import { renamed } from './rules.js';

/** Names the relations whose shape, which only the catalog shows, is not the one that the schema gives them. */
export function noteShapes(node: PgsyncNode, fields: Field[], note: Note): void {
  for (const { name, relation, value } of fields) {
    const child = node.children.find(({ label }) => renamed(label, node) === name);
    if (!child || !relation || value.kind === 'aggregate') continue;
    if (relation.many !== child.many) {
      const shape = relation.many
        ? 'an array, as its join can match several rows. A unique index on the joined columns makes it one value.'
        : 'one value and not an array, as the columns joined to are unique.';
      note(child.source, `"${name}" becomes ${shape}`);
    }
    if (value.kind === 'object') noteShapes(child, value.fields, note);
  }
}
