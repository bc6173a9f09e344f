import type { ScanToken } from 'libpg-query';
import { quoted, tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { interleaved, type Hop, type Template } from '../plan/plan.js';
import type { Located, RelationDefinition } from '../read/definition.js';
import { looseCollation, type Table } from './catalog.js';
import type { Checker } from './checker.js';
import { joinChoices, joinText, namesakeOf, whyNoJoin, type JoinColumns } from './infer-join.js';
import { checkSize } from './query-reader.js';
import type { TableUse } from './table-use.js';

type Given = Pick<RelationDefinition, 'table' | 'join' | 'on'>;
type Link = Pick<Hop, 'join' | 'on'>;

function identifierOf({ text }: ScanToken): string {
  if (text.startsWith('"')) return text.slice(1, -1).replaceAll('""', '"');
  return text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/** Cuts a condition at each `above.column`. */
function templateOf(sql: string, all: ScanToken[]): Template {
  const bytes = Buffer.from(sql);
  const tokens = all.filter(({ text }) => !/^(--|\/\*)/.test(text));
  const template: Template = { texts: [], columns: [] };
  let from = 0;
  tokens.forEach((token, at) => {
    const [before, dot, column] = [tokens[at - 1], tokens[at + 1], tokens[at + 2]];
    if (identifierOf(token) !== 'above' || before?.text === '.' || dot?.text !== '.' || !column) return;
    template.texts.push(bytes.toString('utf8', from, token.start));
    template.columns.push(identifierOf(column));
    from = column.end;
  });
  template.texts.push(bytes.toString('utf8', from));
  return template;
}

async function compileOn(checker: Checker, above: TableUse, here: TableUse, { value, line }: Located): Promise<Link> {
  const syntax = await checker.reader.syntax();
  const on = await checker.within({ value, line, key: 'on' }, () => {
    checkSize(value);
    return templateOf(value, syntax.tokens(value));
  });
  const columns = unique(on.columns).map((name) => above.column({ value: name, line }).name);
  const exported = columns.map((name, at) => `${quoted(name)} AS "#${at}"`).join(', ');
  const sql = interleaved(
    on.texts,
    on.columns.map((name) => `"#above"."#${columns.indexOf(name)}"`),
  ).join('');
  await checker.snippet(here, 'on', { value: sql, line }, `(SELECT ${exported} FROM ${above.sql}) "#above"`);
  checker.passages.push(...on.texts.map((text) => ({ value: text, line, key: 'on' })));
  checker.needsWays = true;
  return { join: [], on };
}

function inferJoin(checker: Checker, above: TableUse, here: TableUse, line: number, earlier?: Hop): JoinColumns {
  if (earlier) return earlier.join.map((pair) => [pair.above, pair.here.name]);
  const choices = joinChoices(above.table, here.table);
  return choices.length === 1 && choices[0]
    ? choices[0]
    : checker.fail(line, whyNoJoin(above.table, here.table, choices));
}

/** A bare name follows the search path, and so may miss the table beside the one above. */
function requireOneMeaning(checker: Checker, above: Table, here: Table, { table, join }: Given): void {
  const other = table.value === here.name && namesakeOf(above, here, join?.value);
  if (!other) return;
  const [found, linked] = [here, other].map(({ schema, name }) => `${schema}.${name}`);
  checker.fail(
    table.line,
    `"${table.value}" means "${found}", but a foreign key links "${tableLabel(above)}" with "${linked}". Write the one that you mean, with its schema.`,
  );
}

/** How the rows of `here` belong to the row above. */
export async function compileLink(
  checker: Checker,
  above: TableUse,
  here: TableUse,
  given: Given,
  earlier?: Hop,
): Promise<Link> {
  requireOneMeaning(checker, above.table, here.table, given);
  if (given.on) return compileOn(checker, above, here, given.on);
  const { line } = given.join ?? given.table;
  const pairs = given.join?.value ?? inferJoin(checker, above, here, line, earlier);
  const join: Hop['join'] = [];
  for (const [upper, lower] of pairs) {
    const { collation: upperCollation, typeOid: upperType } = above.loggedColumn({ value: upper, line }, 'a join');
    const key = await checker.key(here, { value: lower, line }, 'a join');
    const { collation, typeOid } = here.column({ value: lower, line });
    const types = [await checker.types.baseName(upperType), await checker.types.baseName(typeOid)];
    if (types.includes('timestamptz') && types[0] !== types[1])
      checker.zonedJoin ??= { line, what: `the join ${joinText(pairs)} depends on the time zone` };
    if (collation && upperCollation && collation !== upperCollation) {
      const fix = `on: ${quoted(lower)} = above.${quoted(upper)} COLLATE ${collation}`;
      checker.fail(line, `the join ${joinText(pairs)} compares columns of two collations. Choose one, with ${fix}`);
    }
    // A changed row's value travels as text, which would be compared by the collation above.
    join.push({
      above: upper,
      here: { ...key, collation: upperCollation ? undefined : looseCollation(here.table, lower) },
    });
  }
  const equal = pairs.map(([upper, lower]) => `a.${quoted(upper)} = b.${quoted(lower)}`).join(' AND ');
  await checker.parse(
    `SELECT FROM (SELECT * FROM ${above.sql}) a, (SELECT * FROM ${here.sql}) b WHERE ${equal}`,
    line,
    (cause) => `the join ${joinText(pairs)} does not work: ${cause}. Join columns of the same type.`,
  );
  return { join };
}
