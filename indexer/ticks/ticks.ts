// This folder lets time into the indexes: it finds the rows that cross the clock, and keeps the times of `recompute`.
import type { Generation } from '../state/generations.js';
import { Ticker, type TickParts } from './ticker.js';
import { takeOut } from '../support/collections.js';

/** Keeps a ticker for each generation that needs one. A frozen one only loses documents, which its sweeps see to. */
export class Ticks {
  private readonly tickers = new Map<string, Ticker>();

  constructor(private readonly parts: TickParts) {}

  follow(generations: Generation[]): void {
    const timed = generations.filter(({ plan, definition, frozen }) => !frozen && (plan.clock ?? definition.recompute));
    for (const ticker of takeOut(this.tickers, (id) => !timed.some((one) => one.id === id))) ticker.stop();
    for (const generation of timed) {
      const ticker = this.tickers.get(generation.id) ?? new Ticker(this.parts, generation);
      ticker.generation = generation;
      this.tickers.set(generation.id, ticker);
    }
  }

  /** Resolves when the comparisons of all generations are followed up to the call. */
  async coverComparisons(): Promise<void> {
    await Promise.all([...this.tickers.values()].map((ticker) => ticker.cover({ withRecompute: false })));
  }

  /** The same for all uses of the clock in some generations. False if one of them has stopped being followed meanwhile. */
  async cover(generations: Generation[]): Promise<boolean> {
    const tickers = generations.flatMap(({ id }) => this.tickers.get(id) ?? []);
    return (await Promise.all(tickers.map((ticker) => ticker.cover({ withRecompute: true })))).every(Boolean);
  }
}
