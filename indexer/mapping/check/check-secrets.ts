import { literal } from '../../postgres/sql.js';
import { isRecord, unique } from '../../support/collections.js';
import type { Definition, Located } from '../read/definition.js';
import type { Checker } from './checker.js';
import { isSecretColumn } from './looks-secret.js';
import { SecretFlow, type Secret } from './secret-flow.js';
import type { Account } from './server-account.js';
import type { TableUse } from './table-use.js';

/** Nothing for the many mappings that read no table with a secret. */
function flowOf({ tables, reader, accounts }: Checker, account: Account | undefined): SecretFlow | undefined {
  const known = new Map([...tables, ...reader.tables]);
  if (!account || ![...known.values()].some(({ columns }) => columns.some(isSecretColumn))) return undefined;
  return new SecretFlow(account, {
    table: (oid) => known.get(oid),
    view: (oid) => accounts.find(({ view }) => view?.oid === oid)?.account,
  });
}

/** A view may have hundreds of columns, and its tree is read once for all. */
const flows = new WeakMap<TableUse, SecretFlow | undefined>();

/** What reaches each column of a view or a query, by the column's name. */
function secretsOf(checker: Checker, use: TableUse): (column: string) => Secret[] {
  const { table, query, isComputed } = use;
  const own = checker.accounts.find(({ account, view }) =>
    query ? account.statement === query : view?.oid === table.oid,
  );
  if (isComputed && !flows.has(use)) flows.set(use, flowOf(checker, own?.account));
  const flow = flows.get(use);
  return (column) => {
    const number = table.columns.find(({ name }) => name === column)?.number ?? 0;
    return (query ? flow?.ofOutput(number) : flow?.ofRelation(table.oid, number)) ?? [];
  };
}

function refuseWholeRows(checker: Checker, secrets: Secret[], what: string, line: number): void {
  const names = unique(secrets.filter(({ inRow }) => inRow).map(({ name }) => name));
  if (names.length === 0) return;
  const listed = names.map((name) => `"${name}"`).join(', ');
  checker.fail(
    line,
    `${what} holds a whole row, and with it ${listed}, which looks like a secret. Build it from the columns that you ` +
      `want, with jsonb_build_object(…), or take that out where the row is read: to_jsonb(ROW) - ${names.map(literal).join(' - ')}.`,
  );
}

/** For a field that holds the first column of a statement. */
export function checkSqlForSecrets(checker: Checker, account: Account, key: string, line: number): void {
  refuseWholeRows(checker, flowOf(checker, account)?.ofOutput(1) ?? [], `"${key}"`, line);
}

export function checkColumnForSecrets(checker: Checker, use: TableUse, { value, line }: Located): void {
  refuseWholeRows(checker, secretsOf(checker, use)(value), `the column "${value}"`, line);
}

function namesOutsideFields({ id, routing, routingTemplate, embeds = [], mapping }: Definition): string[] {
  return [
    ...(id?.value ?? []),
    ...(routingTemplate?.value.columns ?? (routing ? [routing.value] : [])),
    ...embeds.flatMap(({ from }) => from),
    ...Object.keys(isRecord(mapping?.properties) ? mapping.properties : {}),
  ];
}

/** The columns of a view or a query that become fields where the mapping lists none. It warns of the others. */
export function columnsWithoutSecrets(checker: Checker, use: TableUse): string[] {
  const { file, table } = checker.definition;
  const named = namesOutsideFields(checker.definition);
  const secrets = secretsOf(checker, use);
  return use.table.columns.flatMap(({ name }) => {
    const secret = named.includes(name) ? undefined : secrets(name).find(({ inRow }) => !inRow);
    if (!secret) return [name];
    const reason = secret.name === name ? 'it looks' : `it comes from "${secret.name}", which looks`;
    checker.warnings.push(
      `${file}:${table.line}: the column "${name}" is left out, as ${reason} like a secret. To index it, list it with the others under "fields".`,
    );
    return [];
  });
}
