import { heldPages, writeWhole } from '../dispatch/fan-out.js';
import type { Dispatcher } from '../dispatch/dispatcher.js';
import { writePages } from '../dispatch/write-pages.js';
import { JOB_KEYS, jobFor, type Job, type Links } from '../documents/job.js';
import { foundRoots } from '../documents/root-search.js';
import type { Crossing, Key } from '../mapping/plan/plan.js';
import { isRoot, sourcesOf } from '../mapping/plan/sources.js';
import { allRootsSql, anyCrossingSql, crossedKeysSql } from '../mapping/sql/clock-sql.js';
import { surroundingsOf } from '../mapping/sql/surroundings.js';
import { isRowFault, sqlState } from '../postgres/errors.js';
import type { Pool } from '../postgres/pool.js';
import { readKeys } from '../postgres/rows.js';
import { prepared, queryOne } from '../postgres/sql.js';
import type { Priority } from '../queue/job-queue.js';
import type { Generation } from '../state/generations.js';
import type { Span } from '../state/ticks.js';
import { messageOf, Outage } from '../support/errors.js';
import type { Health } from '../support/health.js';

export interface CrossingParts {
  /** Opened with `BUILD_SETTINGS`. */
  pool: Pool;
  dispatcher: Dispatcher;
  health: Health;
}

/** Finds the rows of one generation that cross the clock in a span, and has their documents built as if they had changed. */
export class CrossedRows {
  private readonly crossings: Crossing[];

  constructor(
    private readonly parts: CrossingParts,
    private readonly generation: Generation,
    private readonly signal: AbortSignal,
  ) {
    this.crossings = generation.plan.clock?.crossings ?? [];
  }

  private get pool(): Pool {
    return this.parts.pool.under(surroundingsOf(this.generation.plan));
  }

  /** It is unknown if the rows' side of a comparison fails on some row, as a cast may. */
  async exist({ from, to }: Span): Promise<boolean | 'unknown'> {
    if (this.crossings.length === 0) return false;
    const sql = prepared(anyCrossingSql(this.generation.plan, this.crossings));
    try {
      return (await queryOne<{ crosses: boolean }>(this.pool, sql, [from, to])).crosses;
    } catch (error) {
      if (isRowFault(error)) return 'unknown';
      throw this.asOutage(error);
    }
  }

  /** Without `compares`, it also writes the documents that the index has already. */
  async write(span: Span, compares: boolean): Promise<void> {
    const compare = compares ? 'all' : undefined;
    try {
      await this.writeCrossed(span, compare);
    } catch (error) {
      if (!isRowFault(error)) throw this.asOutage(error);
      await this.writeAll(compare);
    }
  }

  async writeAll(compare: Job['compare']): Promise<void> {
    try {
      await this.writeRoots(this.pages(allRootsSql(this.generation.plan), []), compare);
    } catch (error) {
      throw this.asOutage(error);
    }
  }

  /** A few rows go out at once, as one job. Many, as after a stop, go in pages behind live changes. */
  private async writeCrossed({ from, to }: Span, compare: Job['compare']): Promise<void> {
    const { plan } = this.generation;
    const sources = sourcesOf(plan);
    const isOfRoot = (source: number): boolean => !!sources[source] && isRoot(sources[source]);
    const few = { roots: [] as Key[], links: [] as Links[] };
    const many: { source: number; sql: string }[] = [];
    for (const crossing of this.crossings) {
      const { source } = crossing;
      const sql = crossedKeysSql(plan, crossing);
      const first = prepared(`WITH "#keys" AS MATERIALIZED (${sql}) TABLE "#keys" LIMIT ${JOB_KEYS + 1}`);
      const keys = await readKeys(this.pool, first, [from, to]);
      if (keys.length === 0) continue;
      if (source === undefined) return this.writeAll(compare);
      if (keys.length > JOB_KEYS) many.push({ source, sql });
      else if (isOfRoot(source)) few.roots.push(...keys);
      else few.links.push({ source, keys });
    }
    if (few.roots.length + few.links.length > 0)
      await this.send({ ...foundRoots(plan, few.roots), links: few.links, compare }, 'live');
    for (const { source, sql } of many) {
      const pages = this.pages(sql, [from, to]);
      if (isOfRoot(source)) await this.writeRoots(pages, compare);
      else for await (const keys of pages) await this.send({ links: [{ source, keys }], compare }, 'background');
    }
  }

  private async send(content: Partial<Job>, priority: Priority): Promise<void> {
    const { generation, signal } = this;
    const parts = { ...this.parts, postgres: this.parts.pool.config };
    await writeWhole(parts, generation, jobFor(generation.id, content), priority, signal);
  }

  private writeRoots(pages: AsyncIterable<Key[]>, compare: Job['compare']): Promise<void> {
    return writePages(this.parts.dispatcher, this.generation, pages, this.signal, { job: { compare } });
  }

  private pages(sql: string, values: number[]): AsyncGenerator<Key[]> {
    return heldPages(this.parts.pool.config, this.generation.plan, (declare) => declare(sql, values));
  }

  /** A statement that no longer fits the tables is for the watch of the catalog to judge. One tenant's holds up no other. */
  private asOutage(error: unknown): unknown {
    const problem = `Index "${this.generation.index}" cannot follow the clock: ${messageOf(error)}.`;
    return sqlState(error) && this.generation.plan.tenant === undefined ? new Outage('postgres', problem) : error;
  }
}
