import { expect, test } from 'vitest';
import { counted, NO_WRITES } from './counted.js';

const POSTS = {
  schema: `
    CREATE TABLE posts (id int PRIMARY KEY, tenant text DEFAULT 'a', title text DEFAULT '', score numeric DEFAULT 1, draft boolean);
    CREATE TABLE comments (id int PRIMARY KEY, post_id int REFERENCES posts, body text DEFAULT '', spam boolean);
    CREATE INDEX ON comments (post_id);
    INSERT INTO posts (id, draft) SELECT n, n > 1000 FROM generate_series(1, 2000) n;
    INSERT INTO comments (id, post_id, spam) SELECT n, 1 + n % 1000, n < 1000 FROM generate_series(0, 4999) n`,
  mappings: {
    posts: `table: posts
where: NOT draft
routing: tenant
fields:
  title:
  stars: { sql: 'round(score)::int' }
  comments: { table: comments, where: NOT spam, orderBy: id, limit: 3, pluck: body }`,
  },
};
const ORACLE = `
  SELECT id, json_build_object('title', title, 'stars', round(score), 'comments',
    (SELECT (array_agg(body ORDER BY id))[:3] FROM comments WHERE post_id = posts.id AND NOT spam)) AS doc
  FROM posts WHERE NOT draft`;
const NEEDLESS = [
  `UPDATE comments SET body = body || 'x' WHERE spam AND id + 1`,
  `UPDATE comments SET body = body || 'x' WHERE id >= 4000 AND id - 3999`,
  'UPDATE posts SET score = score + 0.1 WHERE id',
  `UPDATE posts SET title = title || 'x' WHERE draft AND id - 1000`,
];

test.each(['elasticsearch', 'opensearch'])(
  'on %s, a change that leaves its document as it is costs no write',
  async (engine) => {
    const { project, proxy, writesOf } = await counted({ ...POSTS, engine });
    const run = await project.start();
    for (const update of NEEDLESS) {
      const oneByOne = async () => {
        for (let id = 1; id <= 100; id++) await project.sql(`${update} = ${id}`);
      };
      expect(await writesOf(oneByOne), update).toEqual(NO_WRITES);
      expect(await writesOf(() => project.sql(`${update} > 0`)), update).toEqual(NO_WRITES);
    }
    const half = 'UPDATE posts SET score = score + 0.01 + id % 2 WHERE NOT draft';
    expect(await writesOf(() => project.sql(half))).toEqual({ indexed: 500, deleted: 0 });
    expect(await writesOf(() => project.sql(`UPDATE posts SET tenant = 'b' WHERE id = 1`))).toEqual({
      indexed: 1,
      deleted: 1,
    });
    await project.expectIndex('posts', ORACLE);

    // While everything differs, little is read back; and that ends soon after it stops being so.
    const from = proxy.requests.length;
    await writesOf(() => project.sql(`UPDATE posts SET title = 'new' WHERE NOT draft`));
    for (let id = 1; id <= 40; id++)
      await project.sql(`UPDATE posts SET title = 'newer' WHERE id = ${id}`).then(() => run.wait('refresh=false'));
    const read = proxy.requests.slice(from).filter(({ path }) => /posts-\w{10}\/_mget/.test(path));
    const documents = read.flatMap(({ body }) => JSON.parse(body).docs).filter(({ _index }) => !_index);
    expect(documents.length).toBeLessThan(30);
    const { indexed } = await writesOf(async () => {
      for (let id = 1; id <= 30; id++)
        await project.sql(`${NEEDLESS[2]} = ${id}`).then(() => run.wait('refresh=false'));
    });
    expect(indexed).toBeLessThan(10);
    await project.expectIndex('posts', ORACLE);
  },
);
