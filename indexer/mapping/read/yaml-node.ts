import { isAlias, isMap, isScalar, isSeq, LineCounter, parseAllDocuments, visit } from 'yaml';
import type { Alias, Document, Node, YAMLMap } from 'yaml';
import { MappingError, type JsonObject, type Located } from './definition.js';
import { misreadSql } from './misread-sql.js';

const MAX_DEPTH = 100;
const MAX_VALUES = 100_000;

/** A YAML value with its anchors expanded, which knows its line and reports its own mistakes. */
export class YamlNode {
  constructor(
    private readonly file: string,
    readonly line: number,
    /** The key that holds this value, for messages. */
    readonly key: string,
    readonly content: Map<string, YamlNode> | YamlNode[] | { value: unknown; source: string },
    /** Why the value is not the SQL that was written. */
    private readonly misread?: string,
  ) {}

  /** The first value, at any depth, that YAML has changed. */
  firstMisread(): Located | undefined {
    const { content, misread, line } = this;
    if ('source' in content) return misread ? { value: misread, line } : undefined;
    return [...content.values()].map((node) => node.firstMisread()).find(Boolean);
  }

  fail(problem: string): never {
    throw new MappingError(this.file, this.line, this.misread ?? problem);
  }

  get isMap(): boolean {
    return this.content instanceof Map;
  }

  get isEmpty(): boolean {
    return 'value' in this.content && this.content.value === null;
  }

  get isText(): boolean {
    return 'source' in this.content && !this.isEmpty && this.content.source.trim() !== '';
  }

  entries(): Map<string, YamlNode> {
    if (!(this.content instanceof Map)) this.fail(`${this.key} must be a map of "key: value" entries.`);
    return this.content;
  }

  /** As it was typed, so that a column named 2024, 007 or true keeps its name. */
  text(): Located {
    if (!('source' in this.content)) this.fail(`${this.key} has a list or a map where a name belongs. Write the name.`);
    if (!this.isText) this.fail(`${this.key} must be text. Give it a value.`);
    if (this.content.source.includes('\0')) this.fail(`${this.key} holds a NUL character. Remove it.`);
    return { value: this.content.source, line: this.line };
  }

  /** One name, or a list of them. */
  names(): Located<string[]> {
    const names = (Array.isArray(this.content) ? this.content : [this]).map((node) => node.text().value);
    const repeated = names.find((name, at) => names.indexOf(name) !== at);
    if (repeated) this.fail(`${this.key} lists "${repeated}" twice. Remove one.`);
    return { value: names, line: this.line };
  }

  json(): unknown {
    if (Array.isArray(this.content)) return this.content.map((node) => node.json());
    return this.content instanceof Map ? this.object() : this.content.value;
  }

  object(): JsonObject {
    return Object.fromEntries([...this.entries()].map(([key, node]) => [key, node.json()]));
  }
}

const SYNTAX_ADVICE: Record<string, string> = {
  TAB_AS_INDENT: 'Indent with spaces.',
  DUPLICATE_KEY: 'Remove or rename one of the two.',
  RESOURCE_EXHAUSTION: `A mapping may be nested ${MAX_DEPTH} levels deep.`,
};

class Expander {
  private values = 0;
  private readonly targets = new Map<Alias, Node | undefined>();

  constructor(
    private readonly file: string,
    private readonly text: string,
    private readonly lines: LineCounter,
    document: Document,
  ) {
    const anchors = new Map<string, Node>();
    visit(document, {
      Node: (_, node, path) => {
        if (path.length > 2 * MAX_DEPTH) this.tooDeep(this.lineOf(node, 1));
        if (isAlias(node)) this.targets.set(node, anchors.get(node.source));
        else if (node.anchor) anchors.set(node.anchor, node);
      },
    });
  }

  expand(node: unknown, key: string, line: number, depth: number): YamlNode {
    if (depth > MAX_DEPTH) this.tooDeep(line);
    if (++this.values > MAX_VALUES) {
      this.fail(line, `with its aliases expanded, the file passes the limit of ${MAX_VALUES} values. Use fewer.`);
    }
    if (isAlias(node)) {
      const target = this.targets.get(node);
      if (!target) this.fail(line, `no anchor &${node.source} comes before *${node.source}. Define it above.`);
      return this.expand(target, key, line, depth);
    }
    if (isMap(node)) return new YamlNode(this.file, line, key, this.entries(node, line, depth));
    if (isSeq(node)) {
      const items = node.items.map((item) => this.expand(item, key, this.lineOf(item, line), depth + 1));
      return new YamlNode(this.file, line, key, items);
    }
    if (!isScalar(node)) return new YamlNode(this.file, line, key, { value: null, source: '' });
    const misread = misreadSql(node, key.slice(1, -1), this.text, this.indentOf(line));
    return new YamlNode(this.file, line, key, { value: node.value, source: node.source ?? '' }, misread);
  }

  private indentOf(line: number): number {
    const indent = / */y;
    indent.lastIndex = this.lines.lineStarts[line - 1] ?? 0;
    return indent.exec(this.text)?.[0].length ?? 0;
  }

  private entries(map: YAMLMap, mapLine: number, depth: number): Map<string, YamlNode> {
    const entries = new Map<string, YamlNode>();
    for (const pair of map.items) {
      const line = this.lineOf(pair.key, mapLine);
      if (!isScalar(pair.key)) this.fail(line, 'a key must be plain text. Put it in quotes.');
      const name = pair.key.source ?? '';
      const value = this.expand(pair.value, `"${name}"`, line, depth + 1);
      if (name !== '<<') entries.set(name, value);
      else {
        for (const source of Array.isArray(value.content) ? value.content : [value]) {
          for (const [key, inherited] of source.entries()) if (!entries.has(key)) entries.set(key, inherited);
        }
      }
    }
    return entries;
  }

  private lineOf(node: unknown, fallback: number): number {
    const offset = (node as Node | null)?.range?.[0];
    return offset === undefined ? fallback : this.lines.linePos(offset).line;
  }

  private tooDeep(line: number): never {
    this.fail(line, `nested deeper than the limit of ${MAX_DEPTH} levels. Check for an alias inside its own anchor.`);
  }

  private fail(line: number, problem: string): never {
    throw new MappingError(this.file, line, problem);
  }
}

export function parseYaml(file: string, text: string): YamlNode {
  const lines = new LineCounter();
  // YAML takes these for part of a name, so a file pasted from a web page would lose its structure silently.
  const indented = text.replace(/^[ \u00a0]+/gm, (indent) => ' '.repeat(indent.length));
  const [document, second] = parseAllDocuments(indented, { lineCounter: lines, prettyErrors: false }).filter(
    (parsed) => parsed.errors.length > 0 || !isScalar(parsed.contents) || parsed.contents.value !== null,
  );
  if (!document?.contents) throw new MappingError(file, 1, 'the file is empty. A mapping needs "table" and "fields".');
  const [error] = document.errors;
  if (error) {
    const [format, usual] = /\.json$/i.test(file)
      ? ['JSON', 'Check the brackets, commas and quotes.']
      : ['YAML', 'Check the indentation, and put SQL in quotes.'];
    const problem = `not valid ${format}: ${error.message}. ${SYNTAX_ADVICE[error.code] ?? usual}`;
    throw new MappingError(file, lines.linePos(error.pos[0]).line, problem);
  }
  if (second) {
    const { line } = lines.linePos(second.range[0]);
    throw new MappingError(file, line, 'a second YAML document starts here. Give each index its own file.');
  }
  return new Expander(file, indented, lines, document).expand(document.contents, 'a mapping file', 1, 0);
}
