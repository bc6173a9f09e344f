import { readDefinitions } from '../../mapping/read/read-definitions.js';
import { loadMappings, plansOf } from '../../service/compile-mappings.js';
import { Forecaster, type Forecast } from '../../service/forecast.js';
import { startChecks } from '../../service/preflight.js';
import { scriptOf } from '../../setup/script.js';
import { refuse, setupProblems, surveySetup } from '../../setup/setup.js';
import { refusals } from '../../setup/table-problems.js';
import { installationIfAny } from '../../state/installation.js';
import { count } from '../../support/format.js';
import { log } from '../../support/log.js';
import type { Action } from '../invocation.js';
import { printJson, printLines } from '../output.js';

const MARKS: Record<Forecast['change'], string> = { none: ' ', new: '+', settings: '~', rebuild: '!', 'no file': '?' };

function linesOf({ index, change, reason, repair, documents, texts, isEstimate }: Forecast): string[] {
  const about = isEstimate ? 'about ' : '';
  const embedding = texts > 0 ? `, and embeds ${about}${count(texts)} texts` : '';
  const details = [
    change !== 'none' && reason,
    (change === 'new' || change === 'rebuild') && `writes ${about}${count(documents)} documents${embedding}`,
    repair && `is repaired in place: ${repair}`,
  ];
  return [`${MARKS[change]} ${index}: ${change}`, ...details.flatMap((line) => (line ? `    ${line}` : []))];
}

export const action: Action = async (invocation) => {
  const { settings, flags } = invocation;
  const definitions = readDefinitions(settings.mappings);
  const runtime = await invocation.runtime();
  const { config, pool, store } = runtime;
  const compiled = await loadMappings(runtime, definitions);
  for (const warning of compiled.flatMap(({ warnings }) => warnings)) log.warn(warning);
  const request = { ...config, plans: plansOf(compiled), prune: true };
  const input = await surveySetup(pool, request);
  // A database in CI need not be able to replicate.
  refuse(flags.databaseOnly ? input.tables.flatMap(refusals) : setupProblems(input));
  if (!flags.databaseOnly) {
    const stored = await installationIfAny(store);
    const checks = startChecks(runtime, { compiled, installation: stored && { ...stored, eventsInRedis: false } });
    for (const { about, make } of checks) if (about === 'destinations' || about === 'index') await make();
  }

  const indexes = await new Forecaster(runtime, !flags.databaseOnly).all(definitions);
  const setup = await scriptOf(input, request);
  if (flags.json) printJson({ indexes, setup });
  else printLines(...indexes.flatMap(linesOf), ...(setup ? ['', 'Set-up to do:', '', ...setup.split('\n')] : []));
  return 0;
};
