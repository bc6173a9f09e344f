import type { Installation } from '../state/installation.js';
import type { Config } from './resources.js';

/** A process that would send documents or events elsewhere than the installation does must not consume its log. */
export function whyMayNotLead(config: Config, { indexPrefix, eventsInRedis }: Installation): string | undefined {
  if (indexPrefix !== null && indexPrefix !== config.indexPrefix) {
    return (
      `This installation's index prefix is "${indexPrefix}", but AFTERCOMMIT_INDEX_PREFIX is "${config.indexPrefix}". ` +
      'Set it to the same. If this database is a copy, "aftercommit setup" gives it a start of its own. ' +
      'Otherwise, for another prefix, use another AFTERCOMMIT_NAME, or run "aftercommit teardown" first.'
    );
  }
  if (!eventsInRedis || config.redis) return undefined;
  return (
    'This installation sends its events to a Redis stream, which would miss those that this process reads. ' +
    'Set REDIS_URL, or end the stream with "aftercommit run --no-event-stream".'
  );
}
