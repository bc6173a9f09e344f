import { tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { isUnambiguous, withTenantPart } from '../plan/document-id.js';
import type { KeyColumn } from '../plan/plan.js';
import type { Located } from '../read/definition.js';
import { isUnique } from './catalog.js';
import type { Checker } from './checker.js';
import { keyAdvice } from './key-advice.js';
import type { RootUses } from './root-under.js';
import { useRows } from './use-rows.js';

export async function rootUses(checker: Checker): Promise<RootUses> {
  const selected = await useRows(checker, checker.definition);
  if (!selected.isComputed) return { selected, root: selected, passedOn: (name) => name };
  const { rootUnder } = await import('./root-under.js');
  return rootUnder(checker, selected);
}

/** The name in the root's table of a column whose values must come in the log. */
export function rootColumn(checker: Checker, uses: RootUses, name: Located, role: string): string {
  uses.selected.column(name);
  if (uses.keys) return name.value;
  const value = uses.passedOn(name.value);
  if (value !== undefined) return uses.root.loggedColumn({ ...name, value }, role).name;
  const root = tableLabel(uses.root.table);
  checker.fail(
    name.line,
    `"${name.value}" does not pass on a column of "${root}", so it cannot be used for ${role}. Name one that does.`,
  );
}

function requireUnambiguous(checker: Checker, id: KeyColumn[], line: number): void {
  const { idTemplate, schemas } = checker.definition;
  const [parts, texts] = schemas ? withTenantPart(id, idTemplate) : [id, idTemplate];
  if (!texts || isUnambiguous(parts, texts)) return;
  const fix =
    'Put a character such as "_" between its columns, and use at most one that is no integer, uuid or boolean.';
  checker.fail(
    line,
    `the id template could give two keys one id. ${fix}${schemas ? ' The tenant counts as that one.' : ''}`,
  );
}

/** The key, which is all of the id unless `uses.keys` says otherwise. */
export async function compileId(checker: Checker, uses: RootUses): Promise<KeyColumn[]> {
  const { definition } = checker;
  const { root } = uses;
  const { table } = root;
  const { value: given, line } = definition.id ?? { value: table.primaryKey, line: definition.table.line };
  const advice = keyAdvice(table, uses.selected);
  if (uses.keys) {
    requireUnambiguous(checker, uses.keys.id, line);
    return uses.keys.key;
  }
  if (given.length === 0) {
    checker.fail(line, `table "${tableLabel(table)}" has no primary key to give documents their ids. ${advice}`);
  }
  const names = given.map((value) => rootColumn(checker, uses, { value, line }, 'the id'));
  if (unique(names).length < names.length) checker.fail(line, 'the id names one column twice. Remove one.');
  const id: KeyColumn[] = [];
  for (const value of names) {
    id.push(await checker.key(root, { value, line }, 'the id'));
    if (root.column({ value, line }).notNull) continue;
    checker.fail(line, `the id column "${value}" may be NULL. ${advice}`);
  }
  if (!isUnique(table, names)) {
    checker.fail(line, `the id (${names.join(', ')}) is not unique in "${tableLabel(table)}". ${advice}`);
  }
  requireUnambiguous(checker, id, line);
  return id;
}
