// This folder proves, for each use of a table in a query, a way from a changed row to the documents that it can reach.
import { setImmediate } from 'node:timers/promises';
import { canonicalJson, unique } from '../../support/collections.js';
import type { Route } from '../plan/plan.js';
import type { Block, Query, Region, TableUse } from '../query/model.js';
import type { Syntax } from '../query/syntax.js';
import { byCost, Costs, hasRing, highest, type Cost, type Measure } from './cost.js';
import { Influence, type Choices, type Fact } from './influence.js';
import { obstacleOf, refusalOf } from './obstacle.js';
import { connecting, equatedColumns, findRoute, sideInTheWay, STEP, stepTo, tablesOf } from './route.js';
import { RouteWriter } from './write-route.js';
import { Goal, type Root } from './goal.js';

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

interface Alternative {
  goal: Goal;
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
  private readonly goals: Goal[];
  private readonly earlier = new Set<TableUse>();
  private readonly costs = new Costs();
  private readonly known = new Map<string, { influence: Influence; facts: Fact[] }>();
  private readonly writer: RouteWriter;
  private tried = 0;
  private sideCases = 0;

  constructor(
    private readonly query: Query,
    roots: Root[],
    syntax: Syntax,
  ) {
    this.writer = new RouteWriter(syntax);
    this.goals = roots.map((root) => new Goal(query, root));
    for (const { root, documents } of this.goals) {
      this.writer.alias(root.use);
      this.earlier.add(documents);
      this.costs.settled.set(documents, highest([]));
    }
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
    for (const use of uses.filter((one) => !ways.has(one) && this.goalsOf(one).length === 0)) {
      this.costs.settled.set(use, highest([]));
      settle(use, undefined);
    }
    while (ways.size < uses.length) {
      const pending = unique([...this.goals.map(({ root }) => root.use), ...uses]).filter((use) => !ways.has(use));
      const [use, alternatives] =
        (await this.cheapest(pending, 'unions')) ?? (await this.cheapest(pending, 'sides')) ?? [];
      if (use && alternatives) {
        this.costs.settled.set(use, highest(alternatives.map(({ cost }) => cost)));
        // A change of the root's own row always builds its document.
        const isOwn = alternatives.every(({ goal, facts }) => use === goal.root.use && goal.besidesKey(facts));
        settle(use, isOwn ? undefined : this.written(use, alternatives));
        continue;
      }
      const blamed = pending.find((one) => obstacleOf(this.query, one)) ?? pending[0]!;
      unreachable.push(blamed);
      settle(blamed, undefined);
    }
    const [first] = unreachable;
    const [goal] = first ? this.goalsOf(first) : [];
    if (first && goal) throw refusalOf(this.query, goal.root.use, first, this.factsFor(first, goal).facts, unreachable);
    return [
      ...this.goals.flatMap((one, at) => this.ownWay(one.root, at)),
      ...uses.flatMap((use) => ways.get(use) ?? []),
    ];
  }

  /** Where keys are values, a root's changed row gives its old and its new key by a way that reads no table. */
  private ownWay({ use, key, choices }: Root, branch: number): FoundWay[] {
    const alias = this.writer.alias(use);
    const routes = [{ root: alias, branch, filters: [], from: [], conditions: [] }];
    const columns = unique(key.flatMap((part) => part.columns)).sort();
    return choices ? [{ use, alias, columns, routes, plainRoutes: routes, isRetyped: false, isMeasured: false }] : [];
  }

  private goalsOf(use: TableUse): Goal[] {
    return this.goals.filter((goal) => goal.needsWayFrom(use));
  }

  private async links(uses: TableUse[]): Promise<Map<TableUse, Fact[]>> {
    const links = new Map<TableUse, Fact[]>();
    for (const use of uses)
      links.set(use, await setImmediate(this.goalsOf(use).flatMap((goal) => this.factsFor(use, goal).facts)));
    return links;
  }

  /** A later use can read more tables, and so is found no less narrowly. */
  private async cheapest(pending: TableUse[], splitting: Splitting): Promise<[TableUse, Alternative[]] | undefined> {
    let best: [TableUse, Alternative[]] | undefined;
    let lowest: Cost | undefined;
    for (const use of pending) {
      // Hundreds of uses take seconds, and a leader that is silent for so long loses its lock.
      await setImmediate();
      const alternatives = await this.toEachGoal(use, splitting);
      const cost = highest((alternatives ?? []).map((alternative) => alternative.cost));
      if (!alternatives || (lowest && byCost(cost, lowest) >= 0)) continue;
      [best, lowest] = [[use, alternatives], cost];
      if (cost.steps === 0) break;
    }
    return best;
  }

