table: plants
where: state <> 'draft' AND (sold_from IS NULL OR sold_from <= now())
events: [state, price]
fields:
  name:
  price:
  state: { mapping: { type: keyword } }
  height_m: { sql: 'round(height_cm / 100.0, 2)' }
  added_at:
  grower: { table: growers, fields: [name, region] }
  traits: { table: traits, through: plant_traits, pluck: name }
  pots: { table: batches, aggregate: 'coalesce(sum(pots), 0)' }
  latest_batches:
    table: batches
    orderBy: potted_on desc
    limit: 2
    nested: true
    fields: [potted_on, pots]
