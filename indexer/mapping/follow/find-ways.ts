// This folder proves, for each use of a table in a query, a way from a changed row to the documents that it can reach.
import { setImmediate } from 'node:timers/promises';
import { canonicalJson, unique } from '../../support/collections.js';
import type { Route } from '../plan/plan.js';
import { columnOf, comparison, UNKNOWN } from '../query/model.js';
import type { Block, Expression, Query, Region, TableUse } from '../query/model.js';
import type { Syntax } from '../query/syntax.js';
import { byCost, Costs, hasRing, highest, type Cost, type Measure } from './cost.js';
import { Influence, type Choices, type Fact } from './influence.js';
import { obstacleOf, refusalOf } from './obstacle.js';
import { connecting, equatedColumns, findRoute, sideInTheWay, STEP, stepTo, tablesOf } from './route.js';
import { RouteWriter } from './write-route.js';

export interface FoundWay {
  use: TableUse;
  alias: string;
  /** Of the changed row. */
  columns: string[];
  /** None for a global table. */
  routes: Route[];
  plainRoutes: Route[];
  /** Some value in it needed more than its text to keep its type. */
  isRetyped: boolean;
  /** The order of the uses rests on how wide their links were found to be. */
  isMeasured: boolean;
}

/** The use whose key the ids are, and for each part of the key the value that the query gives for it. */
export interface Root {
  use: TableUse;
  key: { name: string; output: Expression }[];
}

interface Alternative {
  influence: Influence;
  facts: Fact[];
  cost: Cost;
}

/** Bounds the combinations of cases that are tried for one use. */
const MAX_ALTERNATIVES = 128;
/** For the whole query. They double with each side that a link reads, and each costs a pass over all conditions. */
const MAX_SIDE_CASES = 100;

/** A nullable side is the last resort, as a link such as `coalesce(a.x, b.x)` finds no index. */
type Splitting = 'unions' | 'sides';

function casesOf(side: Region | undefined, union: Block | undefined): [Region, boolean][] {
  if (side) return [true, false].map((hasRow) => [side, hasRow]);
  return (union?.branches ?? []).map(({ region }) => [region, true]);
}

/**
 * Puts the uses in one order, the documents first, so that each way reads only its own row and earlier uses. The
 * earliest changed row of any match then finds the document, whatever else its transaction did.
 */
class WayFinder {
  /** The root's table, unfiltered, joined to the query by the id. The query's own use of it is one like any other. */
  private readonly documents: TableUse;
  private readonly idLinks: Expression[];
  private readonly earlier = new Set<TableUse>();
  private readonly costs = new Costs();
  private readonly known = new Map<string, { influence: Influence; facts: Fact[] }>();
  private readonly writer: RouteWriter;
  private tried = 0;
  private sideCases = 0;

  constructor(
    private readonly query: Query,
    private readonly root: Root,
    syntax: Syntax,
  ) {
    const { region } = query.top;
    this.writer = new RouteWriter(syntax);
    this.writer.alias(root.use);
    this.documents = { ...root.use, region, reads: new Set() };
    this.idLinks = root.key.map(({ name, output }) => {
      const column = root.use.relation.columns.find((candidate) => candidate.name === name);
      return comparison(column ? columnOf(this.documents, column) : UNKNOWN, output);
    });
    region.conditions.push(...this.idLinks);
    this.earlier.add(this.documents);
    this.costs.settled.set(this.documents, highest([]));
  }

  async ways(isGlobal: (use: TableUse) => boolean, measure?: Measure): Promise<FoundWay[]> {
    const { uses } = this.query;
    if (hasRing(await this.links(uses.filter((use) => !isGlobal(use))))) this.costs.measure = measure;
    const ways = new Map<TableUse, FoundWay | undefined>();
    const unreachable: TableUse[] = [];
    const settle = (use: TableUse, way: FoundWay | undefined): void => {
      ways.set(use, way);
      this.earlier.add(use);
    };
    for (const use of uses.filter(isGlobal)) settle(use, this.written(use, []));
    while (ways.size < uses.length) {
      const pending = unique([this.root.use, ...uses]).filter((use) => !ways.has(use));
      const [use, alternatives] =
        (await this.cheapest(pending, 'unions')) ?? (await this.cheapest(pending, 'sides')) ?? [];
      if (use && alternatives) {
        this.costs.settled.set(use, highest(alternatives.map(({ cost }) => cost)));
        // A change of the root's own row always builds its document.
        settle(
          use,
          use === this.root.use && alternatives.every(({ facts }) => this.hasId(facts))
            ? undefined
            : this.written(use, alternatives),
        );
        continue;
      }
      const blamed = pending.find((one) => obstacleOf(this.query, one)) ?? pending[0] ?? this.root.use;
      unreachable.push(blamed);
      settle(blamed, undefined);
    }
    const [first] = unreachable;
    if (first) throw refusalOf(this.query, this.root.use, first, this.factsFor(first, new Map()).facts, unreachable);
    return uses.flatMap((use) => ways.get(use) ?? []);
  }

