import type { Runtime } from '../../service/runtime.js';
import { indexSettings } from '../../mapping/plan/index-mapping.js';
import type { Definition } from '../../mapping/read/definition.js';
import { readDefinitionsLeniently } from '../../mapping/read/read-definitions.js';
import { checkApplicationWrites } from '../../setup/blocked-writes.js';
import { inheritedKeys } from '../../setup/inherited-keys.js';
import { missingJoinIndexes } from '../../setup/missing-indexes.js';
import { readServerFacts, serverProblems, uncappedWalWarning } from '../../setup/server-facts.js';
import { missingRights, setupProblems, surveySetup } from '../../setup/setup.js';
import { missingSetupRights } from '../../setup/setup-rights.js';
import { namesakeProblem } from '../../setup/state-facts.js';
import { setupSteps } from '../../setup/steps.js';
import { installationIfAny, type Installation } from '../../state/installation.js';
import { NOT_SET_UP } from '../../state/migrations.js';
import { readIndexStatuses, readStatus } from '../../state/status.js';
import { reportBug } from '../../support/bugs.js';
import { isBug, messageOf } from '../../support/errors.js';
import { redact } from '../../support/secrets.js';
import { checkLockTable } from '../../service/trials/lock-table.js';
import { evictionWarning, tryRedis } from '../../service/trials/redis.js';
import { trySearchServer } from '../../service/trials/search.js';
import { wholeScans } from '../../service/trials/whole-scans.js';
import { loadMappings, type Compiled, allPlansOf, exampleOf } from '../../service/compile-mappings.js';
import { fileDifferences } from '../../service/file-differences.js';
import type { Action } from '../invocation.js';
import { printJson, printLines } from '../output.js';
import { startChecks } from '../../service/preflight.js';
import { redCauses, brokenTenants } from '../../state/red.js';
import { tryDocuments } from '../../service/trials/real-documents.js';
import { tryStandby } from '../../service/trials/standby.js';

const SHOWN_STEPS = 50;

/** Gathers findings, so that one failed check does not hide the rest. */
class Report {
  readonly problems = new Set<string>();
  readonly warnings = new Set<string>();

  add(...problems: (string | undefined)[]): void {
    for (const problem of problems) if (problem) this.problems.add(redact(problem));
  }

  warn(...warnings: (string | undefined)[]): void {
    for (const warning of warnings) if (warning) this.warnings.add(warning);
  }

  /** Tells whether the check ran to its end. */
  async check(work: () => unknown): Promise<boolean> {
    try {
      await work();
      return true;
    } catch (error) {
      if (isBug(error)) reportBug(error);
      this.add(...messageOf(error).split('\n'));
      return false;
    }
  }
}

async function checkServer({ pool, config }: Runtime, report: Report): Promise<void> {
  const facts = await readServerFacts(pool, config.name);
  report.add(...serverProblems(facts));
  await report.check(async () => report.add(...(await checkApplicationWrites(pool, config.name, { cure: false }))));
  report.warn(await uncappedWalWarning(pool));
}

/** One line for all that are alike. */
function unfitTenants({ definition, tenants }: Compiled): string[] {
  return [...(tenants?.census.verdicts ?? [])].flatMap(([{ problem }, [first, ...others]]) => {
    const more = others.length > 0 ? `, like ${others.length} more` : '';
    return problem && first
      ? [`Index "${definition.index}": tenant "${first.name}" does not fit${more}: ${problem(first.name)}`]
      : [];
  });
}

