import { initMapping } from '../../onboarding/init/init-mapping.js';
import { printable } from '../../support/log.js';
import type { Action } from '../invocation.js';
import { printLines } from '../output.js';

export const action: Action = async (invocation) => {
  const { settings, args } = invocation;
  // Standard output holds the path alone, for scripts.
  const tell = (line: string): void => void process.stderr.write(`${printable(line)}\n`);
  const session = await invocation.session();
  printLines(await initMapping(session, args[0] ?? '', settings.mappings, { name: settings.name, tell }));
  return 0;
};
