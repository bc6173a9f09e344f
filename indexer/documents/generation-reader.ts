import type { Vectors } from '../embed/vectors.js';
import { routingColumns, type Key, usualRouting } from '../mapping/plan/plan.js';
import { routingSql, tableSql, matchesRootKeysSql, keyParameters } from '../mapping/sql/key-sql.js';
import { surroundingsOf } from '../mapping/sql/surroundings.js';
import type { Pool } from '../postgres/pool.js';
import { readKeys } from '../postgres/rows.js';
import { prepared } from '../postgres/sql.js';
import { DEFAULT_ROUTING, type Destination } from '../search/server.js';
import { StandbyPool } from '../standby/standby-pool.js';
import { hasLettersSql } from '../state/dead-letters.js';
import { comparableSql } from '../state/doubts.js';
import type { Generation } from '../state/generations.js';
import { epochSql } from '../state/repairs.js';
import type { Store } from '../state/store.js';
import { isTimelySql } from '../state/ticks.js';
import type { Transforms } from '../transform/transforms.js';
import type { Comparer } from './compare.js';
import { embedding } from './embedding.js';
import { JOB_KEYS, type Job, type Links } from './job.js';
import { asText, PageReader, type Page } from './read-page.js';
import { rootSearches, searchRoots, type RootSearch } from './root-search.js';
import { inTurn, transforming, type Shape } from './shaping.js';
import { presentMoment } from './versions.js';

/** More roots than this are left to the leader, which pages through them behind live changes. */
export const FAN_OUT_ROOTS = 2 * JOB_KEYS;

/** A change waits no longer than this for a provider's next answer. Its document is then written without the vector. */
const PROVIDER_SILENCE_MS = 3000;

/** The prepared reads of one generation. */
export class GenerationReader {
  private readonly pages: Record<'patient' | 'hurried', PageReader>;
  /** Reads which keys have a document and at what routing, without building it. */
  private readonly presence: PageReader;
  private readonly transform?: Shape;
  readonly comparer: Comparer;
  private readonly searches = new Map<number, RootSearch[]>();

  constructor(
    private readonly pool: Pool,
    store: Store,
    readonly generation: Generation,
    readonly maxDocumentBytes: number,
    {
      transforms,
      vectors,
      search,
      comparer,
    }: { transforms: Transforms; vectors: Vectors; search: Destination; comparer: Comparer },
  ) {
    const { id, plan } = generation;
    this.comparer = comparer;
    this.transform = transforming(plan, transforms, () => search.currentMapping(generation.physical));
    const pages = (silenceMs?: number): PageReader =>
      new PageReader(pool, plan, {
        maxDocumentBytes,
        dialect: search.dialect,
        shape: inTurn(
          this.transform,
          embedding(plan, (embed, inputs) => vectors.get(embed, inputs, silenceMs)),
        ),
        factsSql: [hasLettersSql, epochSql, comparableSql].map((sql) => sql(store, id)),
        momentBefore: pool instanceof StandbyPool ? () => presentMoment(store, id) : undefined,
        isTimelySql: plan.clock && isTimelySql(store, id),
      });
    this.pages = { patient: pages(), hurried: pages(PROVIDER_SILENCE_MS) };
    this.presence = new PageReader(pool, plan, { maxDocumentBytes, withContent: false });
  }

  pagesFor({ patient }: Job): PageReader {
    return this.pages[patient ? 'patient' : 'hurried'];
  }

  /** Where a root's document lies, for one whose statement has failed. None of the mapping's SQL runs. */
  async routingOf(key: Key): Promise<string> {
    const { plan } = this.generation;
    if (routingColumns(plan).length === 0 || plan.listedId) return usualRouting(plan);
    const { name } = plan.root.table;
    const text = `SELECT ${routingSql(plan, name)} FROM ${tableSql(plan.root)} WHERE ${matchesRootKeysSql(name, plan.id)}`;
    const [row] = await readKeys(this.pool, { text }, keyParameters([key], plan.id.length));
    return row?.[0] ?? DEFAULT_ROUTING;
  }

  /** Which of a page's documents still exist where they did. The transform runs again only on those that have changed. */
  async stillThere(page: Page<unknown>, asked: { id: string; key: Key }[]): Promise<Set<string>> {
    const ids = new Set(asked.map(({ id }) => id));
    const others = this.generation.plan.listedId ? [...page.documents.keys()].filter((id) => !ids.has(id)) : [];
    const keys = [...new Set(asked.map(({ key }) => key))];
    const { documents } = await (this.transform ? this.pages.patient : this.presence).readUnshaped(
      keys,
      asText,
      undefined,
      others,
    );
    const changed = [...documents].filter(
      ([id, { content }]) => typeof content === 'object' && content.json !== page.documents.get(id)?.untransformed,
    );
    await this.transform?.(new Map(changed));
    const there = [...documents].filter(
      ([id, { content, routing }]) =>
        content !== 'hidden' && content !== 'deferred' && routing === page.documents.get(id)?.routing,
    );
    return new Set(there.map(([id]) => id));
  }

  /** The roots behind changed rows, or undefined if they are too many. */
  async roots(links: Links): Promise<string[][] | undefined> {
    const searches = this.searches.get(links.source) ?? rootSearches(this.generation.plan, links.source);
    this.searches.set(links.source, searches);
    const roots = await searchRoots(searches, links, (sql, values) =>
      readKeys(
        this.pool.under(surroundingsOf(this.generation.plan)),
        prepared(`${sql} LIMIT (SELECT ${FAN_OUT_ROOTS + 1})`),
        values,
      ),
    );
    return roots.length > FAN_OUT_ROOTS ? undefined : roots;
  }
}
