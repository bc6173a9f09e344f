import { recordCheckpoint, type Generation } from '../state/generations.js';
import { fieldsOf } from '../support/log.js';
import { sleep } from '../support/time.js';
import type { KeptTenants, RebuildParts } from './parts.js';

const POLL_MS = 100;

/** No tenant is to lose its documents by the swap. */
export function hasAll(tenants: KeptTenants | undefined): boolean {
  return !tenants || (tenants.isIdle && tenants.lacking.length === 0);
}

/** In place of a rebuild's scan, as their keeper loads them. */
export async function awaitTenants(
  { health, control }: RebuildParts,
  generation: Generation,
  tenants: KeptTenants,
  signal: AbortSignal,
): Promise<void> {
  const { id, index } = generation;
  const topic = `swap ${id}`;
  try {
    for (let done = 0; !hasAll(tenants); await sleep(POLL_MS, signal)) {
      const [first, ...others] = tenants.lacking;
      const whom = `the tenant "${first?.name}"${others.length > 0 ? ` and ${others.length} more` : ''}`;
      health.warn(
        topic,
        first && `Index "${index}": the swap waits for ${whom}: ${first.problem}`,
        fieldsOf(generation),
      );
      const { progress } = tenants;
      if (progress.done > done) await recordCheckpoint(control, id, progress);
      done = progress.done;
    }
  } finally {
    health.working(topic);
  }
}
