import { Redis } from 'ioredis';
import { afterAll, beforeAll, describe, expect, inject, onTestFinished, test, vi } from 'vitest';
import { createClient } from '../../indexer/client/index.js';
import { createProject, openProject, until } from '../support/project.js';
import { changedIds, listen, tasks } from './tasks.js';

const DROP_SLOT =
  'SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE database = current_database()';

describe('with Redis', () => {
  let redis, project, run, key;
  let last = 0;

  beforeAll(async () => {
    redis = new Redis(inject('servers').redis);
    project = await openProject(tasks({ redis: true }));
    key = `aftercommit:${project.database.name}:events`;
    run = await project.start();
  });
  afterAll(async () => {
    await project.close();
    await redis.del(key, `${key}:owner`);
    await redis.quit();
  });

  /** Gives the task's id and its event's. */
  async function insert() {
    await project.sql(`INSERT INTO tasks (id) VALUES (${++last})`);
    await run.wait();
    return { task: String(last), id: (await redis.xrevrange(key, '+', '-', 'COUNT', 1))[0]?.[0] };
  }

  /** All that a listener gets up to the event of one more task. */
  async function resume(lastEventId) {
    const listener = await listen(run, { lastEventId });
    const { task } = await insert();
    await until('its event', () => changedIds(listener.events).includes(task));
    return { gaps: listener.gaps.length, tasks: changedIds(listener.events).slice(0, -1) };
  }

  test('a trim is a gap for those alone who have not read what it took', async () => {
    const [first, second, third] = [await insert(), await insert(), await insert()];
    expect(await resume('0-0')).toEqual({ gaps: 0, tasks: [first.task, second.task, third.task] });
    await redis.xtrim(key, 'MINID', third.id);
    for (const [id, gaps] of [
      [first.id, 1],
      ['0-0', 1],
      [second.id, 0],
    ])
      expect(await resume(id)).toEqual({ gaps, tasks: expect.arrayContaining([third.task]) });
  });

  test('an emptied Redis is a gap, also when no event follows', async () => {
    const { id } = await insert();
    const connected = await listen(run);
    await redis.del(key, `${key}:owner`);
    const resumed = await listen(run, { lastEventId: id });
    await until('the gaps', () => connected.gaps.length && resumed.gaps.length);
    expect(await resume(id)).toEqual({ gaps: 1, tasks: [] });
    expect([connected.gaps.length, resumed.gaps.length]).toEqual([1, 1]);
  });

  test('an id from elsewhere is a gap', async () => {
    expect(await resume('0/1A2F3C8:0')).toEqual({ gaps: 1, tasks: [] });
  });

  test('a broken index is a gap when it breaks, and when it is mended', async () => {
    const listener = await listen(run);
    await project.sql('ALTER TABLE tasks RENAME step TO stage');
    await until('the first gap', () => listener.gaps.length);
    await project.sql('ALTER TABLE tasks RENAME stage TO step');
    await until('the second gap', () => listener.gaps.length > 1);
    expect(listener.gaps).toEqual(Array(2).fill(expect.stringMatching(/"tasks".*broken/)));
  });

  test('a restart is no gap, and a lost slot is one, which the stream holds', async () => {
    const { id } = await insert();
    await run.stop();
    run = await project.start();
    expect(await resume(id)).toEqual({ gaps: 0, tasks: [] });
    await run.stop();
    await until('the slot to be free', () => project.sql(DROP_SLOT));
    run = await project.start('run');
    const [[, [, json]]] = await redis.xrevrange(key, '+', '-', 'COUNT', 1);
    expect(JSON.parse(json)).toEqual({ gap: true, reason: expect.stringContaining('slot was lost'), changes: [] });
    expect((await resume(id)).gaps).toBe(1);
  });

  test('events expire though no other follows, which is no gap for one who has read them', async () => {
    const [first, second] = [await insert(), await insert()];
    await run.stop();
    run = await project.start('run', { AFTERCOMMIT_EVENTS_MAX_AGE: '5s' });
    expect(await redis.pttl(key)).toBeGreaterThan(0);
    await until('an empty stream', async () => (await redis.xlen(key)) === 0);
    const [behind, level] = [
      await listen(run, { lastEventId: first.id }),
      await listen(run, { lastEventId: second.id }),
    ];
    await until('the gap', () => behind.gaps.length);
    await insert();
    await level.take(1);
    expect(level.gaps).toEqual([]);
  });
});

test('without Redis, the client tells of the gap that a restart leaves, also before its first event', async () => {
  const project = await createProject(tasks());
  const run = await project.start();
  const url = await run.url();
  const warn = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  onTestFinished(() => warn.mockRestore());
  const events = createClient({ url }).events();
  onTestFinished(events.close);
  await events.connected;
  const first = events[Symbol.asyncIterator]().next();

  await run.stop();
  const next = await project.start('run', { AFTERCOMMIT_PORT: new URL(url).port });
  await until('the listener', () => next.metric('event_listeners'));
  await project.sql('INSERT INTO tasks (id) VALUES (1)');
  expect((await first).value).toEqual({ gap: true, reason: expect.stringContaining('REDIS_URL'), changes: [] });
  expect(warn).toHaveBeenCalledWith(expect.stringContaining('may have been lost'), 'AftercommitGap');
  expect((await events[Symbol.asyncIterator]().next()).value.changes).toMatchObject([{ id: '1' }]);
});
