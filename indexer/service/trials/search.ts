import type { JsonObject } from '../../mapping/read/definition.js';
import type { Indexes, Trials } from '../../search/server.js';
import { chunks } from '../../support/collections.js';
import { UsageError } from '../../support/errors.js';

/** The server makes indexes that are asked for together in one change of its state. */
const TRIALS_AT_ONCE = 4;

const OPENSEARCH_ROLE =
  `Under OpenSearch's security plugin, the role needs the cluster permissions "cluster_composite_ops" and ` +
  '"indices:data/read/scroll/clear", and "indices_all" on ALIAS and ALIAS-*.';

export interface WantedIndex {
  alias: string;
  /** From its mapping file, by their full names. */
  settings?: JsonObject;
}

function lateReplicas(alias: string): string {
  return (
    `"${alias}" has segment replication, under which replicas lag behind a refresh: a search right after /wait may miss the ` +
    'change. Unless its mapping or the cluster demands that, "aftercommit reindex" ends it. Otherwise, search with "preference=_primary".'
  );
}

async function problemsOf(
  search: Indexes & Trials,
  index: WantedIndex,
  warn: (text: string) => void,
): Promise<string[]> {
  const { alias } = index;
  const missing = await search.missingPrivileges(alias);
  if (missing.length > 0) {
    return [`The search credentials lack ${missing.join(', ')} on "${alias}" and "${alias}-*". Grant them.`];
  }
  for (const name of [alias, `${alias}-*`]) await search.findIndexes(name);
  const problems = await search.trySearch(alias);
  const [live] = await search.findIndexes(alias);
  const settings = { ...(live && (await search.readSettings(live.name))), ...index.settings };
  if (String(settings['index.replication.type']).toUpperCase() === 'SEGMENT') warn(lateReplicas(alias));
  return problems;
}

/** Rejects with a line for each thing that the search server would not let aftercommit do for these indexes. */
export async function trySearchServer(
  search: Indexes & Trials,
  indexes: WantedIndex[],
  warn: (text: string) => void,
): Promise<void> {
  const problems: string[] = [];
  for (const some of chunks(indexes, TRIALS_AT_ONCE)) {
    // All are waited for, so that each trial has tidied up.
    for (const result of await Promise.allSettled(some.map((index) => problemsOf(search, index, warn)))) {
      if (result.status === 'rejected') throw result.reason;
      problems.push(...result.value);
    }
  }
  if (problems.some((problem) => problem.includes('no permissions for'))) problems.push(OPENSEARCH_ROLE);
  if (problems.length > 0) throw new UsageError(problems.join('\n'));
}
