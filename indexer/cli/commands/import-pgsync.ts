import { importPgsync } from '../../onboarding/pgsync/import-pgsync.js';
import type { Session } from '../../postgres/session.js';
import { withEnvFile } from '../env-file.js';
import type { Action } from '../invocation.js';
import { printLines } from '../output.js';

export const action: Action = async (invocation) => {
  const { settings, args } = invocation;
  const open = async (): Promise<Session | undefined> => (settings.databaseUrl ? invocation.session() : undefined);
  const { files, notCarriedOver } = await importPgsync(args[0] ?? '', settings.mappings, open, withEnvFile());
  printLines(...files, ...notCarriedOver.map((what) => `Not carried over: ${what}`));
  return 0;
};
