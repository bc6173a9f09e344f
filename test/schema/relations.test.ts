import { expect, test } from 'vitest';
import { testCases } from './cases.js';

const upTo = (count) => Array.from({ length: count }, (_, at) => at + 1);

const shared = testCases([
  {
    name: 'a child that is changed at once, deleted at once, or moved',
    index: 'posts',
    schema: `CREATE TABLE posts (id int PRIMARY KEY); CREATE TABLE replies (id int PRIMARY KEY, post_id int REFERENCES posts, n int);
      INSERT INTO posts VALUES (1), (2); INSERT INTO replies VALUES (1, 1, 1)`,
    mapping: 'table: posts\nfields: { ns: { table: replies, pluck: n }, sum: { table: replies, aggregate: sum(n) } }',
    documents: { 1: { ns: [1], sum: 1 }, 2: { ns: [], sum: null } },
    steps: [
      [
        [
          'INSERT INTO replies VALUES (2, 1, 0), (3, 1, 0)',
          'UPDATE replies SET n = 2 WHERE id = 2',
          'DELETE FROM replies WHERE id = 3',
        ],
        { 1: { ns: [1, 2], sum: 3 } },
      ],
      ['UPDATE replies SET post_id = 2 WHERE id = 1', { 1: { ns: [2], sum: 2 }, 2: { ns: [1], sum: 1 } }],
    ],
  },
  {
    name: 'a child of one index that is the root of another',
    index: 'replies',
    schema: '',
    mapping: 'table: replies\nfields: [n]',
    documents: { 1: { n: 1 }, 2: { n: 2 } },
    steps: [['UPDATE replies SET n = 5 WHERE id = 2', { 2: { n: 5 } }]],
  },
  {
    name: 'a link table with no key, and with both ends on one table',
    index: 'users',
    schema: `CREATE TABLE users (id int PRIMARY KEY, name text);
      CREATE TABLE follows (fan int REFERENCES users, star int REFERENCES users);
      INSERT INTO users VALUES (1, 'a'), (2, 'b'); INSERT INTO follows VALUES (1, 2)`,
    mapping: `table: users
fields:
  stars: { table: users, through: { table: follows, join: { id: fan } }, join: { star: id }, pluck: name }
  fans: { table: users, through: { table: follows, join: { id: star } }, join: { fan: id }, pluck: name }`,
    documents: { 1: { stars: ['b'], fans: [] }, 2: { stars: [], fans: ['a'] } },
    steps: [
      [
        `INSERT INTO follows VALUES (1, 2); UPDATE users SET name = 'c' WHERE id = 2`,
        { 1: { stars: ['c', 'c'], fans: [] }, 2: { stars: [], fans: ['a', 'a'] } },
      ],
      ['DELETE FROM follows', { 1: { stars: [], fans: [] }, 2: { stars: [], fans: [] } }],
    ],
  },
  {
    name: 'two foreign keys to one table',
    index: 'trips',
    schema: `CREATE TABLE towns (id int PRIMARY KEY, name text);
      CREATE TABLE trips (id int PRIMARY KEY, start int REFERENCES towns, goal int REFERENCES towns);
      INSERT INTO towns VALUES (1, 'a'), (2, 'b'); INSERT INTO trips VALUES (1, 1, 2), (2, 2, NULL)`,
    mapping: `table: trips
fields: { from: { table: towns, join: { start: id }, pluck: name }, to: { table: towns, join: { goal: id }, pluck: name } }`,
    documents: { 1: { from: 'a', to: 'b' }, 2: { from: 'b', to: null } },
    steps: [[`UPDATE towns SET name = 'c' WHERE id = 2`, { 1: { from: 'a', to: 'c' }, 2: { from: 'c', to: null } }]],
  },
  {
    name: 'a table that embeds its own parent and children',
    index: 'staff',
    schema: `CREATE TABLE staff (id int PRIMARY KEY, boss int REFERENCES staff, name text);
      INSERT INTO staff VALUES (1, NULL, 'a'), (2, 1, 'b'), (3, 2, 'c')`,
    mapping: `table: staff
fields: { up: { table: staff, join: { boss: id }, pluck: name }, down: { table: staff, join: { id: boss }, pluck: name } }`,
    documents: { 1: { up: null, down: ['b'] }, 2: { up: 'a', down: ['c'] }, 3: { up: 'b', down: [] } },
    steps: [
      [`UPDATE staff SET name = 'x' WHERE id = 2`, { 1: { up: null, down: ['x'] }, 3: { up: 'x', down: [] } }],
      [
        'UPDATE staff SET boss = 1 WHERE id = 3',
        { 1: { up: null, down: ['x', 'c'] }, 2: { up: 'a', down: [] }, 3: { up: 'a', down: [] } },
      ],
    ],
  },
  {
    name: 'joins on a unique column, on a pair in another order, and with no foreign key between two types',
    index: 'boxes',
    schema: `CREATE TABLE makers (id int PRIMARY KEY, code int UNIQUE, name text);
      CREATE TABLE shelves (a int, b int, name text, PRIMARY KEY (a, b));
      CREATE TABLE scans (id int PRIMARY KEY, box int8);
      CREATE TABLE boxes (id int PRIMARY KEY, maker int REFERENCES makers (code), x int, y int, FOREIGN KEY (x, y) REFERENCES shelves (b, a));
      INSERT INTO makers VALUES (1, 2, 'right'), (2, 1, 'wrong'); INSERT INTO shelves VALUES (2, 1, 'right'), (1, 2, 'wrong');
      INSERT INTO boxes VALUES (1, 2, 1, 2); INSERT INTO scans VALUES (7, 1)`,
    mapping: `table: boxes
fields:
  maker: { table: makers, pluck: name }
  shelf: { table: shelves, pluck: name }
  scans: { table: scans, join: { id: box }, pluck: id }`,
    documents: { 1: { maker: 'right', shelf: 'right', scans: [7] } },
    steps: [
      [`UPDATE makers SET name = 'm' WHERE id = 1`, { 1: { maker: 'm', shelf: 'right', scans: [7] } }],
      [`UPDATE shelves SET name = 's' WHERE a = 2`, { 1: { maker: 'm', shelf: 's', scans: [7] } }],
      ['UPDATE scans SET box = 5000000000', { 1: { maker: 'm', shelf: 's', scans: [] } }],
    ],
  },
  {
    name: 'children with and without grandchildren',
    index: 'books',
    schema: `CREATE TABLE books (id int PRIMARY KEY); CREATE TABLE pages (id int PRIMARY KEY, book_id int REFERENCES books);
      CREATE TABLE marks (id int PRIMARY KEY, page_id int REFERENCES pages);
      INSERT INTO books VALUES (1); INSERT INTO pages SELECT generate_series(1, 20), 1; INSERT INTO marks VALUES (1, 1), (2, 2)`,
    mapping:
      'table: books\nfields: { pages: { table: pages, nested: true, fields: { marks: { table: marks, pluck: id } } } }',
    documents: { 1: { pages: upTo(20).map((id) => ({ marks: id <= 2 ? [id] : [] })) } },
    steps: [
      ['DELETE FROM marks WHERE id = 2', { 1: { pages: upTo(20).map((id) => ({ marks: id === 1 ? [1] : [] })) } }],
    ],
  },
  {
    name: 'a root and a child that leave their filters and return, under an order and a limit',
    index: 'shops',
    schema: `CREATE TABLE shops (id int PRIMARY KEY, open bool); CREATE TABLE offers (id int PRIMARY KEY, shop_id int REFERENCES shops, valid bool, price int);
      INSERT INTO shops VALUES (1, true), (2, false); INSERT INTO offers VALUES (1, 1, true, 5), (2, 1, true, 3)`,
    mapping:
      'table: shops\nwhere: open\nfields: { best: { table: offers, where: valid, orderBy: price, limit: 1, pluck: id } }',
    documents: { 1: { best: [2] } },
    steps: [
      ['UPDATE offers SET valid = false WHERE id = 2', { 1: { best: [1] } }],
      ['UPDATE offers SET valid = true', { 1: { best: [2] } }],
      ['UPDATE offers SET price = 1 WHERE id = 1', { 1: { best: [1] } }],
      ['UPDATE shops SET open = NOT open', { 1: undefined, 2: { best: [] } }],
      ['UPDATE shops SET open = true', { 1: { best: [1] } }],
    ],
  },
  {
    name: 'a table with heirs',
    index: 'animals',
    schema: `CREATE TABLE animals (id int PRIMARY KEY, name text); CREATE TABLE cats (lives int) INHERITS (animals);
      INSERT INTO animals VALUES (1, 'a'); INSERT INTO cats VALUES (2, 'b', 9)`,
    mapping: 'table: animals\nfields: [name]',
    documents: { 1: { name: 'a' }, 2: { name: 'b' } },
    steps: [[`UPDATE cats SET id = 3, name = 'c'`, { 2: undefined, 3: { name: 'c' } }]],
  },
]);

test('two children that commit together are both in their parent', async () => {
  const { project, run } = shared;
  const clients = [await project.connect(), await project.connect()];
  for (const [at, client] of clients.entries())
    await client.query(`BEGIN; INSERT INTO replies VALUES (${10 + at}, 2, 10)`);
  await Promise.all(clients.map((client) => client.query('COMMIT')));
  await run.wait();
  expect(await project.get('posts', 2)).toEqual({ ns: [1, 10, 10], sum: 21 });
});

test('rows that arrive while stopped reach both indexes of their table', async () => {
  const { project, run } = shared;
  await run.stop();
  await project.sql('DELETE FROM replies');
  for (const id of upTo(20)) await project.sql('INSERT INTO replies VALUES ($1, 1, $1)', [id]);
  await project.ok('run --once');
  expect(await project.get('posts', 1)).toMatchObject({ ns: upTo(20) });
  expect(Object.keys(await project.documents('replies'))).toEqual(upTo(20).map(String));
});
