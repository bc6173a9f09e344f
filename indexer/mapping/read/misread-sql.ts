import { parse, type Scalar } from 'yaml';
import { bare, sqlTokens } from '../../postgres/sql-tokens.js';

const SQL_KEYS = ['sql', 'where', 'on', 'orderBy', 'aggregate', 'query'];

/** An operator with a literal behind it is no remark, whatever key it follows. */
const OPERATOR_AND_LITERAL = /^#(>>?|-|=)\s*(['"(]|array\s*\[|\$\w*\$|[\w.]+\s*(\(|::))/i;
/** Behind SQL, any operand will do. A row of dashes is a remark. */
const OPERATOR = /^#(>>?|-|=)(?![-=>#])/;
/** PostgreSQL's XOR. */
const XOR = /^#\s+(\d+|[bx]'\w+')\s*$/i;
/** YAML makes control characters and odd spaces of these, where a pattern or LIKE meant the backslash. */
const ESCAPE = /(?<!\\)(?:\\\\)*(\\[_abeNLP])/;

function inBlock(key: string): string {
  return `Write "${key}: |", and the SQL indented on the lines below it.`;
}

/** The comment on the scalar's last line, and those that are indented below it as its continuation would be. */
function commentsAfter(text: string, end: number, keyColumn: number): { beside?: string; below: string[] } {
  const after = /([ \t]*#.*)?[ \t]*((?:\n[ \t]*(?:#.*)?)*)/y;
  after.lastIndex = text[end - 1] === '\n' ? end - 1 : end;
  const [, beside, lines = ''] = after.exec(text) ?? [];
  const below = lines.split('\n').filter((line) => line.indexOf('#') > keyColumn);
  return { beside: beside?.trim(), below: below.map((line) => line.trim()) };
}

function cutOff(scalar: Scalar, key: string, text: string, keyColumn: number): string | undefined {
  const { beside, below } = commentsAfter(text, scalar.range?.[1] ?? 0, keyColumn);
  const isOpenSql = SQL_KEYS.includes(key) && scalar.type === 'PLAIN';
  if (beside && isOpenSql) {
    const endsInString = sqlTokens(scalar.source ?? '').some((token) => bare(token) === "'");
    if (endsInString || OPERATOR.test(beside) || (key === 'sql' && XOR.test(beside))) return beside;
  }
  return [beside ?? '', ...below].find((comment) => OPERATOR_AND_LITERAL.test(comment));
}

/** The value as it would be if YAML joined no lines. */
function unfolded({ type, source = '' }: Scalar, written: string): string {
  if (type === 'BLOCK_LITERAL' || !written.includes('\n')) return source;
  if (type === 'BLOCK_FOLDED') return written.slice(written.indexOf('\n'));
  return type === 'PLAIN' ? written : String(parse(written.replaceAll('\n', '\n\n')));
}

/** How YAML has made other SQL of a value than its author wrote, if it has. `text` is the whole file. */
export function misreadSql(scalar: Scalar, key: string, text: string, keyColumn: number): string | undefined {
  const isSql = SQL_KEYS.includes(key);
  const lost = cutOff(scalar, key, text, keyColumn);
  if (lost) {
    const fix = isSql ? inBlock(key) : `An expression goes under "sql". ${inBlock('sql')}`;
    return `YAML takes "${lost}" for a comment, and leaves it out. ${fix} If it is a comment, begin it with "# " and a word.`;
  }
  if (!isSql) return undefined;
  if (scalar.tag && scalar.tag !== 'tag:yaml.org,2002:str')
    return `YAML takes the "!" that begins "${key}" for a tag, and leaves it out. SQL spells it NOT.`;
  const written = text.slice(scalar.range?.[0], scalar.range?.[1]);
  const escape = scalar.type === 'QUOTE_DOUBLE' ? ESCAPE.exec(written)?.[1] : undefined;
  if (escape) return `in double quotes, "${escape}" is a special character. Write "\\${escape}".`;
  if (!written.includes('--')) return undefined;
  const isSwallowed = sqlTokens(unfolded(scalar, written)).length > sqlTokens(scalar.source ?? '').length;
  return isSwallowed
    ? `YAML joins the lines of "${key}", so its "--" comment swallows the SQL after it. ${inBlock(key)}`
    : undefined;
}
