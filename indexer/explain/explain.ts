// This folder says why one document is as it is.
import type { Explanation } from '../client/types.js';
import type { Resources } from '../leader/resources.js';
import { sqlState } from '../postgres/errors.js';
import { lettersAmong } from '../state/dead-letters.js';
import { readLive, type Generation } from '../state/generations.js';
import { readIndexes } from '../state/indexes.js';
import { Failure, UsageError } from '../support/errors.js';
import { indexNamed, noSuchIndex } from '../support/index-names.js';
import { openComparison } from '../verify/comparing.js';
import type { Comparison } from '../verify/comparison.js';
import { lookUp, type Finding } from '../verify/look-up.js';
import { differingFields } from './differing-fields.js';
import { whyFiltered } from './filtered.js';
import { CatchUp, workUnderWay } from './pending.js';
import { partOf, withTenants } from '../state/parts.js';
import { troubleOf } from '../state/tenants.js';
import { documentId, tenantOfId } from '../mapping/plan/document-id.js';
import { planFor } from '../mapping/plan/tenant-plan.js';
import { usualRouting } from '../mapping/plan/plan.js';

type Answer = Pick<Explanation, 'verdict' | 'message'> & Partial<Explanation>;

export class UnknownIndex extends UsageError {}

const WRONG: Explanation['verdict'][] = ['dead letter', 'missing', 'stale', 'extra'];

export function isWrong({ verdict }: Explanation): boolean {
  return WRONG.includes(verdict);
}

async function findingOf(comparison: Comparison, id: string): Promise<Finding> {
  for await (const finding of lookUp(comparison, [id])) return finding;
  throw new Error('An id was not looked up.');
}

/** Why the database gives no document. */
async function absence(comparison: Comparison, { id, hasRow }: Finding): Promise<Answer> {
  if (hasRow) return { verdict: 'hidden', message: 'Its transform returns null for this row.' };
  const condition = await whyFiltered(comparison, id);
  if (condition) return { verdict: 'filtered', message: `Its row does not meet: ${condition}`, condition };
  return { verdict: 'no row', message: 'No row has this id.' };
}

async function agreement(comparison: Comparison, finding: Finding): Promise<Answer> {
  const { idsOnlyBecause } = comparison;
  if (!finding.expected) return absence(comparison, finding);
  const message = idsOnlyBecause
    ? `The index has this document. Its content is not compared, as ${idsOnlyBecause}.`
    : 'The index has this document as the database gives it.';
  return { verdict: 'equal', message };
}

async function difference(comparison: Comparison, finding: Finding): Promise<Answer> {
  const { expected, copies, differences } = finding;
  if (!expected) {
    const { message, condition } = await absence(comparison, finding);
    return { verdict: 'extra', message: `The index has a document that it should not have. ${message}`, condition };
  }
  const { content, routing } = expected;
  const copy = copies.find((one) => one.routing === routing) ?? copies[0];
  const fields = copy && typeof content === 'object' ? differingFields(content.json, copy.json, comparison.source) : [];
  const misplaced = copies.find((one) => one.routing !== routing);
  if (misplaced) fields.unshift({ field: '_routing', database: routing, index: misplaced.routing });
  if (!copy) return { verdict: 'missing', message: 'The database gives this document, and the index lacks it.' };
  if (differences.every(({ kind }) => kind === 'extra'))
    return { verdict: 'extra', message: 'The index has a second copy, under another routing.', fields };
  return { verdict: 'stale', message: "The index's document differs from what the database gives.", fields };
}

