import { stringify } from 'lossless-json';
import type { Explanation } from '../../client/types.js';
import { explain, isWrong } from '../../explain/explain.js';
import { requireState } from '../../state/migrations.js';
import type { Action } from '../invocation.js';
import { printLines, printRaw } from '../output.js';

const WIDEST = 60;

/** Of two long values, the part around their first difference. */
function excerpts(values: unknown[]): string[] {
  const [first = '', second = ''] = values.map((value) => stringify(value) ?? '(absent)');
  let same = 0;
  while (same < first.length && first[same] === second[same]) same++;
  const from = same > WIDEST / 2 && Math.max(first.length, second.length) > WIDEST ? same - WIDEST / 4 : 0;
  return [first, second].map(
    (text) => `${from > 0 ? '…' : ''}${text.slice(from, from + WIDEST)}${text.length > from + WIDEST ? '…' : ''}`,
  );
}

function sideBySide(fields: Explanation['fields']): string[] {
  const rows = [
    ['field', 'database', 'index'],
    ...fields.map(({ field, database, index }) => [field, ...excerpts([database, index])]),
  ];
  const widthOf = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows.map((row) => `  ${row.map((cell, column) => cell.padEnd(widthOf(column))).join('  ')}`.trimEnd());
}

export const action: Action = async (invocation) => {
  const [name = '', given = ''] = invocation.args;
  const runtime = await invocation.runtime();
  await requireState(runtime.store);
  const explanation = await explain(runtime, name, given);
  const { index, id, verdict, message, fields } = explanation;
  if (invocation.flags.json) printRaw(stringify(explanation, undefined, 2) ?? '');
  else
    printLines(
      `${index} ${id}: ${verdict}`,
      ...message.split('\n'),
      ...(fields.length > 0 ? ['', ...sideBySide(fields)] : []),
    );
  return isWrong(explanation) ? 1 : 0;
};
