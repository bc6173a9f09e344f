/** A piece of SQL. `value` is a name as the catalog has it, a string without its quotes, or else the text. */
export interface Token {
  kind: 'word' | 'quoted' | 'string' | 'other';
  text: string;
  value: string;
  /** Where it begins. */
  at: number;
}

const TOKEN = new RegExp(
  [
    /(?<comment>--[^\n]*|\/\*.*?(?:\*\/|$))/,
    /[eE]'(?<escaped>(?:[^'\\]|\\.|'')*)'/,
    /'(?<string>[^']*(?:''[^']*)*)'/,
    /\$(?<tag>(?:[A-Za-z_]\w*)?)\$(?<dollar>.*?)\$\k<tag>\$/,
    /"(?<quoted>[^"]*(?:""[^"]*)*)"/,
    /(?<word>[A-Za-z_\u0080-\uffff][\w$\u0080-\uffff]*)/,
    /\$?\d+|::|:=|(?:(?!--|\/\*)[-+*/<>=~!@#%^&|`?])+|\S/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'gs',
);

/** Without the comments. Unlike the parser, it takes any text, such as PL/pgSQL or half a statement, and costs no memory to load. */
export function sqlTokens(sql: string): Token[] {
  return [...sql.matchAll(TOKEN)].flatMap(({ 0: text, index: at, groups = {} }): Token[] => {
    const { comment, escaped, string = escaped, dollar, quoted, word } = groups;
    if (comment) return [];
    if (word) return [{ kind: 'word', text, at, value: word.replace(/[A-Z]/g, (letter) => letter.toLowerCase()) }];
    if (quoted !== undefined) return [{ kind: 'quoted', text, at, value: quoted.replaceAll('""', '"') }];
    const content = dollar ?? string?.replaceAll("''", "'");
    return [{ kind: content === undefined ? 'other' : 'string', text, at, value: content ?? text }];
  });
}

export function isName(token: Token | undefined): token is Token & { kind: 'word' | 'quoted' } {
  return token?.kind === 'word' || token?.kind === 'quoted';
}

/** A keyword or a symbol. It is empty for what stands in quotes, which never means one. */
export function bare(token: Token | undefined): string {
  return token?.kind === 'word' || token?.kind === 'other' ? token.value : '';
}
