/** What the HTTP endpoint and the `--json` flags give. */

export interface RebuildStatus {
  reason: string;
  startedAt: string;
  /** Root rows worked through, of an estimated total. */
  done: number;
  total: number;
}

export interface RepairStatus extends RebuildStatus {
  /** Documents that differed, and were written or deleted. `done` also counts the stored ids that were looked up. */
  written: number;
}

/** What one table's changes have cost an index since set-up. */
export interface TableStatus {
  table: string;
  changes: number;
  /** Changes that were known to leave every document as it is. */
  skipped: number;
  /** Documents built for the rest, those of them that the index already had, and those written. */
  built: number;
  equal: number;
  documents: number;
}

/** How far the live index has checked itself. */
export interface AuditStatus {
  /** Looks of this round, of about so many: one at each row, and one at each stored id. */
  done: number;
  total: number;
  /** Those that it has finished. */
  rounds: number;
  /** Documents that it found wrong, and mended. */
  differences: number;
  /** When it last found any, and some of their ids. */
  latest: { at: string; ids: string[] } | null;
}

/** A tenant that is `pending` has never fitted the mapping. One that is `broken` is red. */
export interface TenantTrouble {
  name: string;
  state: 'pending' | 'broken';
  problem: string;
}

/** How many tenants are in each state. One that is `loading` is being loaded, repaired or removed. */
export interface TenantsStatus extends Record<'live' | 'loading' | 'pending' | 'broken', number> {
  /** The first 20, and the broken ones first. */
  trouble: TenantTrouble[];
}

export interface IndexStatus {
  name: string;
  /** The name that applications search: `name` behind the index prefix. */
  alias: string;
  /** `building` is the first load; while `rebuilding`, searches go to the previous index. While `repairing`, new changes show. */
  state: 'building' | 'live' | 'rebuilding' | 'repairing' | 'broken';
  /** Why it is broken, with the fix. */
  problem: string | null;
  /** No mapping file has it any more. It is followed until `aftercommit drop`, and is red only to a wait for itself. */
  fileless: boolean;
  /** Why the latest rebuild was not swapped in. */
  refusal: string | null;
  /** The index behind the alias, and why and when it was built. */
  live: { index: string; reason: string; builtAt: string } | null;
  rebuild: RebuildStatus | null;
  repair: RepairStatus | null;
  /** The latest that the live index has been through. */
  lastRepair: RepairStatus | null;
  audit: AuditStatus | null;
  /** Given if its mapping has `schemas`. */
  tenants?: TenantsStatus;
  tables: TableStatus[];
  deadLetters: number;
}

export interface DeadLetter {
  index: string;
  id: string;
  reason: string;
  failedAt: string;
}

/** What `explain` says of one document. */
export interface Explanation {
  index: string;
  id: string;
  verdict: 'equal' | 'no row' | 'filtered' | 'hidden' | 'dead letter' | 'pending' | 'missing' | 'stale' | 'extra';
  /** In words, with what to do. */
  message: string;
  /** The SQL that keeps its row out of the index. */
  condition?: string;
  /** Why it is a dead letter. */
  reason?: string;
  /** Each that differs, by its path. A side that lacks it is left out. */
  fields: { field: string; database?: unknown; index?: unknown }[];
}

export interface ProcessStatus {
  role: 'leader' | 'standby' | 'worker';
  /** Host name and process id. */
  name: string;
  /** Jobs that it runs at once. */
  concurrency: number;
}

export interface Status {
  name: string;
  database: string;
  /** Every index is built and being followed; if not, `causes` says why. */
  ready: boolean;
  causes: string[];
  /** What needs a look, though it leaves every index right. */
  warnings: string[];
  /** Null while there is no slot. */
  lagBytes: number | null;
  /** The age of the oldest commit that is not written yet; with no leader, the time since one last reported. */
  lagSeconds: number | null;
  walHeldBytes: number | null;
  slot: { name: string; active: boolean; confirmedLsn: string | null } | null;
  /** Totals since set-up. */
  transactions: number;
  documents: number;
  processes: ProcessStatus[];
  indexes: IndexStatus[];
  deadLetters: number;
  latestDeadLetters: DeadLetter[];
}

/** One point of `GET /status/history`. */
export interface StatusSample extends Pick<Status, 'lagBytes' | 'lagSeconds' | 'transactions' | 'documents'> {
  at: string;
}

export interface WaitResult {
  deadLetters: number;
}

/** PostgreSQL's text for each listed column. */
export type EventValues = Record<string, string | null>;

export interface EventChange {
  index: string;
  /** Given if the mapping has `schemas`. */
  tenant?: string;
  id: string | null;
  op: 'insert' | 'update' | 'delete' | 'truncate';
  old: EventValues | null;
  new: EventValues | null;
}

export interface CommitEvent {
  lsn: string;
  xid: string;
  committedAt: string;
  part: number;
  last: boolean;
  changes: EventChange[];
}

export interface TransformContext {
  /** The document's id. A transform cannot change it. */
  id: string;
  /** The mapping's name for its index, without any prefix. */
  index: string;
}

/** The default export of a mapping's `transform`. `null` takes the document out of the index. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- plain JavaScript should need no casts
export type Transform<Input = Record<string, any>, Output extends object = Record<string, unknown>> = (
  document: Input,
  context: TransformContext,
) => Output | null | Promise<Output | null>;

/** Stands where events were lost, or may have been. It has no changes, so a loop over them passes it by. */
export interface GapEvent extends Partial<Record<Exclude<keyof CommitEvent, 'changes'>, undefined>> {
  gap: true;
  reason: string;
  changes: [];
}

export type StreamEvent = (CommitEvent & { gap?: undefined }) | GapEvent;