async function judge(runtime: Resources, generation: Generation, id: string, problem: string | null): Promise<Answer> {
  const { store, config } = runtime;
  const { index } = generation;
  const catchUp = new CatchUp(runtime.pool, store, generation);
  const comparison = await openComparison({ ...config, ...runtime }, generation, () => catchUp.run());
  const first = await findingOf(comparison, id);
  const real = await comparison.confirm(first.differences);
  const finding = first.differences.length > 0 ? await findingOf(comparison, id) : first;

  const [letter] = id.includes('\0') ? [] : await lettersAmong(store, generation.id, [id]);
  const found = finding.differences.length > 0 ? await difference(comparison, finding) : undefined;
  if (letter?.reason) {
    const way = 'Correct the row or the mapping. If the cause lay elsewhere, run "aftercommit dead-letters retry".';
    return {
      ...found,
      verdict: 'dead letter',
      message: `It could not be written: ${letter.reason}\n${way}`,
      reason: letter.reason,
    };
  }
  if (!found) return agreement(comparison, finding);
  if (problem) return { ...found, message: `${found.message}\nThe index is broken: ${problem}` };
  const unconfirmed = comparison.parts.recomputed
    ? 'It waits for the next time of "recompute".'
    : 'It has just changed again.';
  const pending =
    workUnderWay(generation) ??
    catchUp.obstacle ??
    (letter && 'Its vector is yet to come from the provider.') ??
    (real.length === 0 && unconfirmed);
  if (pending) return { ...found, verdict: 'pending', message: `${pending} Until then: ${found.verdict}.` };
  // Any other would need quotes that depend on the shell.
  const plainId = /^\w[\w.-]*$/.test(id) ? id : 'ID';
  const way = `No change is on its way to it, so something outside the log has caused this. Mend it with "aftercommit sync ${index} --ids ${plainId}".`;
  return { ...found, message: `${found.message}\n${way}` };
}

/** Finds whose the id is. */
async function judgeInPart(
  runtime: Resources,
  generation: Generation,
  id: string,
  problem: string | null,
): Promise<Answer> {
  const { plan, tenants, index, physical } = generation;
  if (!tenants) return judge(runtime, generation, id, problem);
  const name = tenantOfId(plan, id);
  const [tenant, part] = [tenants.get(name ?? ''), name === undefined ? undefined : partOf(generation, name)];
  const trouble = tenant && troubleOf(tenant);
  const why = trouble && `its tenant is ${trouble.state}: ${trouble.problem}`;
  if (part) {
    const drifts = [...part.drifts, ...(tenant?.drift ? [tenant.drift] : [])];
    return judge(runtime, { ...part, drifts }, id, problem ?? why ?? null).catch((error: unknown) => {
      throw why && sqlState(error) ? new Failure(`Index "${index}" builds no such document, as ${why}`) : error;
    });
  }
  if (tenant)
    return {
      verdict: 'pending',
      message: why ? `It has no document, as ${why}` : 'Its tenant is gone, and its documents are being removed.',
    };
  const whose =
    name === undefined
      ? `An id of this index names its tenant, as in ${documentId(
          planFor(plan, 'SCHEMA'),
          plan.id.map(() => '1'),
        )}.`
      : `There is no tenant "${name}".`;
  const routing = name === undefined ? '' : usualRouting(planFor(plan, name));
  const [stored] = await runtime.search.getDocuments(physical, [{ id, routing }], { withoutSource: true });
  return stored
    ? {
        verdict: 'extra',
        message: `The index has a document that it should not have. ${whose} Remove it with "aftercommit verify ${index} --repair".`,
      }
    : { verdict: 'no row', message: whose };
}

/** It writes no document. */
export async function explain(runtime: Resources, given: string, id: string): Promise<Explanation> {
  const { store, config } = runtime;
  const records = await readIndexes(store);
  const names = records.map(({ name }) => name);
  const meant = indexNamed(given, names, config.indexPrefix);
  const record = records.find(({ name }) => name === meant);
  if (!record) throw new UnknownIndex(noSuchIndex(given, names));
  const { name: index, problem } = record;
  const live = await readLive(store, index);
  const answer: Answer = live
    ? await judgeInPart(runtime, await withTenants(store, live), id, problem).catch((error: unknown) => {
        throw problem && sqlState(error)
          ? new Failure(`Index "${index}" is broken, and builds no document: ${problem}`)
          : error;
      })
    : { verdict: 'pending', message: `The index is not built yet. ${problem ?? 'See "aftercommit status".'}` };
  return { index, id, ...answer, fields: answer.fields ?? [] };
}
