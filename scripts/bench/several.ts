import type { ScratchDatabase } from '../product/scratch-database.js';
import { Aftercommit } from './aftercommit.js';
import { median, seconds, takeTurns, withShop, type Bench } from './bench.js';
import { table, whole } from './table.js';

const EACH = 3;

/**
 * What the lists of ids cost a load. Both loads write the same number of equal documents, as the start of the process would
 * otherwise weigh more in one: a third of the products get three each.
 */
export async function runSeveral(bench: Bench, rounds: number): Promise<string> {
  const rows = Math.floor(bench.products / EACH);
  const [plain, several]: [number[], number[]] = [[], []];

  async function load(database: ScratchDatabase, mappings: string, kept: number): Promise<number> {
    await database.sql(`DELETE FROM products WHERE id > ${kept}`);
    await database.sql('VACUUM ANALYZE products');
    const product = new Aftercommit(bench, database, { redis: false, mappings });
    const taken = await seconds(() => product.start().then(() => product.found(EACH * rows)));
    await product.stop();
    await product.command('verify');
    return (EACH * rows) / taken;
  }

  for (let round = 0; round < rounds; round++) {
    await takeTurns(round, [
      () => withShop(bench, async (database) => plain.push(await load(database, 'flat', EACH * rows))),
      () => withShop(bench, async (database) => several.push(await load(database, 'three-a-row', rows))),
    ]);
  }
  return table(
    [
      `first load of ${whole(EACH * rows)} flat documents, from process start`,
      'documents a second',
      'of the plain rate',
    ],
    [
      ['one document a row', whole(median(plain)), '1'],
      ['three documents a row', whole(median(several)), (median(several) / median(plain)).toFixed(2)],
    ],
  );
}
