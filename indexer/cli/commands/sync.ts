import { buffer } from 'node:stream/consumers';
import pg from 'pg';
import { heldPages } from '../../dispatch/fan-out.js';
import type { Key, Plan } from '../../mapping/plan/plan.js';
import { meetingKeysSql } from '../../mapping/sql/condition-sql.js';
import type { Runtime } from '../../service/runtime.js';
import { readIndexes } from '../../state/indexes.js';
import { chunks, groupedBy } from '../../support/collections.js';
import { Failure, Outage, UsageError } from '../../support/errors.js';
import { count } from '../../support/format.js';
import { log } from '../../support/log.js';
import { textOf } from '../../support/text-file.js';
import { Sync, type Synced } from '../../verify/sync.js';
import type { Action, Invocation } from '../invocation.js';
import { directWriter } from '../lead-meanwhile.js';
import { chosen, printLines } from '../output.js';
import { readLive, type Generation } from '../../state/generations.js';
import { openComparison } from '../../verify/comparing.js';
import { directMender } from '../../verify/verify-index.js';
import { withTenants } from '../../state/parts.js';
import { chosenParts } from '../chosen-parts.js';
import { tenantOfId, wholeId } from '../../mapping/plan/document-id.js';
import { openInstalled } from '../installed.js';

const PAGE_IDS = 1000;
const PROGRESS_MS = 1000;
const READ_ONLY = '25006';

/** Nothing, if a condition names the documents. */
async function idsOf({ flags: { ids, where } }: Invocation): Promise<string[] | undefined> {
  if ((ids !== undefined) === (where !== undefined) && (ids !== undefined || process.stdin.isTTY))
    throw new UsageError('Give either --ids 1,2 or --where SQL. For a whole index, run "aftercommit verify --repair".');
  if (where !== undefined) return undefined;
  const isPiped = ids === undefined || ids === '-';
  const given = isPiped
    ? textOf(await buffer(process.stdin), 'standard input').split(/\r\n?|\n/)
    : String(ids).split(',');
  // Both psql and people pad ids, and an id itself may have such spaces.
  const found = [...new Set(given.filter((id) => id.trim()).flatMap((id) => [id.trim(), id]))];
  if (found.length === 0) throw new UsageError('No id was given. Give --ids 1,2, or one id a line on standard input.');
  return found;
}

/** The condition may fit only some of its SELECTs. It runs where nothing can be written. */
async function* keysMeeting({ config }: Runtime, plan: Plan, condition: string): AsyncGenerator<Key[]> {
  yield* heldPages(config.postgres, plan, async (declare, session) => {
    await session.query('SET default_transaction_read_only = on; RESET enable_seqscan');
    const tries = await Promise.allSettled(
      meetingKeysSql(plan, condition).map((sql) => session.query(`${sql} LIMIT $1`, [0]).then(() => sql)),
    );
    const fitting = tries.flatMap((one) => (one.status === 'fulfilled' ? [one.value] : []));
    try {
      if (fitting.length === 0) throw (tries[0] as PromiseRejectedResult).reason;
      await declare(fitting.join('\nUNION '), []);
    } catch (error) {
      const cause = error instanceof Outage && error.code === READ_ONLY ? error.cause : error;
      if (!(cause instanceof pg.DatabaseError)) throw error;
      throw new UsageError(`PostgreSQL refuses --where: ${cause.message}. Write it as the mapping's "where" would be.`);
    }
  });
}

/** Each part with its ids, if ids name the documents. */
function shares(generation: Generation, tenant?: string, ids?: string[]): [Generation, string[]?][] {
  const { index, plan, tenants } = generation;
  if (!ids || !tenants || tenant !== undefined)
    return chosenParts(generation, tenant).map((part) => [part, ids?.map((id) => wholeId(part.plan, id))]);
  // Of an id that was padded, one spelling is enough.
  const bad = ids.find((id) => id === id.trim() && tenantOfId(plan, id) === undefined);
  if (bad !== undefined)
    throw new UsageError(`The id "${bad}" of "${index}" names no tenant. Give the whole id, or --tenant.`);
  const byTenant = [...groupedBy(ids, (id) => tenantOfId(plan, id))].filter(
    ([name = '', own]) => tenants.get(name) ?? own.some((id) => id === id.trim()),
  );
  return byTenant.flatMap(([name, own]) =>
    chosenParts(generation, name).map((part): [Generation, string[]] => [part, own]),
  );
}

function summary({ compared, written, deleted, deadLetters }: Synced): string {
  const letters = deadLetters > 0 ? `, ${count(deadLetters)} dead letters` : '';
  return `${count(compared)} compared, ${count(written)} written, ${count(deleted)} deleted${letters}`;
}

export const action: Action = async (invocation) => {
  const ids = await idsOf(invocation);
  const [name = ''] = invocation.args;
  const { runtime, ownership } = await openInstalled(invocation);
  const { store, search } = runtime;
  const [record] = chosen(await readIndexes(store), (one) => one.name, [name]);
  await ownership.require(name);
  const stored = await readLive(store, name);
  if (!stored || stored.frozen)
    throw new Failure(
      `Index "${name}" takes no documents: ${record?.problem ?? stored?.stale ?? 'it is not built yet.'}`,
    );
  const generation = await withTenants(store, stored);
  const writer = await directWriter(invocation, runtime);
  const counts: Synced = { compared: 0, written: 0, deleted: 0, deadLetters: 0 };
  const progress = setInterval(
    () => log.info({ index: name }, `Index "${name}": ${summary(counts)} so far.`),
    PROGRESS_MS,
  );
  invocation.defer(() => clearInterval(progress));
  // A copy under another routing is found by a search.
  await search.refresh(generation.physical);
  for (const [part, own] of shares(generation, invocation.tenant, ids)) {
    const comparison = await openComparison({ ...runtime.config, ...runtime }, part, () => Promise.resolve());
    const sync = new Sync(store, part, comparison, directMender(comparison, part, writer), counts);
    if (own) for (const page of chunks(own, PAGE_IDS)) await sync.ids(page);
    else
      for await (const keys of keysMeeting(runtime, part.plan, String(invocation.flags.where))) await sync.keys(keys);
  }
  await search.refresh(generation.physical);
  printLines(`${name}: ${summary(counts)}`);
  if (counts.deadLetters > 0) printLines('  See "aftercommit dead-letters list".');
  return counts.deadLetters > 0 ? 1 : 0;
};
