import { hash } from 'node:crypto';

export const SCHEMA = `
  CREATE TABLE accounts (id int PRIMARY KEY, domain text, plan text, seats int DEFAULT 1, name text DEFAULT 'n', seen int);
  CREATE TABLE posts (id bigint PRIMARY KEY, title text, account_id int, tags text[] DEFAULT '{}');
  CREATE TABLE labels (slug text PRIMARY KEY, title text);
  CREATE TABLE revisions (id int PRIMARY KEY, post_id bigint NOT NULL, body text);
  CREATE TABLE translations (id serial PRIMARY KEY, post_id bigint NOT NULL, language text, title text);
  CREATE VIEW site AS
    SELECT 'post-' || id AS uid, title FROM posts WHERE title <> 'draft'
    UNION ALL SELECT 'account-' || id, name FROM accounts
    UNION ALL SELECT slug, title FROM labels;
  CREATE VIEW domains AS SELECT domain, sum(seats)::int AS seats FROM accounts GROUP BY domain;
  INSERT INTO accounts VALUES (1, 'a.org', 'free'), (2, 'a.org', 'paid'), (3, 'b.org', NULL), (4, NULL, 'free'),
    (5, '\\N', 'free'), (6, '', 'a|b'), (7, repeat('x', 600), '\\N'), (8, '\\\\N', NULL), (9, NULL, NULL);
  INSERT INTO posts VALUES (1, 'one', 1, '{red,NULL,"\\\\N"}'), (2, 'two', 1, ARRAY['a|b', repeat('y', 600)]), (3, 'three', 3, '{}');
  INSERT INTO labels VALUES ('red', 'Red'), ('post-99999999999999999999', 'Odd'), ('post-07', 'Odder');
  INSERT INTO revisions VALUES (1, 1, 'first'), (2, 1, 'second'), (3, 2, 'only');
  INSERT INTO translations (post_id, language, title) VALUES (1, 'en', 'one'), (1, 'de', 'eins'), (2, 'en', 'two')`;

/** By index: the id's columns, the query, and more of the mapping. */
export const INDEXES = {
  domains: [['domain'], 'SELECT * FROM domains'],
  plans: [
    ['domain', 'plan'],
    `SELECT domain, plan, count(p.id)::int AS posts FROM accounts a LEFT JOIN posts p ON account_id = a.id GROUP BY 1, 2`,
  ],
  latest: [['post_id'], 'SELECT DISTINCT ON (post_id) post_id::int8, body FROM revisions ORDER BY post_id, id DESC'],
  kinds: [
    ['kind', 'id'],
    `SELECT 'post' AS kind, id, title FROM posts UNION ALL SELECT 'user', id, name FROM accounts`,
  ],
  site: [['uid'], 'SELECT * FROM site'],
  tags: [['id', 'tag'], 'SELECT id, tag, title FROM posts, unnest(tags) tag'],
  languages: [
    ['id', 'language'],
    'SELECT p.id, t.language, t.title, p.account_id FROM posts p JOIN translations t ON t.post_id = p.id',
    'routing: account_id\nsettings: { number_of_shards: 3 }',
  ],
};

export function mappingOf([id, query, more = '']) {
  const view = /^SELECT \* FROM (\w+)$/.exec(query)?.[1];
  return `id: [${id}]\n${view ? `table: ${view}` : `query: ${JSON.stringify(query)}`}\n${more}`;
}

/** As the manual spells it. */
function idOf(values) {
  const alone = (text) => text.replace(/^\\+N$/, '\\$&');
  const among = (text) => text.replaceAll('\\', '\\\\').replaceAll('|', '\\|');
  const id = values
    .map((value) => (value === null ? '\\N' : (values.length > 1 ? among : alone)(String(value))))
    .join('|');
  return id === '' || id.length > 512 ? `sha256:${hash('sha256', id)}` : id;
}

export async function expectedOf(project, [id, query]) {
  const rows = await project.sql(`SELECT to_jsonb(direct) AS doc FROM (${query}) direct`);
  return Object.fromEntries(rows.map(({ doc }) => [idOf(id.map((name) => doc[name])), doc]));
}
