import type { Store } from './store.js';
import { AUDIT, parsed, type Audit } from './stored.js';

const NOT_BEGUN: Audit = { done: 0, total: 0, rounds: 0, differences: 0 };

export async function readAudit(store: Store, generation: string): Promise<Audit> {
  const [row] = await store.query<{ audit: unknown }>('SELECT audit FROM state.generations WHERE id = $1', [
    generation,
  ]);
  return parsed(AUDIT, row?.audit ?? NOT_BEGUN, 'record of an audit');
}

export async function recordAudit(store: Store, generation: string, audit: Audit): Promise<void> {
  await store.query('UPDATE state.generations SET audit = $2 WHERE id = $1', [generation, JSON.stringify(audit)]);
}
