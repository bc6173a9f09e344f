import { keyPages } from '../documents/key-pages.js';
import { leadersMender, removeOrphans } from '../load/leaders-mender.js';
import type { RebuildParts } from '../load/parts.js';
import { estimateRows } from '../load/scan.js';
import { readAudit, recordAudit } from '../state/audits.js';
import { lettersAmong } from '../state/dead-letters.js';
import type { Generation } from '../state/generations.js';
import { addDrift, anyDrift } from '../state/repairs.js';
import type { Audit } from '../state/stored.js';
import { unique } from '../support/collections.js';
import { counters } from '../support/counters.js';
import { fieldsOf, log } from '../support/log.js';
import { openComparison } from '../verify/comparing.js';
import type { Comparison, Difference } from '../verify/comparison.js';
import { followedParts, queryOf } from '../state/parts.js';

/** So many in one page are no accident. */
const SEVERAL = 5;
const REPAIR_EVERY_MS = 24 * 3_600_000;
const SHOWN_IDS = 5;

interface Step {
  looks: number;
  differences: Difference[];
  /** Where the round goes on, unless it has ended. */
  next?: Pick<Audit, 'checkpoint' | 'writes'>;
}

async function step(
  { pool, standbyPool = pool, ownership: { search } }: RebuildParts,
  { plan, physical }: Generation,
  comparison: Comparison,
  { checkpoint, writes }: Audit,
  size: number,
): Promise<Step> {
  if (!writes) {
    const page = await keyPages(standbyPool, plan, { size: () => size, after: checkpoint }).next();
    if (!page.done)
      return {
        looks: page.value.length,
        differences: await comparison.among(page.value),
        next: { checkpoint: page.value.end },
      };
  }
  const { addresses, rest } = await search.idsByWrite(physical, size, writes, queryOf({ plan }));
  return {
    looks: addresses.length,
    differences: await comparison.straysAmong(addresses),
    next: rest && { writes: rest },
  };
}

/** Mends and reports them, and gives what the audit has to remember of that. */
async function settle(
  parts: RebuildParts,
  generation: Generation,
  comparison: Comparison,
  audit: Audit,
  found: Difference[],
): Promise<Partial<Audit>> {
  const { control, signal } = parts;
  const { id, index } = generation;
  const ids = unique(found.map((difference) => difference.id));
  const lettered = new Set((ids.length > 0 ? await lettersAmong(control, id, ids) : []).map((letter) => letter.id));
  const differences = found.filter((difference) => !lettered.has(difference.id));
  if (differences.length === 0) return {};

  await leadersMender(parts, generation, comparison.expected, signal).mend(differences);
  counters.auditDifferences.inc({ index }, differences.length);
  const shown = differences.slice(0, SHOWN_IDS);
  const examples = shown.map((difference) => `${difference.id} (${difference.kind})`).join(', ');
  log.warn(
    fieldsOf(generation),
    `Index "${index}": the audit found ${differences.length} wrong, and mended them: ${examples}.`,
  );
  const at = new Date().toISOString();
  const news = { differences: audit.differences + differences.length, latest: { at, ids: shown.map((one) => one.id) } };
  const hasRested = !audit.repairedAt || Date.now() - Date.parse(audit.repairedAt) > REPAIR_EVERY_MS;
  // Where contents cannot be compared, a repair would be a rebuild.
  if (differences.length < SEVERAL || !hasRested || comparison.idsOnlyBecause) return news;
  await addDrift(control, id, { ...anyDrift('the audit found several wrong documents'), unawaited: true });
  return { ...news, repairedAt: at };
}

export interface AuditedPage {
  looks: number;
  found: boolean;
  endsRound: boolean;
}

/** Takes a generation's round on by up to `size` rows or stored ids. */
export async function auditPage(
  parts: RebuildParts,
  generation: Generation,
  size: number,
  catchUp: (tenant?: string) => Promise<void>,
): Promise<AuditedPage> {
  const stored = await readAudit(parts.control, generation.id);
  const [part, following] = followedParts(generation).filter(
    ({ plan }) => (plan.tenant ?? '') >= (stored.tenant ?? ''),
  );
  const tenant = part?.plan.tenant;
  const start = { checkpoint: undefined, writes: undefined };
  // Its tenant may have gone.
  const audit = tenant === stored.tenant ? stored : { ...stored, ...start };
  const comparison = part && (await openComparison(parts, part, () => catchUp(tenant)));
  const rows = audit.done > 0 || !part || tenant !== undefined ? undefined : await estimateRows(parts.pool, part);
  const total =
    audit.done > 0 ? audit.total : 2 * (rows ?? (await parts.ownership.search.countDocuments(generation.physical)));
  const {
    looks = 0,
    differences = [],
    next: within,
  } = comparison ? await step(parts, part, comparison, audit, size) : {};
  counters.auditDocuments.inc({ index: generation.index }, looks);
  const news = comparison ? await settle(parts, part, comparison, audit, differences) : {};
  const next = within ? { ...within, tenant } : following && { tenant: following.plan.tenant };
  if (!next && generation.tenants) await removeOrphans(parts, generation);
  const place = next ? { ...next, done: audit.done + looks } : { tenant: undefined, done: 0, rounds: audit.rounds + 1 };
  await recordAudit(parts.control, generation.id, { ...audit, ...news, ...start, total, ...place });
  return { looks, found: news.latest !== undefined, endsRound: !next };
}
