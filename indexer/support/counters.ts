import { Counter, Histogram } from 'prom-client';

function ofTable(name: string, help: string): Counter<'index' | 'table'> {
  return new Counter({ name: `aftercommit_table_${name}_total`, help, labelNames: ['index', 'table'] });
}

/** What this process has done. A job is counted by the process that runs it. */
export const counters = {
  transactions: new Counter({
    name: 'aftercommit_transactions_total',
    help: 'Committed transactions that changed a published table.',
  }),
  documents: new Counter({
    name: 'aftercommit_documents_total',
    help: 'Documents by result: indexed, deleted, superseded (a newer version was there) or rejected.',
    labelNames: ['index', 'result'],
  }),
  bulkRequests: new Counter({ name: 'aftercommit_bulk_requests_total', help: 'Bulk requests sent.' }),
  bulkDuration: new Histogram({
    name: 'aftercommit_bulk_duration_seconds',
    help: 'Time that bulk requests took.',
    buckets: [0.002, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30],
  }),
  retries: new Counter({
    name: 'aftercommit_retries_total',
    help: 'Attempts that a server could not serve, and that are made again.',
    labelNames: ['server'],
  }),
  bugs: new Counter({ name: 'aftercommit_bugs_total', help: 'Errors of no known kind. The log has their stacks.' }),
  rebuilds: new Counter({ name: 'aftercommit_rebuilds_total', help: 'Rebuilds started.', labelNames: ['index'] }),
  repairs: new Counter({ name: 'aftercommit_repairs_total', help: 'Repairs started.', labelNames: ['index'] }),
  auditDocuments: new Counter({
    name: 'aftercommit_audit_documents_total',
    help: 'Rows and stored ids that the audit has looked at.',
    labelNames: ['index'],
  }),
  auditDifferences: new Counter({
    name: 'aftercommit_audit_differences_total',
    help: 'Documents that the audit found missing, stale or extra.',
    labelNames: ['index'],
  }),
  tableChanges: ofTable('changes', 'Row changes read from the log.'),
  tableSkipped: ofTable('changes_skipped', 'Row changes that were known to leave every document as it is.'),
  tableBuilt: ofTable('documents_built', 'Documents built for row changes.'),
  tableEqual: ofTable('documents_equal', 'Documents built for row changes, and found equal to the stored ones.'),
  tableDocuments: ofTable('documents', 'Documents written for row changes.'),
  textsEmbedded: new Counter({
    name: 'aftercommit_texts_embedded_total',
    help: 'Texts of documents that the provider gave a vector for.',
    labelNames: ['index'],
  }),
  embeddingCacheHits: new Counter({
    name: 'aftercommit_embedding_cache_hits_total',
    help: 'Texts whose vector was known already.',
    labelNames: ['index'],
  }),
  events: new Counter({ name: 'aftercommit_events_total', help: 'Events sent; each part counts as one.' }),
};
