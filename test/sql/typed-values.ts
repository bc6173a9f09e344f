/**
 * Values whose meaning lies in their type or collation, for subqueries to give out and for conditions to compare.
 * `@` stands for a table's row. Any of a family's `values` may meet in a UNION, and be compared with any of `others`.
 * One of `guests` gets its type from the other branch. A family that `needsType` has none of them alone.
 * `merges` are pairs that may meet in a join's USING.
 */
export const FAMILIES = [
  ...["'medium'", "'low'", '@.level'].map((other) => ({
    values: ['@.level'],
    guests: ["'high'", "'high'", "'high'", "'low'", 'NULL'],
    others: [other],
    operators: ['>=', '>', '<'],
    needsType: true,
  })),
  {
    values: ['@.name', '@.name', '@.kind'],
    guests: ["'a'", "'B'", 'NULL'],
    others: ['@.name', "'A'", '@.name'],
    operators: ['<>', '=', '<', 'IS DISTINCT FROM'],
    merges: [
      ['@.name', '@.kind'],
      ['@.kind', '@.name'],
    ],
  },
  { values: ['@.name'], guests: ["'a'", "'B'"], others: ['@.name'], operators: ['<>'] },
  { values: ['@.part'], guests: ['@.amount'], others: ['@.part', '0.1::real'], operators: ['='], needsType: true },
  {
    values: ['@.label::text'],
    guests: ['@.kind', "'B'"],
    others: ["'a'", "'B'"],
    operators: ['>', '<'],
    merges: [
      ['@.kind::varchar(5)', '@.label::varchar'],
      ['@.kind', '@.label'],
    ],
  },
  ...['word', 'label'].map((column) => ({
    values: [`@.${column}`, '@.kind', `@.${column}::text`, '@.name::text', '@.word COLLATE "default"'],
    guests: ["'a'", "'B'"],
    others: ["'B'", "'a'", '@.kind', `@.${column}`],
    operators: ['<', '>=', '='],
  })),
  {
    values: ['@.amount', '@.part', '@.amount', '@.part', '@.x', '@.big', '@.part::float8', '0.1'],
    guests: ["'0.1'::numeric", "'1'", 'NULL'],
    others: ['@.part', '@.amount', '0.1::real', '@.x'],
    operators: ['=', '=', '>'],
    merges: [
      ['@.amount', '@.part'],
      ['@.part', '@.amount'],
      ['@.x', '@.big'],
      ['@.x', '@.amount'],
    ],
    needsType: true,
  },
  {
    values: ['@.code', '@.code', '@.x'],
    guests: ["'2'", 'NULL'],
    others: ['@.x', 'weight(@.code)', '2'],
    operators: ['=', '>'],
    needsType: true,
    around: 'weight',
    merges: [
      ['@.code', '@.x'],
      ['@.x', '@.code'],
    ],
  },
  {
    values: ['ROW(@.x, nullif(@.y, @.y))', 'ROW(@.x, @.y)', 'ROW(1, NULL::int)'],
    guests: ['ROW(2, NULL::int)'],
    others: ['ROW(@.x, NULL::int)', 'ROW(@.x, @.y)'],
    operators: ['=', '=', '<=', '<>'],
  },
];
