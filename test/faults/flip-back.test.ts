import { setTimeout as sleep } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { Redis } from 'ioredis';
import { expect, inject, onTestFinished, test } from 'vitest';
import { queueName } from '../../indexer/queue/bullmq-protocol.js';
import { Random } from '../../scripts/soak/random.js';
import { counted } from '../cost/counted.js';
import { until } from '../support/project.js';

const LAMPS = {
  schema: `
    CREATE TABLE rooms (id int PRIMARY KEY, lit boolean DEFAULT false, seen int DEFAULT 0);
    CREATE TABLE lamps (id int PRIMARY KEY, room_id int, lit boolean DEFAULT false, hidden boolean DEFAULT false);
    INSERT INTO rooms SELECT generate_series(0, 1);
    INSERT INTO lamps SELECT n, n % 2 FROM generate_series(1, 4) n`,
  mappings: {
    lamps:
      'table: lamps\nwhere: NOT hidden\nfields: { lit:, room: { table: rooms, join: { room_id: id }, pluck: lit } }',
  },
};
const ORACLE = `SELECT l.id, json_build_object('lit', l.lit, 'room', r.lit) AS doc
  FROM lamps l JOIN rooms r ON r.id = room_id WHERE NOT hidden`;
const FLIP = 'UPDATE lamps SET lit = NOT lit WHERE id = 1';

const isWrite = ({ path }) => path.includes('/_bulk');
const looks = (proxy) => proxy.requests.filter(({ path, status }) => status && /lamps-\w{10}\/_mget/.test(path)).length;

/** As if it had waited inside the cluster, where no new write alias stops it. */
function landLate(project, { path, body }) {
  const url = `${project.search.url}${/^.*(?=-write)/.exec(path)[0]}/_bulk?refresh=true`;
  return fetch(url, { method: 'POST', body, headers: { 'content-type': 'application/x-ndjson' } });
}

/** Holds the next write until `answer` is called. The writes after it get `later`. */
function holdWrite(proxy, later = (forward) => forward()) {
  const held = {};
  proxy.intercept((request, forward) => {
    if (!isWrite(request)) return forward();
    if (held.request) return later(forward);
    return new Promise((answer) => Object.assign(held, { request, answer, forward }));
  });
  return until('the write', () => held.request && held);
}

async function expectRight(project, run) {
  await run.wait();
  await project.expectIndex('lamps', ORACLE);
}

test('a document that is found equal is written all the same if another job was writing it', async () => {
  const { project, proxy } = await counted(LAMPS);
  const run = await project.start();
  const [held] = await Promise.all([holdWrite(proxy), project.sql(FLIP)]);
  const before = looks(proxy);
  await project.sql(FLIP);
  await until('the second job to look', () => looks(proxy) > before);
  held.answer(await held.forward());
  await expectRight(project, run);
});

test('a write that got no answer is made again, also when its document has come to be equal', async () => {
  const { project, proxy } = await counted(LAMPS);
  const run = await project.start();
  let isBusy = true;
  const busy = (forward) =>
    isBusy ? { status: 403, body: { error: { type: 'cluster_block_exception' } } } : forward();
  const [held] = await Promise.all([holdWrite(proxy, busy), project.sql(FLIP)]);
  held.answer('drop');
  await until('a retry', () => proxy.requests.some(({ status }) => status === 403));
  await project.sql(FLIP);
  await until('the second job to find it equal', () => run.metric('table_documents_equal_total'));
  isBusy = false;
  await run.wait();
  await landLate(project, held.request);
  await expectRight(project, run);
});

test('what a killed leader may have been writing is not compared', async () => {
  const { project, proxy } = await counted(LAMPS);
  const killed = await project.start();
  const [held] = await Promise.all([holdWrite(proxy), project.sql(FLIP)]);
  await killed.stop('SIGKILL');
  await project.sql(FLIP);
  const run = await project.start();
  await run.wait();
  await landLate(project, held.request);
  await expectRight(project, run);
});

test('nothing is compared while a command writes', async () => {
  const { project, proxy } = await counted(LAMPS);
  await project.ok('run --setup --once');
  await project.sql(FLIP);
  const command = project.spawn('verify --repair');
  const held = await holdWrite(proxy);
  await project.sql(FLIP);
  const run = await project.start();
  await run.wait();
  // Before the command hears of it, and looks again.
  const reply = await held.forward();
  await expectRight(project, run);
  held.answer(reply);
  await command.exited;
});

test('a job that nobody waits for writes nothing in a later epoch', async () => {
  const { project } = await counted({ ...LAMPS, redis: true });
  const run = await project.start();
  const [{ id, installation }] = await project.sql(
    `UPDATE aftercommit.generations g SET doubted_at = 'infinity' FROM aftercommit.installation i RETURNING g.id, i.id AS installation`,
  );
  await run.wait();
  const [connection, listener] = [new Redis(inject('servers').redis), new Redis(inject('servers').redis)];
  onTestFinished(() => [connection, listener].forEach((one) => one.disconnect()));
  const name = queueName('background', {});
  const [key] = await connection.keys(`aftercommit:${installation}:*:${name}:meta`);
  let result;
  await listener.on('message', (_, reply) => (result ??= JSON.parse(reply).result)).subscribe(installation);

  const job = { generation: id, epoch: 0, xids: [], changed: [['1']], routings: [], found: [], links: [] };
  await new Queue(name, { connection, prefix: key.replace(`:${name}:meta`, '') }).add('job', {
    job,
    replyTo: installation,
  });

  expect(await until('its result', () => result)).toMatchObject({ written: 0, failure: { epoch: 1 } });
});

test('values flip back and forth while writes are delayed, reordered and left unanswered, across workers', async () => {
  const seed = Number(process.env.SEED ?? 1);
  const [random, fates] = [new Random(seed), new Random(seed + 1)];
  const { project, proxy } = await counted({ ...LAMPS, redis: true, engine: 'opensearch' });
  const run = await project.start('run --setup --concurrency 1');
  await project.start('worker');
  const late = [];
  proxy.intercept(async (request, forward) => {
    if (!isWrite(request)) return forward();
    const [fate, delay] = [fates.next(), fates.between(0, 120)];
    await sleep(delay);
    if (fate > 0.15) return forward();
    late.push(request);
    return 'drop';
  });

  for (let round = 0; round < Number(process.env.ROUNDS ?? 30); round++) {
    const [lamp, room] = [random.between(1, 4), random.between(0, 1)];
    const flip = random.pick([
      `UPDATE lamps SET lit = NOT lit WHERE id = ${lamp}`,
      `UPDATE lamps SET hidden = NOT hidden WHERE id = ${lamp}`,
      `UPDATE rooms SET lit = NOT lit WHERE id = ${room}`,
    ]);
    for (let left = random.pick([2, 2, 2, 3, 4]); left > 0; left--) {
      await project.sql(`${flip}; UPDATE rooms SET seen = seen + 1`);
      await sleep(random.between(0, 50));
    }
    await run.wait();
    for (const request of fates.shuffled(late.splice(0))) await landLate(project, request);
    await project.expectIndex('lamps', ORACLE);
  }
  expect(await run.metric('table_documents_equal_total')).toBeGreaterThan(0);
  expect(await run.metric('table_changes_skipped_total')).toBeGreaterThan(100);
});
