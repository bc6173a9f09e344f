import { listLetters } from '../../state/dead-letters.js';
import { requireState } from '../../state/migrations.js';
import { Store } from '../../state/store.js';
import type { Action } from '../invocation.js';
import { printJson, printLines } from '../output.js';

export const action: Action = async (invocation) => {
  const store = new Store(await invocation.session(), invocation.settings.name);
  await requireState(store);
  const letters = await listLetters(store);
  if (invocation.flags.json) printJson(letters);
  else if (letters.length === 0) printLines('No dead letters.');
  else for (const { index, id, reason } of letters) printLines(`${index}  ${id}  ${reason}`);
  return 0;
};
