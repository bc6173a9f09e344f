import { expect } from 'vitest';
import { until } from '../support/project.js';

export const SHOP = {
  schema: `
    CREATE TABLE authors (id int PRIMARY KEY, name text);
    CREATE TABLE posts (id int PRIMARY KEY, author_id int DEFAULT 1, title text DEFAULT 'a', price int DEFAULT 100, shelf text DEFAULT 'a',
      publish_at timestamptz DEFAULT '2020-01-01Z', expires_at timestamptz);
    CREATE TABLE sales (id int PRIMARY KEY, post_id int, price int, during tstzrange);
    CREATE INDEX ON sales (post_id);
    INSERT INTO authors VALUES (1, 'Ann');
    INSERT INTO posts (id) SELECT generate_series(1, 20)`,
  mappings: {
    posts: `table: posts
where: publish_at <= now() AND (expires_at IS NULL OR expires_at > now())
fields:
  title:
  author: { table: authors, join: { author_id: id }, pluck: name }
  price:
    sql: coalesce((SELECT min(price) FROM sales s WHERE s.post_id = posts.id AND s.during @> now()), price)
`,
  },
};

/**
 * The same shop with a gate at which a page waits after its now() and before its snapshot, as it does for a lock, but for
 * as long as the test likes. An immutable call is made while the statement is planned.
 */
export const GATED = {
  schema: `${SHOP.schema};
    CREATE FUNCTION gate() RETURNS text IMMUTABLE SET lock_timeout = 0 LANGUAGE plpgsql
      AS $$BEGIN PERFORM pg_advisory_xact_lock_shared(7); RETURN ''; END$$`,
  mappings: { posts: SHOP.mappings.posts.replace('title:', 'title: { sql: title || gate() }') },
  /** The ALTER makes each session plan its page again. */
  close: 'SELECT pg_advisory_lock(7); ALTER TABLE authors ALTER name SET STATISTICS 10',
  open: 'SELECT pg_advisory_unlock_all()',
};

export const ORACLE = `
  SELECT p.id, json_build_object('title', title, 'author', name, 'price', coalesce(s.price, p.price)) AS doc
  FROM posts p LEFT JOIN authors a ON a.id = author_id
  LEFT JOIN (SELECT post_id, min(price) AS price FROM sales WHERE lower(during) <= now() AND now() < upper(during) GROUP BY 1) s ON post_id = p.id
  WHERE NOT publish_at > now() AND coalesce(expires_at, 'infinity') > now()`;

/** A moment so many seconds from now on the database's clock, as SQL. */
export async function moment(project, seconds) {
  const [{ text }] = await project.sql(`SELECT (now() + interval '${seconds} s')::text AS text`);
  return `timestamptz '${text}'`;
}

export function passed(project, at) {
  return project.sql(`SELECT pg_sleep(extract(epoch FROM ${at} - clock_timestamp()) + 0.002)`);
}

/**
 * Gives what `prepare` does with a moment that is still to come when it ends. On a loaded machine it is tried again with a
 * later one, so it must be repeatable.
 */
export async function before(project, prepare) {
  for (let seconds = 1; ; seconds *= 2) {
    const at = await moment(project, seconds);
    await prepare(at);
    if ((await project.sql(`SELECT WHERE now() < ${at} - interval '0.1 s'`)).length > 0) return at;
  }
}

export async function lastTick(project) {
  return (await project.sql('SELECT max(ticked_at)::text AS at FROM aftercommit.generations'))[0].at;
}

export function soon(probe, expected) {
  return until(JSON.stringify(expected), async () => expect(await probe()).toEqual(expected) ?? true, 30_000);
}
