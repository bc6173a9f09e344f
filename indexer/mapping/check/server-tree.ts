type Part = string | TreeNode | Part[];

const TYPE_FIELDS = [
  ...['vartype', 'consttype', 'paramtype', 'funcresulttype', 'opresulttype', 'aggtype', 'wintype', 'resulttype'],
  ...['casetype', 'coalescetype', 'minmaxtype', 'array_typeid', 'row_typeid', 'refrestype', 'typeId', 'typid'],
];
const CALL_FIELDS = ['funcid', 'opfuncid', 'aggfnoid', 'winfnoid'];

function flat(parts: Part[]): (string | TreeNode)[] {
  return parts.flatMap((part) => (Array.isArray(part) ? flat(part) : part));
}

/** A node of the server's parse tree, in which each name is resolved and each value has its type. */
export class TreeNode {
  readonly fields = new Map<string, Part[]>();

  constructor(readonly kind: string) {}

  words(field: string): string[] {
    return flat(this.fields.get(field) ?? []).filter((part) => typeof part === 'string');
  }

  word(field: string): string {
    return this.words(field)[0] ?? '';
  }

  number(field: string): number {
    return Number(this.word(field));
  }

  /** Those under one field, or under all. */
  nodes(field?: string): TreeNode[] {
    const parts = field ? (this.fields.get(field) ?? []) : [...this.fields.values()];
    return flat(parts).filter((part) => part instanceof TreeNode);
  }

  /** The item at a place of a list that may have gaps. Places count from 1. */
  item(field: string, place: number): TreeNode | undefined {
    const found = flat(this.fields.get(field) ?? [])[place - 1];
    return found instanceof TreeNode ? found : undefined;
  }

  *all(): Generator<TreeNode> {
    const pending: TreeNode[] = [this];
    for (let node = pending.pop(); node; node = pending.pop()) {
      yield node;
      for (const child of node.nodes()) pending.push(child);
    }
  }

  /** The id of its value's type, or 0 if the node does not say. */
  get type(): number {
    if (this.kind === 'SQLVALUEFUNCTION') return this.number('type');
    return this.number(TYPE_FIELDS.find((field) => this.fields.has(field)) ?? '');
  }

  /** The id of the function that it calls, also as an operator or an aggregate, or 0. */
  get callee(): number {
    return this.number(CALL_FIELDS.find((field) => this.fields.has(field)) ?? '');
  }

  /** Of a query, its columns. Of a call, its arguments. Without what is only there to be sorted by. */
  values(field: 'targetList' | 'args'): TreeNode[] {
    return this.nodes(field).flatMap((node) => {
      if (node.kind !== 'TARGETENTRY') return [node];
      return node.word('resjunk') === 'true' ? [] : node.nodes('expr');
    });
  }

  /** Of a constant, its value as the server holds it. */
  get bytes(): Buffer {
    return Buffer.from(this.words('constvalue').slice(2, -1).map(Number));
  }

  /** The texts in a constant of text, or of an array of them. */
  get texts(): string[] {
    const content = this.bytes.toString('utf8', 4);
    if (!/^10(09|15)$/.test(String(this.type))) return [content];
    // Each element begins with its length, in four bytes that are aligned.
    const texts: string[] = [];
    const { bytes } = this;
    for (let at = 24; at + 4 <= bytes.length;) {
      const length = Math.max(4, bytes.readUInt32LE(at) >> 2);
      texts.push(bytes.toString('utf8', at + 4, at + length));
      at += 4 * Math.ceil(length / 4);
    }
    return texts;
  }
}

export function parseTree(text: string): TreeNode {
  const top: Part[] = [];
  const open: { node?: TreeNode; parts: Part[] }[] = [{ parts: top }];
  for (const [token, kind] of text.matchAll(/\{(\w+)|[()}]|(?:\\.|[^ (){}\\])+/gs)) {
    const around = open.at(-1) ?? { parts: top };
    if (token === ')' || token === '}') open.pop();
    else if (kind) {
      const node = new TreeNode(kind);
      around.parts.push(node);
      open.push({ node, parts: [] });
    } else if (token === '(') {
      const parts: Part[] = [];
      around.parts.push(parts);
      open.push({ parts });
    } else if (around.node && token.startsWith(':') && (around.parts.length > 0 || around.node.fields.size === 0)) {
      around.parts = [];
      around.node.fields.set(token.slice(1), around.parts);
    } else around.parts.push(token.replace(/^"(.*)"$/s, '$1').replace(/\\(.)/gs, '$1'));
  }
  return top[0] instanceof TreeNode ? top[0] : new TreeNode('');
}
