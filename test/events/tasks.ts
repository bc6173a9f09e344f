import { onTestFinished } from 'vitest';
import { until } from '../support/project.js';

export const ORACLE = `SELECT id, jsonb_build_object('state', state, 'step', step) AS doc FROM tasks WHERE state IS DISTINCT FROM 'hidden'`;

/** Options for `openProject`. */
export function tasks(options = {}) {
  const schema = `CREATE TABLE tasks (id int PRIMARY KEY, state text DEFAULT 'open', step int NOT NULL DEFAULT 0, note text)`;
  const mapping = `table: tasks\nwhere: state IS DISTINCT FROM 'hidden'\nfields: [state, step]\nevents: [state, step]\n`;
  return { schema, mappings: { tasks: mapping }, ...options };
}

/** Listens until the test ends. It shares no code with the package's client. */
export async function listen(run, { lastEventId, onEvent } = {}) {
  const closing = new AbortController();
  onTestFinished(() => closing.abort());
  const headers = lastEventId ? { 'last-event-id': lastEventId } : {};
  const response = await run.fetch('/events', { headers, signal: closing.signal });
  if (!response.ok) throw new Error(`/events gave ${response.status}`);
  const [events, ids, gaps] = [[], [], []];
  const read = async () => {
    let rest = '';
    for await (const text of response.body.pipeThrough(new TextDecoderStream())) {
      const frames = (rest + text).split('\n\n');
      rest = frames.pop();
      for (const [, data] of frames.map((frame) => /^event: gap\nid: .*\ndata: (.*)$/.exec(frame)).filter(Boolean))
        gaps.push(JSON.parse(data).reason);
      for (const [, id, data] of frames.map((frame) => /^id: (.*)\ndata: (.*)$/.exec(frame)).filter(Boolean)) {
        ids.push(id);
        events.push(JSON.parse(data));
        onEvent?.(events.at(-1));
      }
    }
  };
  read().catch(() => undefined);
  return { events, ids, gaps, take: (count) => until(`${count} events`, () => events.length >= count && events) };
}

/** Gives the ids of the changes of each event. */
export function changedIds(events) {
  return events.map(({ changes }) => changes.map(({ id }) => id).join());
}
