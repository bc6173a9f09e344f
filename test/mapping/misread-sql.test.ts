import { expect, test } from 'vitest';
import { meaningOf } from '../../indexer/mapping/read/definition.js';
import { parseDefinition } from '../../indexer/mapping/read/parse-definition.js';
import { useDatabase } from './database.js';

const db = useDatabase(`
  CREATE TABLE users (id int PRIMARY KEY, name text, banned bool, flags int, profile jsonb);
  INSERT INTO users VALUES (1, 'a_b', false, 5, '{"city": "Oslo", "auth": "hidden"}'), (2, 'b', true, 0, '{}');
`);

const field = (value: string) => `table: users\nfields:\n  x:${value}\n`;
const where = (value: string) => `table: users\nfields: [id]\nwhere: ${value}\n`;
const query = (value: string) => `id: id\n\nquery: ${value}\n`;
const CUT = /YAML takes "#.*" for a comment.*: \|", and the SQL indented/;
const JOINED = /YAML joins the lines.*: \|", and the SQL indented/;

test.each([
  [field(`\n    sql: profile #- '{auth}'`), 4, CUT],
  [field(`\n    sql: profile #>> '{city}'`), 4, CUT],
  [field(`\n    sql: profile #> path`), 4, CUT],
  [field(`\n    sql: profile\n      #- '{auth}'`), 4, CUT],
  [field(`\n    sql: "profile" #>>'{city}'`), 4, CUT],
  [field(`\n    sql: flags # 4`), 4, CUT],
  [field(` profile #>> '{city}'`), 3, /goes under "sql"/],
  [`table: users\nfields:\n  - profile #- ARRAY['auth']`, 3, /goes under "sql"/],
  [where(`name = 'a #b'`), 3, CUT],
  [where('! banned'), 3, /takes the "!".*SQL spells it NOT/],
  [where('!banned'), 3, /takes the "!".*SQL spells it NOT/],
  [where(String.raw`"name LIKE 'a\_b'"`), 3, /special character. Write "\\\\_"/],
  [where('id > 0 -- all\n  AND NOT banned'), 3, JOINED],
  [where(`'id > 0 -- it''s all\n  AND NOT banned'`), 3, JOINED],
  [where('"id > 0 -- all\n  AND NOT banned"'), 3, JOINED],
  [query('>\n  SELECT id FROM users\n  -- only the good ones\n  WHERE NOT banned'), 3, JOINED],
  [query('>-\n  SELECT id FROM users -- only the good ones\n  WHERE NOT banned'), 3, JOINED],
])('SQL that YAML changes is refused: %s', async (yaml, line, message) => {
  await expect(db.plan(yaml)).rejects.toThrow(new RegExp(`^m\\.yaml:${line}: .*${message.source}`));
});

test.each([
  [field(`\n    sql: |\n      profile #- '{auth}'`), [{ x: { city: 'Oslo' } }, { x: {} }]],
  [field(` { sql: "profile #>> '{city}'" } # the city`), [{ x: 'Oslo' }, { x: null }]],
  [`table: users\nfields:\n  - id #- the key\n  #- name\n  #- "banned"\n#------`, [{ id: 1 }, { id: 2 }]],
  [where(`NOT banned # it's 1 = good, #2`), [{ id: 1 }]],
  [where('flags = 5 # 5 = listed\n  # AND banned'), [{ id: 1 }]],
  [where('NOT banned #-----'), [{ id: 1 }]],
  [where('!!str NOT banned -- the good\n  -- ones'), [{ id: 1 }]],
  [where(`name <> '--'\n  AND NOT banned`), [{ id: 1 }]],
  [where(String.raw`"name LIKE 'a\\_b'"`), [{ id: 1 }]],
  [query('|\n  SELECT id FROM users\n  -- only the good ones\n  WHERE NOT banned'), [{ id: 1 }]],
  [query('>\n  SELECT id FROM users -- only the good ones\n    WHERE NOT banned'), [{ id: 1 }]],
  [query('>\n  SELECT id FROM users /* only the\n  good ones */ WHERE NOT banned'), [{ id: 1 }]],
])('comments and SQL that YAML keeps apart are accepted: %s', async (yaml, documents) => {
  expect(await db.documents(yaml)).toEqual(documents);
});

test('such a file still means what its index was built from, so that it breaks only that index', () => {
  const meaning = (yaml: string) => meaningOf(parseDefinition('m.yaml', yaml));
  expect(meaning(where('! banned'))).toBe(meaning(where('banned')));
});
