/** The JSON that the state schema and the claims hold. It is checked as it is read, and a type here follows from its schema. */
import * as v from 'valibot';
import type { Plan } from '../mapping/plan/plan.js';
import type { Definition } from '../mapping/read/definition.js';
import { UsageError } from '../support/errors.js';

const [text, number, flag] = [v.string(), v.number(), v.boolean()];
const texts = v.array(text);
const json = v.record(text, v.unknown());
const byName = <Item extends v.GenericSchema>(item: Item) => v.record(text, item);

/** A relation that holds rows of a table: the table itself, a partition or an inheriting table. */
const MEMBER = v.object({
  name: text,
  filenode: text,
  /** The transaction that attached it, and the entry that publishes it. */
  attachedBy: v.nullable(text),
  publishedBy: v.nullable(text),
});
export type MemberStorage = v.InferOutput<typeof MEMBER>;

const TABLE = v.object({
  oid: number,
  /** The transaction that last named the table. */
  namedBy: text,
  columns: byName(v.object({ number, definedBy: text })),
  members: byName(MEMBER),
  /** The labels of the enums in its columns, by their ids. */
  labels: byName(text),
  /** On the root's table: digests of the types, functions and collations behind the documents. */
  dependencies: v.optional(byName(text)),
});
export type TableStorage = v.InferOutput<typeof TABLE>;

/** Where a plan's data lay when the catalog was last read, by quoted table name. DDL that moves data changes it. */
export const STORAGE = byName(TABLE);
export type Storage = v.InferOutput<typeof STORAGE>;

/** A physical index as it was created. */
export const ORIGIN = v.object({
  /** Changes when it is restored from a snapshot. Without it, the leader records the present one. */
  identity: v.optional(text),
  /** What differs from these later was set by hand. */
  settings: json,
  /** Those that a template gave it, which it gets back at its swap. */
  aliases: v.optional(byName(json)),
});
export type Origin = v.InferOutput<typeof ORIGIN>;

/** A way in which a generation of the right shape may have come to differ from the database. */
export const DRIFT = v.object({
  reason: text,
  /** The roots whose documents may be missing or stale: all, or those in these partitions. */
  rows: v.union([v.literal('all'), v.array(number)]),
  /** The index may hold documents that the database no longer gives. */
  strays: flag,
  /** A server may have gone back in time, so the generation needs a new epoch. */
  rewound: v.optional(flag),
  /** Relations that open transactions may have written to while they were not published. */
  unpublished: v.optional(v.array(number)),
  /** Every document may be gone. */
  emptied: v.optional(flag),
  /** No commit is known to be missing, so no wait waits for its repair. */
  unawaited: v.optional(flag),
  /** The generation has taken over the documents of another plan. */
  inPlace: v.optional(v.object({ rate: v.optional(number), force: v.optional(flag) })),
  /** A document that looks equal may be indexed otherwise, so each is written. */
  rewrites: v.optional(flag),
});
export type Drift = v.InferOutput<typeof DRIFT>;

/** It goes through the rows in key order, and then through the index in slices. It counts both, of an estimated total. */
export const REPAIR = v.object({
  ...DRIFT.entries,
  ...v.entriesFromList(['id', 'startedAt'], text),
  ...v.entriesFromList(['done', 'total', 'written'], number),
  checkpoint: v.nullish(texts),
  /** Set once the rows are done. */
  slices: v.optional(v.object({ done: number, of: number })),
});
export type Repair = v.InferOutput<typeof REPAIR>;

/** One schema under one generation. It is `pending` until it first fits, and `gone` until its documents are. */
export const TENANT_RECORD = v.object({
  name: text,
  state: v.picklist(['pending', 'followed', 'broken', 'gone']),
  /** Why it is pending or broken. One that is followed keeps it while a repair that has failed is tried again. */
  problem: v.nullable(text),
  /** It has had all its documents once. */
  loaded: flag,
  /** What its load or repair has yet to do, and how far that has come. */
  drift: v.nullable(DRIFT),
  checkpoint: v.nullable(texts),
  /** The schema as it was last examined, and once it has been followed, its own tables and what else its documents rest on. */
  found: v.object({ oid: number, mark: text, storage: v.optional(STORAGE), basis: v.optional(text) }),
  /** Those that it may have on the index, and a digest of the mapping's aliases that they follow from. */
  aliases: v.nullable(v.object({ names: texts, of: text })),
  aliasProblem: v.nullable(text),
});
export type Tenant = v.InferOutput<typeof TENANT_RECORD>;

/** How far the audit has come. A round goes through the rows in key order, and then through the stored ids in that of their writes. */
export const AUDIT = v.object({
  ...v.entriesFromList(['done', 'total', 'rounds', 'differences'], number),
  /** A round takes them one after another. */
  tenant: v.optional(text),
  checkpoint: v.optional(texts),
  /** Set once the rows are done. */
  writes: v.optional(v.object({ from: number, to: number })),
  latest: v.optional(v.object({ at: text, ids: texts })),
  repairedAt: v.optional(text),
});
export type Audit = v.InferOutput<typeof AUDIT>;

/** A rebuild that a command asked for. Its `rate` is in documents a second. */
export const REQUEST = v.object({
  reason: text,
  replace: v.optional(flag),
  inPlace: v.optional(flag),
  force: v.optional(flag),
  rate: v.optional(number),
});
export type RebuildRequest = v.InferOutput<typeof REQUEST>;

/** A database's identity: as its server describes it, and the addresses under which it is known. */
export const HOLDER = v.object({
  /** AFTERCOMMIT_NAME. */
  name: text,
  systemIdentifier: text,
  database: text,
  databaseId: number,
  timeline: number,
  /** When the server started, in seconds. No copy shares it. */
  startedAt: number,
  addresses: texts,
});
export type Holder = v.InferOutput<typeof HOLDER>;

/** The database that the state schema was last led in. Its `queue` keeps a copy's jobs apart from the original's. */
export const HOME = v.object({ ...HOLDER.entries, queue: v.optional(text) });
export type Home = v.InferOutput<typeof HOME>;

/** For a type that `mapping/` declares: checks the parts that all SQL rests on, and keeps the whole. */
const having = <Whole>(parts: v.ObjectEntries) =>
  v.pipe(
    v.looseObject(parts),
    v.transform((whole) => whole as Whole),
  );
const ROWS = { table: v.object({ schema: text, name: text }), reads: texts, watches: texts };
const FIELDS = v.array(having({ name: text, value: having({ kind: text }) }));

export const DEFINITION = having<Definition>({
  file: text,
  index: text,
  table: having({ value: text }),
  fields: FIELDS,
});
export const PLAN = having<Plan>({
  index: text,
  root: having(ROWS),
  selection: having({ ...ROWS, id: texts, routing: texts }),
  id: v.array(having({ name: text, cast: text })),
  fields: FIELDS,
  uses: v.optional(v.array(having({ ...ROWS, way: having({ alias: text }) }))),
});

export function parsed<Schema extends v.GenericSchema>(
  schema: Schema,
  value: unknown,
  what: string,
): v.InferOutput<Schema> {
  const { success, output, issues } = v.safeParse(schema, value, { abortEarly: true });
  if (success) return output;
  throw new UsageError(
    `The state schema holds a damaged ${what} (at "${v.getDotPath(issues[0]) ?? ''}"). Restore it from a backup, or empty it ` +
      'with "TRUNCATE SCHEMA.installation" and run "aftercommit run --setup", which builds every index anew.',
  );
}
