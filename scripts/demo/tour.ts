import { until, type CliProcess } from '../product/cli-process.js';
import type { ScratchDatabase } from '../product/scratch-database.js';
import type { SearchApi } from '../product/search-api.js';

export interface Stage {
  database: ScratchDatabase;
  search: SearchApi;
  run: CliProcess;
  /** The alias of the plants index. */
  plants: string;
  /** That of the growers index, which is one query. */
  growers: string;
}

export function show(claim: boolean, text: string): void {
  if (!claim) throw new Error(`Not as it should be: ${text}`);
  console.log(`   ${text}`);
}

/** Runs SQL as an application would, waits until it is searchable, and gives the bulk requests that it took. */
export async function write({ database, run }: Stage, sql: string): Promise<number> {
  console.log(sql.replace(/^\s*/gm, '   > '));
  const before = await run.metric('bulk_requests_total');
  await database.sql(sql);
  await run.wait();
  return (await run.metric('bulk_requests_total')) - before;
}

export async function tour(stage: Stage): Promise<void> {
  const { database, search, plants, growers } = stage;
  const rows = async (where: string): Promise<number> =>
    (await database.sql(`SELECT FROM plants WHERE ${where}`)).length;
  const matching = (field: string, text: string): Promise<number> =>
    search.count(plants, { match_phrase: { [field]: text } });

  console.log('\n1. The first load. Each document is built from five tables:');
  console.log(`   ${JSON.stringify(await search.get(plants, 1))}`);
  const loaded = await search.count(plants);
  show(loaded === (await rows('true')), `${loaded} plants are searchable.`);

  console.log('\n2. One transaction of 10,000 rows:');
  const requests = await write(
    stage,
    `INSERT INTO plants (name, price, grower_id)
     SELECT 'Seedling ' || n, 1.5, 1 + n % 4 FROM generate_series(1, 10000) n`,
  );
  const seedlings = await matching('name', 'seedling');
  show(
    seedlings === 10_000 && requests <= 20,
    `A search finds ${seedlings} seedlings, after ${requests} bulk requests.`,
  );

  console.log('\n3. A rollback:');
  const afterRollback = await write(stage, `BEGIN; UPDATE plants SET name = 'Triffid'; ROLLBACK`);
  const triffids = await matching('name', 'triffid');
  show(
    triffids === 0 && afterRollback === 0,
    `A search finds ${triffids} triffids, after ${afterRollback} bulk requests.`,
  );

  console.log('\n4. A renamed child reaches its parents:');
  await write(stage, `UPDATE growers SET name = 'Moonlight Meadows' WHERE id = 1`);
  const [renamed, left] = [await matching('grower.name', 'moonlight'), await matching('grower.name', 'hillside')];
  show(
    renamed === (await rows('grower_id = 1')) && left === 0,
    `A search finds ${renamed} plants under the new name, and ${left} under the old.`,
  );

  console.log('\n5. The growers index is one query over three tables, for the growers that have pots in stock:');
  console.log(`   ${JSON.stringify(await search.get(growers, 2))}`);
  const inStock = await search.count(growers);
  await write(stage, 'UPDATE batches SET pots = 0 WHERE plant_id IN (SELECT id FROM plants WHERE grower_id = 2)');
  const stillInStock = await search.count(growers);
  show(
    stillInStock === inStock - 1 && !(await search.get(growers, 2)),
    `That grower has sold out. A search finds ${stillInStock} of the ${inStock}.`,
  );

  console.log('\n6. A plant is sold from a moment that is still to come:');
  await write(
    stage,
    `INSERT INTO plants (name, price, grower_id, sold_from) VALUES ('Midnight jasmine', 9, 1, now() + interval '3 seconds')`,
  );
  // In this order, so that a slow machine cannot make it look early.
  const [early, isDue] = [await matching('name', 'jasmine'), await rows('sold_from <= now()')];
  show(early <= isDue, `A search finds ${early} jasmines.`);
  await until('the jasmine', () => matching('name', 'jasmine'));
  show(
    (await rows('sold_from <= now()')) === 1,
    'Its time has come, and a search finds it. Nobody has written to its tables since.',
  );
}
