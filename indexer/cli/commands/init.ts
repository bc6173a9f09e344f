import { initMapping } from '../../onboarding/init/init-mapping.js';
import { printable } from '../../support/log.js';
import type { Action } from '../invocation.js';
import { printLines } from '../output.js';
import { listSchemas } from '../../catalog/tenants/schemas.js';

export const action: Action = async (invocation) => {
  const { settings, args, flags } = invocation;
  // Standard output holds the path alone, for scripts.
  const tell = (line: string): void => void process.stderr.write(`${printable(line)}\n`);
  const session = await invocation.session();
  const globs = typeof flags.schemas === 'string' ? flags.schemas.split(',') : undefined;
  const found = globs && (await listSchemas(session, globs, '')).schemas;
  const schemas = globs && { globs, names: found?.map(({ name }) => name) ?? [] };
  printLines(await initMapping(session, args[0] ?? '', settings.mappings, { name: settings.name, tell, schemas }));
  return 0;
};