  private async links(uses: TableUse[]): Promise<Map<TableUse, Fact[]>> {
    const links = new Map<TableUse, Fact[]>();
    for (const use of uses) links.set(use, await setImmediate(this.factsFor(use, new Map()).facts));
    return links;
  }

  /** A later use can read more tables, and so is found no less narrowly. */
  private async cheapest(pending: TableUse[], splitting: Splitting): Promise<[TableUse, Alternative[]] | undefined> {
    let best: [TableUse, Alternative[]] | undefined;
    let lowest: Cost | undefined;
    for (const use of pending) {
      // Hundreds of uses take seconds, and a leader that is silent for so long loses its lock.
      await setImmediate();
      this.tried = 0;
      const alternatives = await this.alternatives(use, new Map(), splitting);
      const cost = highest((alternatives ?? []).map((alternative) => alternative.cost));
      if (!alternatives || (lowest && byCost(cost, lowest) >= 0)) continue;
      [best, lowest] = [[use, alternatives], cost];
      if (cost.steps === 0) break;
    }
    return best;
  }

  private factsFor(use: TableUse, choices: Choices): { influence: Influence; facts: Fact[] } {
    const { uses, regions } = this.query;
    const key = String([uses.indexOf(use), ...[...choices].map(([region, has]) => [regions.indexOf(region), has])]);
    const known = this.known.get(key);
    if (known) return known;
    if ([...choices.keys()].some(({ kind }) => kind === 'optional')) this.sideCases++;
    const influence = new Influence(this.query, use, choices);
    const facts = influence.facts().filter(({ condition }) => this.writer.canWrite(condition, influence));
    this.known.set(key, { influence, facts });
    return { influence, facts };
  }

  /** One route, or one for each case of the unions and nullable sides that the link passes through. */
  private async alternatives(
    use: TableUse,
    choices: Choices,
    splitting: Splitting,
  ): Promise<Alternative[] | undefined> {
    if (++this.tried > MAX_ALTERNATIVES) return undefined;
    const { influence, facts: all } = this.factsFor(use, choices);
    const facts = findRoute(all, use, this.documents, this.earlier);
    const cost = await this.costs.of(use, facts ?? []);
    const isKeyed = tablesOf(facts ?? []).some(
      (other) => other !== use && stepTo(other, use, facts ?? []) <= STEP.byKey,
    );
    const direct = facts && [{ influence, facts, cost }];
    const splitsSide = !direct && splitting === 'sides' && this.sideCases < MAX_SIDE_CASES;
    const side = splitsSide ? sideInTheWay(all, use) : undefined;
    const cases = casesOf(side, influence.undecided[0]);
    if (cases.length === 0 || isKeyed) return direct;
    const split: Alternative[] = [];
    for (const choice of cases) {
      const alternatives = await this.alternatives(use, new Map([...choices, choice]), splitting);
      if (!alternatives) return direct;
      split.push(...alternatives);
    }
    return direct && split.every((alternative) => byCost(alternative.cost, cost) >= 0) ? direct : split;
  }

  private hasId(facts: Fact[]): boolean {
    return this.idLinks.every((link) => facts.some(({ origin }) => origin === link));
  }

  /** A route that reaches the query's use of the root has its keys, and need not join the table again. */
  private route(use: TableUse, facts: Fact[], influence: Influence): Route {
    const { root, documents, idLinks, writer } = this;
    const rest = facts.filter(({ origin }) => !idLinks.includes(origin));
    const endsAtUse = use !== root.use && this.hasId(facts);
    return endsAtUse ? writer.route(rest, use, root.use, influence) : writer.route(facts, use, documents, influence);
  }

  private written(use: TableUse, alternatives: Alternative[]): FoundWay {
    const distinct = (routes: Route[]): Route[] => [
      ...new Map(routes.map((one) => [canonicalJson(one), one])).values(),
    ];
    const { retyped } = this.writer;
    const routes = distinct(alternatives.map(({ facts, influence }) => this.route(use, facts, influence)));
    const plain = alternatives.flatMap(({ facts, influence }) => {
      const equalities = facts.filter((fact) => equatedColumns(fact)?.every(({ item }) => item.kind === 'table'));
      const linked = connecting(equalities, use, this.documents);
      return linked ? [this.route(use, linked, influence)] : [];
    });
    const columns = unique(alternatives.flatMap(({ facts }) => facts.flatMap((fact) => [...fact.columns]))).sort();
    const plainRoutes = plain.length === alternatives.length ? distinct(plain) : [];
    const isRetyped = this.query.isRetyped || this.writer.retyped > retyped;
    return {
      use,
      alias: this.writer.alias(use),
      columns,
      routes,
      plainRoutes,
      isRetyped,
      isMeasured: !!this.costs.measure,
    };
  }
}

/** A way for each use but the root's own. Refuses if one has none and is not global. */
export function findWays(
  query: Query,
  root: Root,
  syntax: Syntax,
  isGlobal: (use: TableUse) => boolean,
  measure?: Measure,
): Promise<FoundWay[]> {
  return new WayFinder(query, root, syntax).ways(isGlobal, measure);
}
