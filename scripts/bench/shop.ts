import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { onServer, ScratchDatabase, withDatabase } from '../product/scratch-database.js';
import type { SearchApi } from '../product/search-api.js';
import { inParallel } from './bench.js';

export const SHOP = join(import.meta.dirname, 'shop');

/** Loads the workload once, as a template that each run copies. */
export async function loadShop(serverUrl: string, products: number): Promise<string> {
  const template = `shop_${products}`;
  const exists = await onServer(withDatabase(serverUrl, template), 'SELECT FROM reviews LIMIT 1').then(
    () => true,
    () => false,
  );
  if (exists) return template;
  const script = readFileSync(join(SHOP, 'schema.sql'), 'utf8')
    .replace(/^(\\set|VACUUM).*$/gm, '')
    .replaceAll(':products', String(products));
  await onServer(serverUrl, `DROP DATABASE IF EXISTS ${template}`);
  await onServer(serverUrl, `CREATE DATABASE ${template}`);
  await onServer(withDatabase(serverUrl, template), script);
  await onServer(withDatabase(serverUrl, template), 'VACUUM ANALYZE');
  return template;
}

/** Repeats the products under new ids, which is far quicker than making up their words. All get one brand. */
export async function multiplyShop(database: ScratchDatabase, products: number, factor: number): Promise<void> {
  const copies = `generate_series(${products}, ${products * (factor - 1)}, ${products}) shift`;
  await database.sql(`
    SET LOCAL session_replication_role = replica;
    UPDATE products SET brand_id = 1;
    INSERT INTO products
    SELECT id + shift, 'SKU-' || id + shift, title, description, price, stock, 1, updated_at FROM ${copies}, products ORDER BY 1;
    INSERT INTO product_tags SELECT product_id + shift, tag_id FROM ${copies}, product_tags ORDER BY 1;
    INSERT INTO reviews (product_id, customer_id, stars, body)
    SELECT product_id + shift, customer_id, stars, body FROM ${copies}, reviews ORDER BY shift, id`);
  await database.sql('VACUUM ANALYZE');
  await database.sql('CHECKPOINT');
}

/** The documents by a query that shares nothing with the product. */
export const DOCUMENTS_SQL = `
  SELECT p.id::text, jsonb_build_object(
    'id', p.id, 'sku', sku, 'title', title, 'description', description, 'price', price, 'updated_at', updated_at,
    'brand', jsonb_build_object('name', b.name, 'country', country),
    'tags', (SELECT jsonb_agg(name) FROM product_tags JOIN tags t ON t.id = tag_id WHERE product_id = p.id),
    'reviews', (SELECT jsonb_agg(jsonb_build_object('stars', stars, 'body', body, 'author', c.name))
                FROM reviews JOIN customers c ON c.id = customer_id WHERE product_id = p.id))::text AS json
  FROM products p JOIN brands b ON b.id = brand_id`;

interface Product {
  id: number;
  sku: string;
  title: string;
  description: string;
  price: number;
  updated_at: string;
  brand: { name: string; country: string };
  tags: string[];
  reviews: { stars: number; body: string; author: string }[];
}

// Both sides reduce every field of every document to one sum. Lists are sorted, as PGSync promises no order.
const FINGERPRINT_SQL = `
  SELECT count(*)::int, sum(('x' || left(md5(concat_ws('|', p.id, p.id, sku, title, description, (price * 100)::int,
    (extract(epoch FROM updated_at) * 1000)::int8, b.name, country, t.names, r.texts)), 12))::bit(48)::int8)::text AS sum
  FROM products p JOIN brands b ON b.id = brand_id
  JOIN (SELECT product_id, string_agg(name, '|' ORDER BY name COLLATE "C") AS names
        FROM product_tags JOIN tags ON id = tag_id GROUP BY 1) t ON t.product_id = p.id
  JOIN (SELECT product_id, string_agg(text, '|' ORDER BY text COLLATE "C") AS texts
        FROM reviews JOIN customers c ON c.id = customer_id, concat_ws('/', stars, body, c.name) text GROUP BY 1) r
    ON r.product_id = p.id`;

function fingerprint(id: string, product: Product): bigint {
  const { sku, title, description, price, brand, tags, reviews } = product;
  const own = [id, product.id, sku, title, description, Math.round(price * 100), Date.parse(product.updated_at)];
  const texts = reviews.map(({ stars, body, author }) => `${stars}/${body}/${author}`);
  const line = [...own, brand.name, brand.country, ...tags.toSorted(), ...texts.sort()].join('|');
  return BigInt(`0x${createHash('md5').update(line).digest('hex').slice(0, 12)}`);
}

/** One is read while the server prepares the other. */
const SLICES = 2;

export class WrongIndex extends Error {}

export async function compare(database: ScratchDatabase, search: SearchApi, index: string): Promise<void> {
  const scan = async (): Promise<{ count: number; sum: string }> => {
    let [count, sum] = [0, 0n];
    await inParallel(SLICES, SLICES, async (slice) => {
      for await (const hits of search.scan(index, { id: slice, max: SLICES })) {
        count += hits.length;
        for (const { _id: id, _source: source } of hits) sum += fingerprint(id, source as Product);
      }
    });
    return { count, sum: String(sum) };
  };
  const oracle = database.sql<{ count: number; sum: string }>(
    `SET LOCAL work_mem = '256MB'; SET LOCAL jit = off; ${FINGERPRINT_SQL}`,
  );
  const [found, [expected]] = await Promise.all([scan(), oracle]);
  if (found.count === expected?.count && found.sum === expected.sum) return;
  throw new WrongIndex(`${index} differs from the database (${found.count} documents for ${expected?.count} rows)`);
}
