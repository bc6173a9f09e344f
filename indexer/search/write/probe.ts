import { within } from '../../support/time.js';
import { BulkLines } from './bulk-lines.js';
import { BulkWriter, type Delivery } from './bulk.js';
import type { SearchClient } from '../transport/client.js';

const PROBE_TIMEOUT_MS = 5000;
const PROBE_ID = 'aftercommit-probe';

/** A delete at version 0 can remove nothing, and is refused like any other write. */
export async function takesWrites(
  search: SearchClient,
  { physical, epoch }: Pick<Delivery, 'physical' | 'epoch'>,
): Promise<boolean> {
  let taken = false;
  const lines = new BulkLines();
  const probe = { id: PROBE_ID, deletes: [lines.delete(PROBE_ID, 'probe', '0')] };
  const delivery: Delivery = { physical, epoch, lines, report: (_, { result }) => (taken = result !== 'postponed') };
  const sent = new BulkWriter(search, Infinity).write(delivery, [probe]);
  return (await within(PROBE_TIMEOUT_MS, sent)) && taken;
}
