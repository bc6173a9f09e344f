# The flat documents, one for each product and channel.
id: [id, channel]
query: |
  SELECT id, channel, sku, title, left(description, 45) AS summary, price, stock, updated_at
  FROM products, unnest(ARRAY['web', 'app', 'shop']) channel
settings: { number_of_replicas: 0 }
fields:
  id:
  sku: { mapping: { type: keyword } }
  title: { mapping: { type: text } }
  summary: { mapping: { type: text } }
  price:
  stock:
  updated_at:
