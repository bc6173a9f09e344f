import type { Node, ParseResult, ScanToken, SelectStmt } from 'libpg-query';
import { canonicalJson, isRecord } from '../../support/collections.js';

/** SQL that cannot be followed. `at` is a byte offset in the statement. */
export class SqlRefusal extends Error {
  constructor(
    message: string,
    readonly at?: number,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** PostgreSQL's own grammar. It resolves no names. */
export interface Syntax {
  select(sql: string): SelectStmt;
  isSelect(sql: string): boolean;
  tokens(sql: string): ScanToken[];
  /** Undefined if the text would not be read back as the same statement. */
  write(select: SelectStmt): string | undefined;
}

/** The kind of a keyword that may also be any name. */
const UNRESERVED = 1;

const PLACE = /(^|_)(location|list_start|list_end)$/;

export function withoutPlaces(part: unknown): unknown {
  if (Array.isArray(part)) return part.map(withoutPlaces);
  if (!isRecord(part)) return part;
  const content = Object.entries(part).filter(([key]) => !PLACE.test(key));
  return Object.fromEntries(content.map(([key, value]) => [key, withoutPlaces(value)]));
}

export function sameTree(a: unknown, b: unknown): boolean {
  return canonicalJson(withoutPlaces(a)) === canonicalJson(withoutPlaces(b));
}

/** The deparser leaves out the schema of some built-in types, which are found first anyway. */
function withBareTypes(select: SelectStmt): unknown {
  return JSON.parse(JSON.stringify(select), (key, value: unknown) =>
    key === 'names' && Array.isArray(value) && wordsOf(value as Node[])[0] === 'pg_catalog' ? value.slice(1) : value,
  );
}

/** Stands for a word's first two letters, in as many bytes, so that it is no keyword and all places stay. */
const DISGUISE = 'ǂ';

/**
 * The parser is 3 MB of WebAssembly, so only a process that compiles SQL over several tables loads it. It may be newer
 * than the server, to which a word that is not among its `keywords` is a name.
 */
export async function loadSyntax(keywords: Set<string>): Promise<Syntax> {
  const [parser, { deparseSync }] = await Promise.all([import('libpg-query'), import('pgsql-deparser')]);
  await parser.loadModule();

  function read<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw new SqlRefusal(`cannot be read: ${(error as Error).message}.`, undefined, { cause: error });
    }
  }

  function parse(sql: string): ParseResult {
    const isName = ({ text, keywordKind }: ScanToken): boolean =>
      keywordKind > UNRESERVED && !keywords.has(text.toLowerCase());
    const names = tokensOrNone(sql).filter(isName);
    if (names.length === 0) return parser.parseSync(sql);
    const bytes = Buffer.from(sql);
    for (const { start } of names) bytes.write(DISGUISE, start);
    const words = new Map(names.map(({ text }) => [DISGUISE + text.slice(2).toLowerCase(), text.toLowerCase()]));
    const tree = JSON.stringify(parser.parseSync(bytes.toString()));
    return JSON.parse(tree, (_, value: unknown) => words.get(value as string) ?? value) as ParseResult;
  }

  function tokensOrNone(sql: string): ScanToken[] {
    try {
      return parser.scanSync(sql).tokens;
    } catch {
      // The parser has the better words for it.
      return [];
    }
  }

  function select(sql: string): SelectStmt {
    const { stmts = [] } = read(() => parse(sql));
    const statement = stmts.length === 1 ? stmts[0]?.stmt : undefined;
    if (statement && 'SelectStmt' in statement) return statement.SelectStmt;
    throw new SqlRefusal('must be one SELECT.');
  }

  function isSelect(sql: string): boolean {
    try {
      select(sql);
      return true;
    } catch (error) {
      if (error instanceof SqlRefusal) return false;
      throw error;
    }
  }

  function write(statement: SelectStmt): string | undefined {
    try {
      const sql = deparseSync({ SelectStmt: statement }, { pretty: false });
      return sameTree(withBareTypes(select(sql)), withBareTypes(statement)) ? sql : undefined;
    } catch {
      // The deparser knows less than the parser. What it cannot write is not used as a condition.
      return undefined;
    }
  }

  return { select, isSelect, write, tokens: (sql) => read(() => parser.scanSync(sql).tokens) };
}

export function selectOf(parts: SelectStmt): SelectStmt {
  return { ...parts, limitOption: 'LIMIT_OPTION_DEFAULT', op: 'SETOP_NONE' };
}

/** The words of a dotted name. A star is undefined. */
export function wordsOf(nodes: Node[] = []): (string | undefined)[] {
  return nodes.map((node) => ('String' in node ? node.String.sval : undefined));
}

export function lastWord(nodes: Node[] | undefined): string {
  return wordsOf(nodes).at(-1) ?? '';
}

/** Every object in a tree, with its depth. It does not recurse, as it is what finds a tree too deep. */
export function* partsOf(tree: unknown): Generator<[part: Record<string, unknown>, depth: number]> {
  const pending: [unknown, number][] = [[tree, 0]];
  for (let next = pending.pop(); next; next = pending.pop()) {
    const [part, depth] = next;
    if (typeof part !== 'object' || part === null) continue;
    if (isRecord(part)) yield [part, depth];
    for (const child of Object.values(part)) pending.push([child, depth + 1]);
  }
}

export function hasSubquery(node: Node): boolean {
  return [...partsOf(node)].some(([part]) => 'SelectStmt' in part);
}

/** A copy of a tree in which `replace` has had the first word on every node. */
export function rewritten<T>(tree: T, replace: (node: Node) => Node | undefined): T {
  if (Array.isArray(tree)) return tree.map((item: unknown) => rewritten(item, replace)) as T;
  if (!isRecord(tree)) return tree;
  const replacement = replace(tree as unknown as Node);
  if (replacement) return replacement as T;
  return Object.fromEntries(Object.entries(tree).map(([key, value]) => [key, rewritten(value, replace)])) as T;
}
