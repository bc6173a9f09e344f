import { slotNameSql } from '../state/store.js';
import { driftsOf, type Generation } from '../state/generations.js';
import { hasLeader } from '../state/presence.js';
import { merged } from '../state/repairs.js';
import { readStatus } from '../state/status.js';
import type { Store } from '../state/store.js';
import { askLeader } from '../state/waits.js';
import { ignoredAs } from '../support/bugs.js';
import type { Pool } from '../postgres/pool.js';
import type { Queryable } from '../postgres/sql.js';

/** A person waits for the answer. */
const PATIENCE_MS = 3000;
/** With more than so many waiting, any document may be among them. */
const PEEKED_CHANGES = 10_000;
const NO_LEADER = 'No "aftercommit run" is following the database, and changes wait for one.';

/** The log describes each relation, in a message "R" with its id, before that relation's first change. */
const UNREAD_SQL = `
  SELECT count(*) >= ${PEEKED_CHANGES} OR coalesce(bool_or(get_byte(data, 0) = ascii('R')
    AND substr(data, 2, 4) IN (SELECT oidsend(unnest($2::oid[])))), false) AS waits
  FROM pg_logical_slot_peek_binary_changes(${slotNameSql('$1')}, NULL, ${PEEKED_CHANGES}, 'proto_version', '1', 'publication_names', $1)`;

export function workUnderWay(generation: Generation): string | undefined {
  const drifts = driftsOf(generation);
  if (generation.stale) return `The index is to be rebuilt: ${generation.stale}.`;
  return drifts.length > 0 ? `The index is to be repaired: ${merged(drifts).reason}.` : undefined;
}

/** Has the changes of a generation written, as far as that takes a moment, and knows why it could not. */
export class CatchUp {
  obstacle?: string;

  constructor(
    private readonly pool: Pool,
    private readonly store: Store,
    private readonly generation: Generation,
  ) {}

  async run(): Promise<void> {
    if (workUnderWay(this.generation)) return;
    this.obstacle ??= (await hasLeader(this.store)) ? await this.awaitLeader() : await this.lookAtLog();
  }

  private async awaitLeader(): Promise<string | undefined> {
    const { store, generation } = this;
    const request = { refresh: false, indexes: [generation.index], tenants: [generation.plan.tenant ?? []].flat() };
    if (await askLeader(store, request, AbortSignal.timeout(PATIENCE_MS)).catch(() => undefined)) return undefined;
    const { causes, warnings } = await readStatus(store);
    return ['The leader has yet to write changes for this index.', ...causes, ...warnings].join(' ');
  }

  /** It takes nothing from the slot. The clock's changes are in no log. */
  private async lookAtLog(): Promise<string | undefined> {
    const { store, generation } = this;
    if (generation.plan.clock) return NO_LEADER;
    const relations = Object.values(generation.storage).flatMap(({ oid, members }) => [oid, ...Object.keys(members)]);
    const peek = async (db: Queryable): Promise<{ waits: boolean }[]> => {
      await db.query(`SET LOCAL statement_timeout = ${PATIENCE_MS}`);
      return db.query(UNREAD_SQL, [store.name, relations]);
    };
    const rows = await this.pool
      .withSession((session) => session.transaction(peek))
      .catch(ignoredAs('the next leader finds out what the slot lacks'));
    return rows?.[0]?.waits === false ? undefined : NO_LEADER;
  }
}
