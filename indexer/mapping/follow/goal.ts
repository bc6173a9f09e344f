import { columnOf, comparison, UNKNOWN } from '../query/model.js';
import type { Expression, Query, TableUse } from '../query/model.js';
import { inOtherBranches, isToldBy } from './find-roots.js';
import { Influence, type Choices, type Fact } from './influence.js';

/** A value that the query gives for a part of the key, and the root's columns that tell it. */
export interface RootPart {
  output: Expression;
  columns: string[];
  /** It is its one column as it stands, and never NULL. */
  isPlain: boolean;
}

/** The use whose rows tell the keys. */
export interface Root {
  use: TableUse;
  key: RootPart[];
  /** Given if its keys are values: the branches of UNIONs whose documents it names. */
  choices?: Choices;
}

/** Where ways end: the root's table, unfiltered, joined to the query by the key. The query's own use of it is one like any other. */
export class Goal {
  readonly documents: TableUse;
  readonly choices: Choices;
  /** From `documents` to the query's outputs. */
  private readonly links: Expression[];
  /** From `documents` to the root's own columns. They hold where those tell the key, and are never written. */
  private readonly shortcuts: Expression[];
  /** Uses that give it no documents, or only those of their own keys. */
  private readonly aside: TableUse[] = [];

  constructor(
    query: Query,
    readonly root: Root,
  ) {
    const { region } = query.top;
    const { use, key, choices } = root;
    const column = (of: TableUse, name: string | undefined): Expression => {
      const found = use.relation.columns.find((candidate) => candidate.name === name);
      return found ? columnOf(of, found) : UNKNOWN;
    };
    this.documents = { ...use, region, reads: new Set() };
    this.choices = choices ?? new Map();
    this.links = key
      .filter(({ isPlain }) => isPlain)
      .map(({ columns: [name], output }) => comparison(column(this.documents, name), output));
    this.shortcuts = key
      .flatMap(({ columns }) => columns)
      .map((name) => comparison(column(this.documents, name), column(use, name)));
    if (!choices) {
      region.conditions.push(...this.links);
      return;
    }
    query.compared.push(...key.map(({ output }) => output));
    this.aside.push(...inOtherBranches(query, choices));
    if (this.isToldByRoot(new Influence(query, use, choices))) this.aside.push(use);
  }

  needsWayFrom(use: TableUse): boolean {
    return !this.aside.includes(use);
  }

  /** Those of the query, with the ones that lead to `documents`. */
  facts(influence: Influence): Fact[] {
    if (!this.root.choices) return influence.facts();
    const items = new Set([this.documents, this.root.use]);
    const own = this.isToldByRoot(influence)
      ? this.shortcuts.map((origin): Fact => ({
          origin,
          condition: origin,
          items,
          hidden: new Set(),
          columns: new Set(),
        }))
      : this.links.flatMap((link) => influence.factOf(link) ?? []);
    return [...influence.facts(), ...own];
  }

  /** If the facts show that the key is that of the root's own row, the others of them. */
  besidesKey(facts: Fact[]): Fact[] | undefined {
    const links = this.root.choices ? this.shortcuts : this.links;
    const has = (link: Expression): boolean =>
      facts.some(({ origin, items }) => origin === link && items.has(this.root.use));
    return links.every(has) ? facts.filter(({ origin }) => !links.includes(origin)) : undefined;
  }

  private isToldByRoot(influence: Influence): boolean {
    const { use, key } = this.root;
    return key.every(({ output, columns }) => isToldBy(influence, output, use, columns));
  }
}
