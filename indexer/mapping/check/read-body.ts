import { bare, isName, sqlTokens, type Token } from '../../postgres/sql-tokens.js';

export interface Name {
  schema?: string;
  name: string;
}

/** Which arguments a call gives. */
export interface Given {
  positional: number;
  named: string[];
}

/** What a function's body shows of the things that it uses. The catalog records none of them. */
export interface Shown {
  /** A name is empty if it is computed. */
  tables: Name[];
  calls: (Name & Given)[];
  operators: string[];
  /** A keyword that reads the clock. */
  clock?: string;
  /** One that reads the session, or a literal such as 'today', which keeps the value that it had when it was planned. */
  state?: string;
}

const CLOCK_KEYWORD = /^(current_(date|time|timestamp)|localtime(stamp)?)$/;
const SESSION_KEYWORD = /^(current_(user|role|schema|catalog)|(session_|system_)?user)$/;
const CLOCK_LITERAL = /^[\d\s:[(,]*(now|today|tomorrow|yesterday)[\d\s:\]),]*$/i;
const TIME_TYPE = /\b(date|time|timetz|timestamp|timestamptz|daterange|tsrange|tstzrange)\b/;
const BEGINS_QUERY = ['select', 'perform', 'delete', 'update'];
const ENDS_FROM = /^(where|group|having|window|order|limit|union|intersect|except|into|loop|returning|select|for)$/;

/** The dotted name that begins at a token, and the place after it. */
function nameAt(tokens: Token[], start: number): [Name, number] {
  let end = start;
  while (bare(tokens[end + 1]) === '.' && isName(tokens[end + 2])) end += 2;
  return [{ schema: end > start ? tokens[end - 2]?.value : undefined, name: tokens[end]?.value ?? '' }, end + 1];
}

/** The first token of each item in the brackets that open at `start`, and the place after them. */
function itemsAt(tokens: Token[], start: number): [number[], number] {
  const items = bare(tokens[start + 1]) === ')' ? [] : [start + 1];
  let [at, depth] = [start + 1, 1];
  for (; depth > 0 && at < tokens.length; at++) {
    const symbol = bare(tokens[at]);
    if (symbol === '(' || symbol === '[') depth++;
    if (symbol === ')' || symbol === ']') depth--;
    if (symbol === ',' && depth === 1) items.push(at + 1);
  }
  return [items, at];
}

function isCommonTable(tokens: Token[], at: number): boolean {
  const after = bare(tokens[at + 1]) === '(' ? itemsAt(tokens, at + 1)[1] : at + 1;
  return bare(tokens[after]) === 'as' && ['(', 'not', 'materialized'].includes(bare(tokens[after + 1]));
}

/** A FROM counts only in a query, and so not in `extract(year FROM born)` or IS DISTINCT FROM. */
function tablesIn(tokens: Token[]): Name[] {
  const tables: Name[] = [];
  const levels = [{ isQuery: false, inFrom: false }];
  let expectsTable = false;
  tokens.forEach((token, at) => {
    const word = bare(token);
    const level = levels.at(-1) ?? { isQuery: false, inFrom: false };
    if (expectsTable && (word === 'only' || word === 'lateral')) return;
    if (expectsTable && word === '(') return void levels.push({ isQuery: false, inFrom: true });
    if (expectsTable && word === '%') tables.push({ name: '' });
    if (expectsTable && isName(token)) {
      const [name, after] = nameAt(tokens, at);
      if (bare(tokens[after]) !== '(') tables.push(name);
    }
    if (word === '(' || word === '[') levels.push({ isQuery: false, inFrom: false });
    if ((word === ')' || word === ']') && levels.length > 1) levels.pop();
    if (word === ';') Object.assign(level, { isQuery: false, inFrom: false });
    if (ENDS_FROM.test(word) || word === 'values' || word === 'with') level.inFrom &&= word === 'with' && !expectsTable;
    level.isQuery ||= BEGINS_QUERY.includes(word);
    const beginsFrom = word === 'from' && level.isQuery && bare(tokens[at - 1]) !== 'distinct';
    level.inFrom ||= beginsFrom;
    expectsTable = beginsFrom || word === 'table' || (level.inFrom && (word === 'join' || word === ','));
  });
  if (expectsTable) tables.push({ name: '' });
  const common = tokens.filter((token, at) => isName(token) && isCommonTable(tokens, at)).map(({ value }) => value);
  return tables.filter(({ schema, name }) => schema !== undefined || !common.includes(name));
}

function callsIn(tokens: Token[]): Shown['calls'] {
  return tokens.flatMap((token, at) => {
    if (!isName(token) || ['.', 'as'].includes(bare(tokens[at - 1]))) return [];
    const [name, after] = nameAt(tokens, at);
    if (bare(tokens[after]) !== '(' || isCommonTable(tokens, at)) return [];
    const [items] = itemsAt(tokens, after);
    const named = items.filter((item) => ['=>', ':='].includes(bare(tokens[item + 1])));
    return { ...name, positional: items.length - named.length, named: named.map((item) => tokens[item]?.value ?? '') };
  });
}

/** The function's own types, as SQL spells them. */
interface Signature {
  argumentTypes: string[];
  result: string;
}

function keywordIn(tokens: Token[], keyword: RegExp): string | undefined {
  return tokens.find((token, at) => keyword.test(bare(token)) && !['.', 'as'].includes(bare(tokens[at - 1])))?.text;
}

/** 'today' is only a word in a function that has no times, or that gives it back as text. */
function clockLiteralIn(tokens: Token[], { argumentTypes, result }: Signature): string | undefined {
  const hasTimes = TIME_TYPE.test([...argumentTypes, result, ...tokens.map(bare)].join(' '));
  return tokens.find((token, at) => {
    const before = bare(tokens[at - 1]);
    if (token.kind !== 'string' || !hasTimes || !CLOCK_LITERAL.test(token.value)) return false;
    const castTo = bare(tokens[at + 1]) === '::' ? bare(tokens[at + 2]) : '';
    if (castTo) return TIME_TYPE.test(castTo) || bare(tokens[at + 3]) === '::';
    return TIME_TYPE.test(result) || !['then', 'else', 'return', 'select', '||', ':='].includes(before);
  })?.text;
}

/** What a RAISE reports is no part of the result. */
function withoutMessages(tokens: Token[]): Token[] {
  let isMessage = false;
  return tokens.filter((token) => !(isMessage = bare(token) === 'raise' || (isMessage && bare(token) !== ';')));
}

/** Other languages, and EXECUTE, hold their SQL in strings. */
export function readBody(body: string, language: string, signature: Signature): Shown {
  const tokens = withoutMessages(sqlTokens(body));
  const isSql = language === 'sql' || language === 'plpgsql';
  const runsTexts = !isSql || tokens.some((token) => bare(token) === 'execute');
  const texts = tokens.filter(({ kind }) => runsTexts && (kind === 'string' || (kind === 'quoted' && !isSql)));
  const statements = texts.map(({ value }) => sqlTokens(value));
  const pieces = isSql ? [tokens, ...statements] : statements.filter((some) => some.map(bare).includes('select'));
  return {
    tables: pieces.flatMap(tablesIn),
    calls: pieces.flatMap(callsIn),
    operators: pieces.flat().flatMap(({ kind, value }) => (kind === 'other' ? value : [])),
    clock: pieces.map((piece) => keywordIn(piece, CLOCK_KEYWORD)).find(Boolean),
    state: pieces.map((piece) => keywordIn(piece, SESSION_KEYWORD) ?? clockLiteralIn(piece, signature)).find(Boolean),
  };
}
