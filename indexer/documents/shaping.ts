import { stringify } from 'lossless-json';
import type { Key, Plan } from '../mapping/plan/plan.js';
import { codeOf } from '../mapping/plan/shape.js';
import type { Rejection } from '../search/errors.js';
import type { Outage } from '../support/errors.js';
import type { Limits } from '../transform/protocol.js';
import type { Transforms } from '../transform/transforms.js';
import { mismatches, type ReadMapping } from './mismatches.js';
import { PAGE_BYTES } from './page-room.js';
import { TENANT_FIELD } from '../mapping/read/definition.js';
import { parseExactly } from '../search/same-json.js';

export interface Built<Content> {
  id: string;
  key: Key;
  routing: string;
  /**
   * `too large` for any request, `deferred` because the page was full, `ambiguous` as several rows gave it, `hidden` by
   * the transform, or `rejected` for the `reason`.
   */
  content: Content | 'too large' | 'deferred' | 'ambiguous' | 'hidden' | 'rejected';
  reason?: string;
  /** It has null in place of a vector: one that is `owed` by a provider, or for good. */
  lacks?: 'owed' | Rejection;
  /** The room that a deferred one needs, if that is known. */
  bytes?: number;
  /** What the transform was given. */
  untransformed?: string;
}

export type Texts = Map<string, Built<{ json: string }>>;

/** Changes the documents of a page in place. It gives the outage for which some are left unfinished, if there is one. */
export type Shape = (documents: Texts, limits?: Limits) => Promise<Outage | void>;

const ONE_PAGE: Limits = { documentBytes: Infinity, pageBytes: PAGE_BYTES };

export function inTurn(first: Shape | undefined, second: Shape | undefined): Shape | undefined {
  if (!first || !second) return first ?? second;
  return async (documents, limits) => (await first(documents, limits)) ?? second(documents, limits);
}

export function withJson(documents: Texts): { id: string; json: string; built: Built<{ json: string }> }[] {
  return [...documents].flatMap(([id, built]) =>
    typeof built.content === 'object' ? [{ id, json: built.content.json, built }] : [],
  );
}

/** Runs the plan's transform, and rejects a document with a value that its field would index as another. */
export function transforming(plan: Plan, transforms: Transforms, readMapping?: ReadMapping): Shape | undefined {
  return inTurn(runningCode(plan, transforms), rejectingMismatches(plan, readMapping));
}

function rejectingMismatches(plan: Plan, readMapping?: ReadMapping): Shape | undefined {
  const find = mismatches(plan, readMapping);
  if (!find) return undefined;
  return async (documents) => {
    const given = withJson(documents);
    if (given.length === 0) return;
    const reasons = await find(given.map(({ json, built }) => ({ json, untransformed: built.untransformed })));
    for (const [at, { built }] of given.entries()) {
      if (reasons[at]) Object.assign(built, { content: 'rejected', reason: reasons[at] });
    }
  };
}

/** The aliases filter by this field, so no transform may drop or change it. */
function withTenant(json: string, { tenant }: Plan): string {
  if (tenant === undefined || json.startsWith(`{"${TENANT_FIELD}":${JSON.stringify(tenant)}`)) return json;
  const own = { [TENANT_FIELD]: tenant };
  return stringify({ ...own, ...(parseExactly(json) as object), ...own }) ?? json;
}

function runningCode(plan: Plan, transforms: Transforms): Shape | undefined {
  const { index } = plan;
  const digest = codeOf(plan);
  if (digest === undefined) return undefined;
  return async (documents, limits = ONE_PAGE) => {
    const given = withJson(documents);
    if (given.length === 0) return;
    const transform = await transforms.get(index, digest);
    const results = await transform.run({
      index,
      ids: given.map(({ id }) => id),
      documents: given.map(({ json }) => json),
      limits,
    });
    for (const [at, { built, json }] of given.entries()) {
      const result = results[at] ?? null;
      built.untransformed = json;
      if (result === null) built.content = 'hidden';
      else if (typeof result === 'string') built.content = { json: withTenant(result, plan) };
      else if ('dropped' in result) built.content = result.dropped;
      else Object.assign(built, { content: 'rejected', reason: `the transform failed: ${result.reason}` });
    }
  };
}