  private async toEachGoal(use: TableUse, splitting: Splitting): Promise<Alternative[] | undefined> {
    const all: Alternative[] = [];
    for (const goal of this.goalsOf(use)) {
      this.tried = 0;
      const alternatives = await this.alternatives(use, goal, goal.choices, splitting);
      if (!alternatives) return undefined;
      all.push(...alternatives);
    }
    return all;
  }

  private factsFor(use: TableUse, goal: Goal, choices = goal.choices): { influence: Influence; facts: Fact[] } {
    const { uses, regions } = this.query;
    const key = String([uses.indexOf(use), ...[...choices].map(([region, has]) => [regions.indexOf(region), has])]);
    const known = this.known.get(key);
    if (known) return known;
    if ([...choices.keys()].some(({ kind }) => kind === 'optional')) this.sideCases++;
    const influence = new Influence(this.query, use, choices);
    const facts = goal.facts(influence).filter(({ condition }) => this.writer.canWrite(condition, influence));
    this.known.set(key, { influence, facts });
    return { influence, facts };
  }

  /** One route, or one for each case of the unions and nullable sides that the link passes through. */
  private async alternatives(
    use: TableUse,
    goal: Goal,
    choices: Choices,
    splitting: Splitting,
  ): Promise<Alternative[] | undefined> {
    if (++this.tried > MAX_ALTERNATIVES) return undefined;
    const { influence, facts: all } = this.factsFor(use, goal, choices);
    const facts = findRoute(all, use, goal.documents, this.earlier);
    const cost = await this.costs.of(use, facts ?? []);
    const isKeyed = tablesOf(facts ?? []).some(
      (other) => other !== use && stepTo(other, use, facts ?? []) <= STEP.byKey,
    );
    const direct = facts && [{ goal, influence, facts, cost }];
    const splitsSide = !direct && splitting === 'sides' && this.sideCases < MAX_SIDE_CASES;
    const side = splitsSide ? sideInTheWay(all, use) : undefined;
    const cases = casesOf(side, influence.undecided[0]);
    if (cases.length === 0 || isKeyed) return direct;
    const split: Alternative[] = [];
    for (const choice of cases) {
      const alternatives = await this.alternatives(use, goal, new Map([...choices, choice]), splitting);
      if (!alternatives) return direct;
      split.push(...alternatives);
    }
    return direct && split.every((alternative) => byCost(alternative.cost, cost) >= 0) ? direct : split;
  }

  /** A route that reaches the query's use of the root has its keys, and need not join the table again. */
  private route(use: TableUse, { goal, facts, influence }: Alternative): Route {
    const { root, documents } = goal;
    const rest = use === root.use ? undefined : goal.besidesKey(facts);
    const route = this.writer.route(rest ?? facts, use, rest ? root.use : documents, influence);
    return root.choices ? { ...route, branch: this.goals.indexOf(goal) } : route;
  }

  private written(use: TableUse, alternatives: Alternative[]): FoundWay {
    const distinct = (routes: Route[]): Route[] => [
      ...new Map(routes.map((one) => [canonicalJson(one), one])).values(),
    ];
    const { retyped } = this.writer;
    const routes = distinct(alternatives.map((alternative) => this.route(use, alternative)));
    const plain = alternatives.flatMap((alternative) => {
      const equalities = alternative.facts.filter((fact) =>
        equatedColumns(fact)?.every(({ item }) => item.kind === 'table'),
      );
      const linked = connecting(equalities, use, alternative.goal.documents);
      return linked ? [this.route(use, { ...alternative, facts: linked })] : [];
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

/** A way for each use but the roots' own. Refuses if one has none and is not global. */
export function findWays(
  query: Query,
  roots: Root[],
  syntax: Syntax,
  isGlobal: (use: TableUse) => boolean,
  measure?: Measure,
): Promise<FoundWay[]> {
  return new WayFinder(query, roots, syntax).ways(isGlobal, measure);
}