/** Tells whether the role may read the mapped rows. */
async function checkSetup(runtime: Runtime, compiled: Compiled[], folder: string, report: Report): Promise<boolean> {
  const { pool, config, store } = runtime;
  const plans = compiled.flatMap((one) => exampleOf(one) ?? []);
  report.warn(...compiled.flatMap(({ warnings }) => warnings), ...compiled.flatMap(unfitTenants));
  report.warn(...(await missingJoinIndexes(pool, plans)), ...(await inheritedKeys(pool, plans)));
  const input = await surveySetup(pool, { ...config, plans: allPlansOf(compiled) });
  report.add(...setupProblems(input), ...missingRights(input), ...(await missingSetupRights(pool, input)));
  await checkLockTable(runtime, plans, report);
  const canRead = missingRights(input).length === 0 && !input.tables.some(({ rowSecurity }) => rowSecurity);
  if (canRead) {
    for (const plan of plans) await report.check(async () => report.warn(...(await wholeScans(config.postgres, plan))));
  }
  const toDo = [...setupSteps(input).map(({ purpose }) => purpose), ...(input.facts.slot ? [] : ['Create the slot'])];
  if (toDo.length > 0)
    report.warnings.add(
      `Set-up is not complete. Still to do: ${toDo.slice(0, SHOWN_STEPS).join('; ')}${toDo.length > SHOWN_STEPS ? `; ${toDo.length - SHOWN_STEPS} more` : ''}. ${NOT_SET_UP}`,
    );
  if (input.facts.slot?.invalidated)
    report.add('The replication slot was invalidated. "aftercommit run" replaces it, and repairs the indexes.');
  if (input.state.namesakeRole && input.facts.hasSchema) report.warnings.add(namesakeProblem(config.name));
  if (input.state.version === 0) return canRead;
  report.warn(...(await fileDifferences(store, folder)), ...(await readStatus(store)).warnings);

  for (const index of (await readIndexStatuses(store)).indexes) {
    const { name, problem, deadLetters } = index;
    if (!report.problems.has(problem ?? '')) report.add(...redCauses([index]), ...brokenTenants(index));
    if (deadLetters > 0)
      report.warnings.add(`Index "${name}" has ${deadLetters} dead letters. See "aftercommit dead-letters list".`);
  }
  return canRead;
}

function checkSearch(runtime: Runtime, definitions: Definition[], compiled: Compiled[], report: Report): Promise<void> {
  const { search, config } = runtime;
  const names = definitions.length > 0 ? definitions.map(({ index }) => index) : [config.name];
  const indexes = names.map((name) => {
    const plan = compiled.find((one) => one.plan?.index === name)?.plan;
    return { alias: config.indexPrefix + name, settings: plan && indexSettings(plan, {}) };
  });
  return trySearchServer(search, indexes, (warning) => report.warnings.add(warning));
}

export const action: Action = async (invocation) => {
  const report = new Report();
  const runtime = await invocation.runtime();
  const { config } = runtime;
  let definitions: Definition[] = [];
  let compiled: Compiled[] = [];
  let canRead = false;
  await report.check(() => {
    const read = readDefinitionsLeniently(invocation.settings.mappings);
    definitions = read.definitions;
    report.add(...read.problems);
  });
  let installation: Installation | undefined;
  const hasDatabase = await report.check(() => checkServer(runtime, report));
  if (hasDatabase) {
    await report.check(async () => {
      installation = await installationIfAny(runtime.store);
      compiled = await loadMappings(runtime, definitions);
      report.add(...compiled.map(({ problem }) => problem));
      canRead = await checkSetup(runtime, compiled, invocation.settings.mappings, report);
    });
  }
  if (hasDatabase) await report.check(() => tryStandby(runtime));
  const hasSearch = await report.check(() => checkSearch(runtime, definitions, compiled, report));
  for (const { about, of, make } of startChecks(runtime, { compiled, installation })) {
    if ((about === 'replication' && !hasDatabase) || (about === 'index' && !hasSearch)) continue;
    if (!(await report.check(make))) continue;
    if (about === 'redis') await report.check(() => tryRedis(config.redis, definitions));
    // An index that is built has been judged as a whole.
    const plan = of && exampleOf(of);
    if (!plan || of.established || !canRead) continue;
    await report.check(async () => {
      const { problem, warning } = await tryDocuments(runtime, of, plan);
      report.add(problem);
      report.warn(warning);
    });
  }
  for (const embed of definitions.flatMap(({ embeds = [] }) => embeds))
    await report.check(() => runtime.embeddings.embedder.probe(embed));
  report.warn(await evictionWarning(config.redis));

  const [problems, warnings] = [[...report.problems], [...report.warnings]];
  if (invocation.flags.json) printJson({ ok: problems.length === 0, problems, warnings });
  else {
    printLines(...problems.map((text) => `problem: ${text}`), ...warnings.map((text) => `warning: ${text}`));
    printLines(`${problems.length} problems, ${warnings.length} warnings.`);
  }
  return problems.length === 0 ? 0 : 1;
};
