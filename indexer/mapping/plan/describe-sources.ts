import { literal, tableLabel } from '../../postgres/sql.js';
import { unique } from '../../support/collections.js';
import { interleaved, WALK_BACK, type Hop, type Plan, type Route, type Rows, isGlobal } from './plan.js';
import { isRoot, sourcesOf, tellsKeys, type Source } from './sources.js';

/** Without the marks and quotes that only keep our names apart from the user's. */
function readable(sql: string): string {
  return sql.replace(/"#?([a-z_][a-z\d_]*)"/g, '$1').replace(/\s*\n\s*/g, ' ');
}

function routeText({ filters, from, conditions }: Route): string {
  const terms = [...filters, ...conditions].map((term) => (/\sOR\s/.test(term) ? `(${term})` : term));
  const items = from.map((item) =>
    item.includes(WALK_BACK) ? item.replace(/^.* /s, 'the hops walked back, as ') : item,
  );
  return readable(`${terms.join(' AND ')} (reading ${items.join(', ')})`);
}

function pathText(path: Hop[], root: Rows): string {
  const equalities = path.flatMap(({ table, join }, step) => {
    const upper = (path[step + 1] ?? root).table.name;
    return join.map(({ above, here }) => `${table.name}.${here.name} = ${upper}.${above}`);
  });
  return equalities.join(' AND ');
}

function rootText({ keys, listedId }: Plan, branch = 0): string {
  const parts = (keys?.roots[branch]?.parts ?? []).map((part) => {
    const pieces = part ? interleaved(part.texts.map(literal), part.columns) : ['NULL'];
    return pieces.filter((piece) => piece !== `''` || pieces.length === 1).join(' || ');
  });
  return `a root: (${parts.join(', ')}) is the key of ${listedId ? 'any number of documents, whose ids are listed' : 'a document'}`;
}

function waysOf(source: Source, plan: Plan): string[] {
  const { way, path, keyColumns } = source;
  if (isRoot(source)) return [`the root: (${keyColumns.join(', ')}) is the document's key`];
  if (tellsKeys(source)) return [rootText(plan, way?.routes[0]?.branch)];
  if (!way) return [pathText(path, plan.root)];
  return isGlobal(way) ? ['global: a change rewrites every document'] : way.routes.map(routeText);
}

/** For people: each use of a table, the columns that count, and its way to the documents. */
export function describeSources(plan: Plan): string[] {
  const crossings = (source?: number): string[] =>
    unique((plan.clock?.crossings ?? []).filter((one) => one.source === source).map(({ value }) => readable(value)));
  const sources = sourcesOf(plan).flatMap((source, place) => {
    const { table, only, watches } = source.rows;
    if (plan.keys && isRoot(source)) return [];
    const alias = source.way?.routes.length ? source.way.alias.slice(1) : table.name;
    return [
      `${only ? 'ONLY ' : ''}${tableLabel(table)}${alias === table.name ? '' : ` as ${alias}`}`,
      `  columns: ${watches.join(', ')}`,
      ...waysOf(source, plan).map((text) => `  way: ${text}`),
      ...crossings(place).map((value) => `  clock: when it passes ${value}`),
    ];
  });
  const forAll = [
    ...crossings().map((value) => `  clock: when it passes ${value}`),
    ...(plan.clock?.unfollowed ? ['  clock: at each multiple of "recompute"'] : []),
  ];
  return [...sources, ...(forAll.length > 0 ? ['every document', ...forAll] : [])];
}
