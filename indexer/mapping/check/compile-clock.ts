import pg from 'pg';
import { describe } from '../../postgres/describe.js';
import { queryOne } from '../../postgres/sql.js';
import { canonicalJson } from '../../support/collections.js';
import { findComparisons, type Comparison } from '../clock/comparisons.js';
import { mayDecideRows, otherUses, type OtherUse } from '../clock/other-uses.js';
import { nodesOf, Unfollowable } from '../clock/trees.js';
import { CrossingWriter, type Tools } from '../clock/write-crossings.js';
import type { Clock, Crossing, Plan } from '../plan/plan.js';
import type { Query, TableUse } from '../query/model.js';
import { SqlRefusal } from '../query/syntax.js';
import { crossingSql, TIME_SQL } from '../sql/clock-sql.js';
import type { Checker } from './checker.js';
import { RECOMPUTE_FIX } from './server-account.js';

const FOLLOWED =
  'Only a comparison of a stored time with the clock is followed to the moment, such as "born <= current_date - interval \'18 years\'".';

function refusalOf({ term, node }: OtherUse): SqlRefusal {
  const places = nodesOf(node).map((part) => (part as { location?: number }).location);
  const where = term.viewAt === undefined ? 'reads the clock' : 'reads a view that uses the clock';
  const at = term.viewAt ?? places.find((place) => place !== undefined);
  return new SqlRefusal(
    `${where} in a way that gives no moment at which its value moves. ${FOLLOWED} ${RECOMPUTE_FIX}`,
    at,
  );
}

async function toolsOf({ session, reader }: Checker, plan: Plan): Promise<Tools> {
  return {
    syntax: await reader.syntax(),
    hasZone: plan.timeZone !== undefined,
    async typeOf(sql, from) {
      const statement = `WITH ${TIME_SQL} SELECT ${sql}${from.length > 0 ? ` FROM ${from.join(', ')}` : ''}`;
      const [column] = (await describe(session, statement)).columns;
      const named = `SELECT CASE WHEN oid < 16384 THEN typname ELSE '' END AS name FROM pg_type WHERE oid = $1`;
      return (await queryOne<{ name: string }>(session, named, [column?.dataTypeID])).name;
    },
  };
}

/** `sourcesOf` gives a use's places among the plan's sources. Refuses any other use of the clock, unless the mapping has `recompute`. */
export async function compileClock(
  checker: Checker,
  plan: Plan,
  query: Query,
  sourcesOf: (use: TableUse) => number[],
): Promise<Clock> {
  const tools = await toolsOf(checker, plan);

  async function crossingsOf({ pairs }: Comparison): Promise<Crossing[]> {
    const writers = pairs.map((pair) => ({ writer: new CrossingWriter(tools, pair), use: pair.uses[0] }));
    let asMoment = false;
    for (const { writer } of writers) asMoment ||= (await writer.valueType()) === 'timestamptz';
    const crossings: Crossing[] = [];
    for (const { writer, use } of writers)
      for (const one of await writer.crossings(asMoment))
        crossings.push(...(use ? sourcesOf(use) : [undefined]).map((source) => ({ ...one, source })));
    for (const one of crossings) await describe(checker.session, crossingSql(one));
    return crossings;
  }

  const followed: Comparison[] = [];
  const crossings = new Map<string, Crossing>();
  for (const comparison of findComparisons(query)) {
    try {
      for (const one of await crossingsOf(comparison)) crossings.set(canonicalJson(one), one);
      followed.push(comparison);
    } catch (error) {
      // The server finds no order for these types.
      if (!(error instanceof Unfollowable || error instanceof pg.DatabaseError)) throw error;
    }
  }
  const others = otherUses(query, followed);
  if (others[0] && !checker.definition.recompute) throw refusalOf(others[0]);
  const inFunctions = checker.clockFunctions.length > 0 || undefined;
  const reach = mayDecideRows(query, others, plan.listedId?.map(({ name }) => name) ?? []) ? 'ids' : 'content';
  return { crossings: [...crossings.values()], unfollowed: others[0] || inFunctions ? reach : undefined, inFunctions };
}
