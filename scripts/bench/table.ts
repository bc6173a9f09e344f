export function whole(value = NaN): string {
  return Math.round(value).toLocaleString('en-US');
}

/** Markdown, ready for the docs. */
export function table(header: string[], rows: string[][]): string {
  const line = (cells: string[]): string => `| ${cells.join(' | ')} |`;
  return [line(header), `|${'---|'.repeat(header.length)}`, ...rows.map(line)].join('\n');
}
