/** A schema with to-one, to-many, link and two-hop relations, its mapping, and an oracle written by hand. */

export const SCHEMA = `
  CREATE TABLE countries (id int PRIMARY KEY, name text NOT NULL);
  CREATE TABLE customers (id int PRIMARY KEY, name text NOT NULL, country_id int REFERENCES countries ON DELETE SET NULL);
  CREATE TABLE orders (
    id serial PRIMARY KEY, state text NOT NULL DEFAULT 'open', total int NOT NULL DEFAULT 0, note text,
    customer_id int REFERENCES customers ON DELETE CASCADE);
  CREATE TABLE lines (
    id serial PRIMARY KEY, order_id int NOT NULL REFERENCES orders ON DELETE CASCADE ON UPDATE CASCADE, amount int NOT NULL);
  CREATE TABLE tags (id int PRIMARY KEY, name text NOT NULL);
  CREATE TABLE order_tags (
    order_id int REFERENCES orders ON DELETE CASCADE ON UPDATE CASCADE, tag_id int REFERENCES tags ON DELETE CASCADE,
    PRIMARY KEY (order_id, tag_id));
  CREATE INDEX ON orders (customer_id);
  CREATE INDEX ON lines (order_id);
  CREATE INDEX ON order_tags (tag_id);
  INSERT INTO countries SELECT i, 'country ' || i FROM generate_series(1, 3) i;
  INSERT INTO customers SELECT i, 'customer ' || i, 1 + i % 3 FROM generate_series(1, 10) i;
  INSERT INTO tags SELECT i, 'tag ' || i FROM generate_series(1, 5) i;`;

/** Adds orders, each with two lines that sum to its total, and a tag. */
export function addOrders(count) {
  return `
    WITH added AS (INSERT INTO orders (customer_id, total) SELECT 1 + i % 10, 100 FROM generate_series(1, ${count}) i RETURNING id),
         tagged AS (INSERT INTO order_tags SELECT id, 1 + id % 5 FROM added)
    INSERT INTO lines (order_id, amount) SELECT id, amount FROM added, unnest(ARRAY[40, 60]) amount;`;
}

export const MAPPING = `
table: orders
where: state <> 'hidden'
fields:
  state:
  total:
  customer:
    table: customers
    fields:
      name:
      country: { table: countries, pluck: name }
  lines: { table: lines, fields: [id, amount] }
  tags: { table: tags, through: order_tags, pluck: name }
`;

export const ORACLE = `
  SELECT o.id, jsonb_build_object(
    'state', o.state, 'total', o.total,
    'customer', CASE WHEN c.id IS NOT NULL THEN jsonb_build_object('name', c.name, 'country', k.name) END,
    'lines', coalesce(l.items, '[]'), 'tags', coalesce(t.names, '[]')) AS doc
  FROM orders o
  LEFT JOIN customers c ON c.id = o.customer_id
  LEFT JOIN countries k ON k.id = c.country_id
  LEFT JOIN (SELECT order_id, jsonb_agg(jsonb_build_object('id', id, 'amount', amount) ORDER BY id) AS items
             FROM lines GROUP BY order_id) l ON l.order_id = o.id
  LEFT JOIN (SELECT order_id, jsonb_agg(name ORDER BY id) AS names
             FROM order_tags JOIN tags ON id = tag_id GROUP BY order_id) t ON t.order_id = o.id
  WHERE o.state <> 'hidden'`;

/** Options for `createProject`. */
export function orders(count = 20, options = {}) {
  return { schema: SCHEMA + addOrders(count), mappings: { orders: MAPPING }, ...options };
}
