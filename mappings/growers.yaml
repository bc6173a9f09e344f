table: growers
fields:
  name:
  region: { mapping: { type: keyword } }
  listed_plants: { table: plants, where: state = 'listed', aggregate: count(*) }
  cheapest: { table: plants, where: state = 'listed', orderBy: price, limit: 3, fields: [name, price] }
