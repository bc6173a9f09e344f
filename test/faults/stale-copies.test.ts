import { expect, test } from 'vitest';
import { counted, NO_WRITES } from '../cost/counted.js';
import { until } from '../support/project.js';

const LAMPS = {
  schema: `CREATE TABLE lamps (id int PRIMARY KEY, watts numeric DEFAULT 1, hidden boolean);
    INSERT INTO lamps (id, hidden) VALUES (1, false), (2, false), (3, true)`,
  mappings: { lamps: "table: lamps\nwhere: NOT hidden\nfields: { watts: { sql: 'round(watts)::int' } }" },
};
const ORACLE = `SELECT id, json_build_object('watts', round(watts)) AS doc FROM lamps WHERE NOT hidden`;
const FLIP = 'UPDATE lamps SET watts = CASE id WHEN 1 THEN 3 - watts ELSE watts END, hidden = hidden <> (id > 1)';

/** From now on, comparisons are answered by a node whose copies of these indexes stay as they are. */
async function cutOff(project, proxy, indexes) {
  const { url } = project.search;
  const claim = await (
    await fetch(`${url}/${project.alias('lamps')}-aftercommit-claim/_doc/claim?stored_fields=*`)
  ).json();
  const get = async (id) => (await fetch(`${url}/${project.alias('lamps')}/_doc/${id}`)).json();
  const copies = [claim, ...(await Promise.all([1, 2, 3].map(get)))];
  proxy.intercept(async ({ path }, forward) => {
    const reply = await forward();
    if (!/lamps-\w{10}\/_mget/.test(path)) return reply;
    const docs = JSON.parse(reply.body).docs.map((doc) =>
      indexes.test(doc._index) ? copies.find(({ _id }) => _id === doc._id) : doc,
    );
    return { ...reply, body: { docs } };
  });
}

test('a copy that has missed our latest writes is not believed', async () => {
  const { project, proxy, writesOf } = await counted(LAMPS);
  const run = await project.start();
  await cutOff(project, proxy, /lamps-\w{10}$/);
  for (let left = 2; left > 0; left--) {
    await project.sql(FLIP);
    await run.wait();
  }
  await project.expectIndex('lamps', ORACLE);

  proxy.intercept(undefined);
  expect(await writesOf(() => project.sql('UPDATE lamps SET watts = watts + 0.1'))).toEqual(NO_WRITES);
});

test("nor is a node that has missed an earlier leader's", async () => {
  const { project, proxy } = await counted(LAMPS);
  await project.ok('run --setup --once');
  await cutOff(project, proxy, /lamps/);
  await project.sql(FLIP);
  await project.ok('run --once');
  const run = await project.start();
  await project.sql(FLIP);
  await run.wait();
  await project.expectIndex('lamps', ORACLE);
});

test('an index is compared from the moment that it is ready', async () => {
  const { project, proxy, writesOf } = await counted(LAMPS);
  let pass;
  const passed = new Promise((resolve) => (pass = resolve));
  const isLive = async () => (await project.sql(`SELECT FROM aftercommit.generations WHERE phase = 'live'`)).length > 0;
  await project.ok('setup');
  // The pass that follows the swap is held at its look at the claims.
  proxy.intercept(async ({ path }, forward) => {
    if (path.includes('-claim/_mget') && (await isLive())) await passed;
    return forward();
  });
  const run = await project.start();
  const change = async () => {
    await project.sql('UPDATE lamps SET watts = watts + 0.1');
    await until('its job', () => run.metric('table_documents_built_total')).finally(pass);
  };
  expect(await writesOf(change)).toEqual(NO_WRITES);
});
