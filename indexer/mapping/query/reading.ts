import type { Node, SelectStmt } from 'libpg-query';
import { slotNode, UNKNOWN, type Block, type Expression, type Query, type Region } from './model.js';
import type { Resolved } from './resolved.js';
import type { Level, Reference, Scope } from './scope.js';
import { rewritten, SqlRefusal } from './syntax.js';

/** With views and WITH expanded at each use. */
export const MAX_TABLE_USES = 250;
const MAX_SUBQUERIES = 1000;
const MAX_SUBQUERY_DEPTH = 64;

/** Reads one SELECT into `region`. Names that it does not have itself are looked up in `around`. */
export type ReadSelect = (reading: Reading, select: SelectStmt, around: Scope | undefined, region: Region) => Block;

/** What is gathered while one statement is read. */
export class Reading {
  readonly query: Omit<Query, 'statement' | 'top'>;
  /** In the order of reading, so that those of a subquery are a slice. */
  readonly references: Reference[] = [];
  /** Where the statement names the view that is being read. */
  viewAt?: number;
  /** Of that view, or else of the statement. */
  resolved?: Resolved;
  private levels = 0;
  private depth = 0;

  constructor(
    names: Query['names'],
    private readonly readSelect: ReadSelect,
  ) {
    this.query = {
      names,
      blocks: [],
      regions: [],
      uses: [],
      idleUses: [],
      terms: [],
      ties: [],
      compared: [],
      withQueries: new Map(),
      isRetyped: false,
    };
    this.resolved = names.resolved?.statement;
  }

  place(location = 0): number {
    return this.viewAt ?? location;
  }

  level(): Level {
    return { number: this.levels++, aggregates: 0, windows: [], rowCalls: 0 };
  }

  region(kind: Region['kind'], parent?: Region, obstacle?: string): Region {
    const region: Region = { kind, parent, conditions: [], notNull: [], obstacle };
    this.query.regions.push(region);
    return region;
  }

  select(select: SelectStmt, around: Scope | undefined, region: Region): Block {
    const { uses, blocks } = this.query;
    const tooLarge = (limit: string): SqlRefusal =>
      new SqlRefusal(`passes the limit of ${limit}, with views and WITH counted at each use. Simplify it.`);
    if (this.depth >= MAX_SUBQUERY_DEPTH) throw tooLarge(`${MAX_SUBQUERY_DEPTH} levels of subqueries`);
    if (this.levels >= MAX_SUBQUERIES) throw tooLarge(`${MAX_SUBQUERIES} subqueries`);
    const [firstUse, outside] = [uses.length, this.watchOutside()];
    this.depth++;
    const block = this.readSelect(this, select, around, region);
    this.depth--;
    if (uses.length > MAX_TABLE_USES) throw tooLarge(`${MAX_TABLE_USES} uses of tables`);
    block.uses = uses.slice(firstUse);
    block.isCorrelated = outside().some(({ node }) => node);
    blocks.push(block);
    return block;
  }

  /** Gives a function that tells which references since now lead out of all that was begun since now. */
  watchOutside(): () => Reference[] {
    const [first, firstLevel] = [this.references.length, this.levels];
    return () => this.references.slice(first).filter(({ level }) => !level || level.number < firstLevel);
  }

  /** Reads something whose tables need no following. */
  idly<T>(read: () => T): T {
    const { uses, idleUses, terms } = this.query;
    const [first, firstTerm] = [uses.length, terms.length];
    const result = read();
    idleUses.push(...uses.splice(first));
    terms.splice(firstTerm);
    return result;
  }
}

/** A tree as it was written, with a slot for each column from outside it. */
export function asWritten(tree: Node, outside: Reference[]): Expression {
  // A WITH from outside would not be there when the text runs alone.
  if (outside.some(({ node }) => !node)) return UNKNOWN;
  const slots: Expression[] = [];
  const node = rewritten(tree, (part) => {
    const reference = outside.find((candidate) => candidate.node === part);
    return reference && slotNode(slots.push(reference.value) - 1);
  });
  return slots.some(({ merged }) => merged) ? UNKNOWN : { kind: 'compound', node, slots };
}
