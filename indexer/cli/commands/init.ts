import { initMapping } from '../../onboarding/init-mapping.js';
import type { Action } from '../invocation.js';
import { printLines } from '../output.js';

export const action: Action = async (invocation) => {
  const [table = ''] = invocation.args;
  printLines(await initMapping(await invocation.session(), table, invocation.settings.mappings));
  return 0;
};
