import type { IndexStatus, Status } from '../../client/types.js';
import { requireState } from '../../state/migrations.js';
import { readStatus } from '../../state/status.js';
import { Store } from '../../state/store.js';
import { fileDifferences } from '../../service/file-differences.js';
import type { Action } from '../invocation.js';
import { bytes, count, duration } from '../../support/format.js';
import { printJson, printLines } from '../output.js';
import { describeAudit, describeTenants } from '../../state/status-text.js';

function indexLines(index: IndexStatus): string[] {
  const { alias, state, live, rebuild, repair, lastRepair, tables, problem, refusal, fileless, deadLetters } = index;
  return [
    `${alias}: ${state}${fileless ? ', no mapping file' : ''}, ${count(deadLetters)} dead letters`,
    live && `  serving ${live.index}, built ${live.builtAt} (${live.reason})`,
    rebuild && `  building: ${count(rebuild.done)} of about ${count(rebuild.total)} (${rebuild.reason})`,
    repair && `  repairing: ${count(repair.done)} of about ${count(repair.total)} (${repair.reason})`,
    lastRepair && `  repaired ${lastRepair.startedAt} with ${count(lastRepair.written)} writes (${lastRepair.reason})`,
    index.audit && `  ${describeAudit(index.audit)}`,
    index.tenants && `  ${describeTenants(index.tenants)}`,
    ...(index.tenants?.trouble ?? []).map((one) => `    ${one.name} is ${one.state}: ${one.problem}`),
    ...tables.map(
      ({ table, changes, skipped, built, equal, documents }) =>
        `  ${table}: ${count(changes)} changes, ${count(skipped)} skipped, ${count(documents)} documents written` +
        ` of ${count(built)} built, ${count(equal)} found equal`,
    ),
    problem && `  problem: ${problem}`,
    refusal !== problem && refusal && `  the last rebuild was refused: ${refusal}`,
  ].filter((line) => typeof line === 'string');
}

function lines(status: Status): string[] {
  const { ready, causes, warnings, lagBytes, lagSeconds, walHeldBytes, processes, indexes } = status;
  const lag = [lagBytes === null ? 'no slot' : bytes(lagBytes), ...(lagSeconds === null ? [] : [duration(lagSeconds)])];
  return [
    ready ? 'Ready.' : 'Not ready:',
    ...causes.map((cause) => `  ${cause}`),
    ...warnings.map((warning) => `Warning: ${warning}`),
    `Lag: ${lag.join(', ')}`,
    `WAL held: ${walHeldBytes === null ? 'none' : bytes(walHeldBytes)}`,
    `Processes: ${processes.map(({ role, name }) => `${role} ${name}`).join(', ') || 'none'}`,
    '',
    ...indexes.flatMap(indexLines),
  ];
}

export const action: Action = async (invocation) => {
  const store = new Store(await invocation.session(), invocation.settings.name);
  await requireState(store);
  const status = await readStatus(store);
  status.warnings.push(...(await fileDifferences(store, invocation.settings.mappings)));
  if (invocation.flags.json) printJson(status);
  else printLines(...lines(status));
  return 0;
};
