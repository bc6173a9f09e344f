import type { Action } from './invocation.js';

export interface CommandSpec {
  /** The words that call it, then its arguments. */
  usage: string;
  summary: string;
  example: string;
  flags?: Record<string, string>;
  /** It watches the stop signal and ends in its own way. Others are simply ended by it. */
  graceful?: boolean;
  /** It does not upgrade the state schema. */
  onlyLooks?: true;
  /** Each command loads only what it needs. */
  load: () => Promise<{ action: Action }>;
}

const JSON_FLAG = { '--json': 'print JSON' };
const TENANT_FLAG = { '--tenant <schema>': 'for this tenant alone, where the mapping has "schemas"' };
const FULL_IDENTITY = {
  '--full-identity': 'log whole old rows, so that no update of unmapped columns costs a build',
};

export const GROUPS: Record<string, { summary: string; example: string }> = {
  'dead-letters': { summary: 'documents that could not be built or were rejected', example: 'dead-letters list' },
  import: { summary: "turn another tool's configuration into mapping files", example: 'import pgsync schema.json' },
};

export const COMMANDS: CommandSpec[] = [
  {
    usage: 'init <table>',
    summary: 'write a mapping for a table, from the catalog',
    example: 'init products',
    flags: { '--schemas <globs>': 'write one mapping for all tenants whose schemas match these, by commas' },
    onlyLooks: true,
    load: () => import('./commands/init.js'),
  },
  {
    usage: 'preview <index> [id]',
    summary: 'print one document; writes nothing',
    example: 'preview products 42',
    flags: {
      '--sql': 'print the SQL that builds it instead',
      '--mapping': "print the index's mapping instead",
      '--follows': 'print each use of a table, and its way to the documents, instead',
      ...TENANT_FLAG,
    },
    onlyLooks: true,
    load: () => import('./commands/preview.js'),
  },
  {
    usage: 'types [index...]',
    summary: "print a TypeScript interface for each index's documents",
    example: 'types > src/documents.ts',
    onlyLooks: true,
    load: () => import('./commands/types.js'),
  },
  {
    usage: 'doctor',
    summary: 'check servers, rights and mappings, and report every problem with its fix',
    example: 'doctor',
    flags: JSON_FLAG,
    onlyLooks: true,
    load: () => import('./commands/doctor.js'),
  },
  {
    usage: 'plan',
    summary: 'show what a start with these files would do to each index; changes nothing',
    example: 'plan --database-only',
    flags: { '--database-only': 'ask no search server, as in CI', ...JSON_FLAG },
    onlyLooks: true,
    load: () => import('./commands/plan.js'),
  },
  {
    usage: 'setup',
    summary: 'create the state schema, replica identities, publication and slot',
    example: 'setup --print > setup.sql',
    flags: {
      '--print': 'only print the SQL',
      ...FULL_IDENTITY,
      '--full-identity-for <tables>': 'the same for these tables, by commas',
      '--print-for-subscriber': 'only print the SQL that a subscriber of a publication FOR ALL TABLES needs first',
      '--subscribers-ready': 'go on beside such a publication',
    },
    graceful: true,
    load: () => import('./commands/setup.js'),
  },
  {
    usage: 'run',
    summary: 'follow the database, and build what is new or changed',
    example: 'run --setup',
    flags: {
      '--setup': 'do set-up first, and again when a schema change calls for it',
      '--patient': 'wait and report where it would exit 2 at its start; for sidecars',
      '--once': 'exit when all that was committed before the start is searchable',
      ...FULL_IDENTITY,
      '--no-event-stream': 'start without REDIS_URL although events went to a Redis stream so far',
    },
    graceful: true,
    load: () => import('./commands/run.js'),
  },
  {
    usage: 'worker',
    summary: 'take jobs from BullMQ; needs mapping files only for transforms',
    example: 'worker --redis-url redis://localhost:6379 --port 9465',
    graceful: true,
    load: () => import('./commands/worker.js'),
  },
  {
    usage: 'reindex [index...]',
    summary: 'rebuild beside the live index, then swap the alias',
    example: 'reindex products --rate 2000',
    flags: {
      '--rate <documents>': 'at most this many a second',
      '--in-place': "change the live index's documents where they differ, with no second index",
      '--replace': 'take the name over from another database, or from an index that is not ours and delete that',
      '--force': 'swap even if more than 1% of the documents are newly rejected, or some tenants do not fit',
      '--setup': 'do set-up first',
    },
    graceful: true,
    load: () => import('./commands/reindex.js'),
  },
  {
    usage: 'claim',
    summary: "keep the indexes after the database's address has changed, with no rebuild",
    example: 'claim',
    load: () => import('./commands/claim.js'),
  },
  {
    usage: 'verify [index...]',
    summary: 'compare every document with the database',
    example: 'verify products --repair',
    flags: { '--repair': 'fix what differs', ...TENANT_FLAG, ...JSON_FLAG },
    load: () => import('./commands/verify.js'),
  },
  {
    usage: 'explain <index> <id>',
    summary: 'say why a document is as it is',
    example: 'explain products 42',
    flags: JSON_FLAG,
    onlyLooks: true,
    load: () => import('./commands/explain.js'),
  },
  {
    usage: 'sync <index>',
    summary: 'compare some documents, and write or delete what differs',
    example: 'sync products --ids 42,43',
    flags: {
      '--ids <ids>': 'by commas; with "-", one a line from standard input',
      '--where <condition>': 'those whose rows meet this SQL',
      ...TENANT_FLAG,
    },
    load: () => import('./commands/sync.js'),
  },
  {
    usage: 'search <index> <words...>',
    summary: 'try an index: by words, and by meaning too where it has an embed field',
    example: 'search products warm socks',
    flags: JSON_FLAG,
    onlyLooks: true,
    load: () => import('./commands/search.js'),
  },
  {
    usage: 'status',
    summary: "show lag, WAL held, each index's state and dead letters",
    example: 'status --json',
    flags: JSON_FLAG,
    onlyLooks: true,
    load: () => import('./commands/status.js'),
  },
  {
    usage: 'dead-letters list',
    summary: 'list each with its index, id and reason',
    example: 'dead-letters list --json',
    flags: JSON_FLAG,
    onlyLooks: true,
    load: () => import('./commands/dead-letters-list.js'),
  },
  {
    usage: 'dead-letters retry',
    summary: 'build and write each again',
    example: 'dead-letters retry',
    load: () => import('./commands/dead-letters-retry.js'),
  },
  {
    usage: 'import pgsync <file>',
    summary: 'turn a PGSync schema.json into mapping files',
    example: 'import pgsync schema.json',
    load: () => import('./commands/import-pgsync.js'),
  },
  {
    usage: 'drop <index>',
    summary: 'stop following an index whose file is gone, and delete it with its side indexes',
    example: 'drop products',
    flags: { '--keep': 'leave its documents', '--yes': 'do not ask' },
    load: () => import('./commands/drop.js'),
  },
  {
    usage: 'teardown',
    summary: 'undo set-up and remove the Redis keys; leaves the indexes',
    example: 'teardown',
    onlyLooks: true,
    load: () => import('./commands/teardown.js'),
  },
];
