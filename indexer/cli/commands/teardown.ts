import { releaseStream } from '../../events/redis-stream.js';
import { installationPrefix } from '../../queue/bullmq-protocol.js';
import { excludeLeaders, teardown } from '../../setup/teardown.js';
import { readHolder } from '../../state/holder.js';
import { installationIfAny, isCopy } from '../../state/installation.js';
import { Store } from '../../state/store.js';
import { listIndexOf } from '../../search/server.js';
import { log } from '../../support/log.js';
import { deleteKeys, withRedis } from '../../queue/redis.js';
import type { Action } from '../invocation.js';
import { printLines } from '../output.js';
import { vectorCacheName } from '../../embed/vector-cache.js';
import { unique } from '../../support/collections.js';
import { storedGenerations } from '../../service/compile-mappings.js';

export const action: Action = async (invocation) => {
  const { settings, redis, stop } = invocation;
  const session = await invocation.session();
  const store = new Store(session, settings.name);
  await excludeLeaders(session, settings.name, stop);
  const installation = await installationIfAny(store);
  const here = await readHolder(session, settings.name, invocation.postgres.addresses);
  // Redis goes first: only the state schema knows which keys are ours.
  if (installation && isCopy(installation, here)) {
    if (redis) log.warn('This database may be a copy, whose keys in Redis are those of the original. They stay.');
  } else if (installation && redis) {
    await withRedis(redis, async (connection) => {
      await deleteKeys(connection, installationPrefix(installation));
      await releaseStream(connection, installation);
    });
  } else if (installation?.eventsInRedis) log.warn('REDIS_URL is not set, so the keys in Redis stay.');
  const generations = await storedGenerations(store);
  const embedded = generations.filter(({ plan }) => plan.embeds);
  const caches = unique(embedded.map(({ index }) => vectorCacheName((installation?.indexPrefix ?? '') + index)));
  await teardown(session, settings.name, stop);
  printLines('Removed. The indexes are left in place.');
  for (const cache of caches)
    printLines(`So are the vectors of its texts, in a hidden index. To delete them: DELETE /${cache}`);
  for (const { physical } of generations.filter(({ plan }) => plan.listedId))
    printLines(`So are the lists of its ids, in a hidden index. To delete them: DELETE /${listIndexOf(physical)}`);
  return 0;
};
