import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { counted } from '../cost/counted.js';
import { SEED, seeded } from '../support/random.js';
import { GATED, moment, ORACLE, passed } from './shop.js';

const ROUNDS = Number(process.env.QUERIES ?? 3);
/** All of a round's moments lie in it, so its end has one right answer. */
const ROUND_MS = 1600;

const MAPPINGS = {
  ...GATED.mappings,
  busy: `id: id
query: |
  SELECT a.id, count(DISTINCT p.id) FILTER (WHERE p.publish_at > now()) AS coming, count(r.id) AS sales
  FROM authors a JOIN posts p ON p.author_id = a.id LEFT JOIN running r ON r.post_id = p.id
  GROUP BY a.id HAVING max(p.publish_at) > now() - interval '1 hour'`,
  groups: `id: author_id
query: SELECT author_id, count(*) AS n FROM posts WHERE publish_at <= now() GROUP BY author_id`,
  latest: `id: author_id
query: SELECT DISTINCT ON (author_id) author_id, id AS n FROM posts WHERE publish_at <= now() ORDER BY author_id, publish_at DESC, id`,
  united: `id: [kind, id]
fields: [n]
query: SELECT 'post' AS kind, id, author_id AS n FROM posts WHERE expires_at > now() UNION ALL SELECT 'sale', id, price FROM running`,
  several: `id: [id, sale, is_out]
fields: [n]
query: SELECT p.id, r.id AS sale, p.publish_at <= now() AS is_out, r.price AS n FROM posts p JOIN running r ON r.post_id = p.id`,
};
const RUNS = 'lower(during) <= now() AND now() < upper(during)';
const OF_AUTHORS = (n) =>
  `SELECT author_id AS id, json_build_object('author_id', author_id, 'n', ${n}) AS doc FROM posts WHERE NOT publish_at > now() GROUP BY 1`;
const ORACLES = {
  posts: ORACLE,
  groups: OF_AUTHORS('sum(1)'),
  latest: OF_AUTHORS('(array_agg(id ORDER BY publish_at DESC, id))[1]'),
  united: `SELECT 'post|' || id AS id, json_build_object('n', author_id) AS doc FROM posts WHERE now() < expires_at
    UNION ALL SELECT 'sale|' || id, json_build_object('n', price) FROM sales WHERE ${RUNS}`,
  several: `SELECT concat(p.id, '|', s.id, '|', NOT now() < publish_at) AS id, json_build_object('n', s.price) AS doc
    FROM sales s JOIN posts p ON p.id = post_id WHERE ${RUNS}`,
  busy: `
  SELECT a.id, json_build_object('id', a.id,
    'coming', (SELECT count(*) FROM posts WHERE author_id = a.id AND now() < publish_at),
    'sales', (SELECT count(*) FROM sales s JOIN posts p ON p.id = post_id WHERE author_id = a.id AND ${RUNS})) AS doc
  FROM authors a WHERE EXISTS (SELECT FROM posts WHERE author_id = a.id AND publish_at + interval '1 hour' > now())`,
};

function statementFor({ upTo, pick }, start) {
  const near = () => `${start} + interval '${upTo(ROUND_MS)} ms'`;
  const time = () =>
    pick([near, near, near, () => `${near()} - interval '1 hour'`, () => `timestamptz '2100-01-01Z'`])();
  const during = () => {
    const [a, b] = [time(), time()];
    return `tstzrange(least(${a}, ${b}), greatest(${a}, ${b}))`;
  };
  const [post, sale, author] = [upTo(40), upTo(40), upTo(12)];
  return pick([
    () => `INSERT INTO posts (id, author_id, publish_at) VALUES (${post}, ${author}, ${time()}) ON CONFLICT DO NOTHING`,
    () => `UPDATE posts SET publish_at = ${time()} WHERE id = ${post}`,
    () => `UPDATE posts SET expires_at = ${pick([time(), 'NULL'])} WHERE id = ${post}`,
    () => `UPDATE posts SET author_id = ${author}, title = 't${upTo(9)}' WHERE id = ${post}`,
    () => `DELETE FROM posts WHERE id = ${post} AND id % 3 = 0`,
    () =>
      `INSERT INTO sales VALUES (${sale}, ${post}, ${upTo(99)}, ${during()}) ON CONFLICT (id) DO UPDATE SET during = excluded.during`,
    () =>
      `INSERT INTO sales VALUES (${sale}, ${post}, ${upTo(99)}, ${during()}) ON CONFLICT (id) DO UPDATE SET post_id = ${post}`,
    () =>
      `DELETE FROM sales WHERE id = (SELECT id FROM sales WHERE upper(during) < now() ORDER BY upper(during) DESC LIMIT 1)`,
    () => `UPDATE authors SET name = 'n${upTo(9)}' WHERE id = ${author}`,
  ])();
}

test(
  `rows cross the clock while they are inserted, changed and deleted (SEED=${SEED})`,
  { timeout: 120_000 + ROUNDS * 10_000 },
  async () => {
    const schema = `${GATED.schema};
    INSERT INTO authors SELECT n, 'n' FROM generate_series(2, 12) n;
    CREATE VIEW running AS SELECT * FROM sales WHERE during @> now()`;
    const { project, proxy } = await counted({ schema, mappings: MAPPINGS });
    const [random, delays] = [seeded(SEED), seeded(SEED + 1)];
    let run = await project.start();
    const locker = await project.connect();
    proxy.intercept(async ({ path }, forward) => {
      if (path.includes('/_bulk')) await sleep(delays.pick([0, 30, 300]));
      return forward();
    });
    for (let round = 0; round < ROUNDS; round++) {
      const start = await moment(project, 0);
      const write = async (transactions) => {
        for (const statements of transactions) {
          await project.sql(statements.join('; '));
          await sleep(ROUND_MS / 60);
        }
      };
      const some = () =>
        Array.from({ length: 25 }, () => Array.from({ length: random.upTo(4) }, () => statementFor(random, start)));
      const [early, late] = [some(), some()];
      const trouble = round % 6 === 4 ? 'crash' : round % 6 === 1 ? 'none' : 'gate';
      await write(early);
      if (trouble === 'gate') {
        // A page of many posts waits with its now() taken, while their moments pass and ticks are committed.
        await locker.query(GATED.close);
        await project.sql(`UPDATE posts SET title = 'round ${round}' WHERE id % 2 = ${random.upTo(2) - 1}`);
      }
      if (trouble === 'crash') await run.stop('SIGKILL');
      // In some rounds no later change builds those posts again.
      if (round % 3 > 0) await write(late);
      await passed(project, `${start} + interval '${ROUND_MS + (trouble === 'gate' ? 500 : 0)} ms'`);
      await locker.query(GATED.open);
      if (trouble === 'crash') run = await project.start();
      expect(await run.wait()).toEqual({ deadLetters: 0 });
      for (const [index, oracle] of Object.entries(ORACLES)) await project.expectIndex(index, oracle);
    }
  },
);
