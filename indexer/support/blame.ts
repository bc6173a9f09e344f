/**
 * Blame is found by experiment. What fails while something known to be good passes is split, down to one item. Whoever
 * uses this may know some errors at sight, which only saves the experiment.
 */
import { halves } from './collections.js';
import type { Sizes } from './sizes.js';
import { sleep } from './time.js';

/** `too large` is known to be the request's size. After any other, halves that both pass show that it was. */
export interface Fault<Why> {
  why: Why;
  size?: 'too large' | 'not the cause';
}

export interface Experiment<Item, Why> {
  /** Gives a fault that is the items' own. An outage is thrown. */
  send(items: Item[]): Promise<Fault<Why> | void>;
  blame(item: Item, why: Why): Promise<void> | void;
  sizes?: Sizes;
  bytesOf?: (item: Item) => number;
  /** Asks for smaller requests than would be taken. */
  mostBytes?: number;
}

/** Sends all items, in parts of a size that has not been refused. Tells whether each part passed at once. */
export async function sendOrBlame<Item, Why>(items: Item[], experiment: Experiment<Item, Why>): Promise<boolean> {
  const { sizes, bytesOf = () => 0, mostBytes } = experiment;
  let allPassed = true;
  for (const part of sizes?.parts(items, bytesOf, mostBytes) ?? [items]) {
    const fault = part.length > 0 && (await experiment.send(part));
    if (!fault) continue;
    allPassed = false;
    if (part.length === 1) {
      await experiment.blame(part[0] as Item, fault.why);
      continue;
    }
    const bytes = part.reduce((sum, item) => sum + bytesOf(item), 0);
    if (fault.size === 'too large') sizes?.refused(0, bytes);
    let halvesPassed = true;
    for (const half of halves(part)) halvesPassed = (await sendOrBlame(half, experiment)) && halvesPassed;
    if (halvesPassed && !fault.size) sizes?.refused(part.length, bytes);
  }
  return allPassed;
}

/** For one item. With the pauses that grow between them, these outlast a bad moment. */
const STRIKES = 3;
const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 2000;
const CAUTION_MS = 5 * 60_000;

/** A server that has lately refused something good refuses by chance. There, it takes a far longer run of failures to blame an item. */
export class Caution {
  private until = 0;

  goodWasRefused(): void {
    this.until = performance.now() + CAUTION_MS;
  }

  strikes(usual: number): number {
    return performance.now() < this.until ? 3 * usual : usual;
  }
}

/** It varies, or a server that refuses every second request would seem to refuse the same items each time. */
export function controlsBefore(strike: number): number {
  return 1 + (strike % 2);
}

/**
 * After a failure that may be an outage, tries again, each time behind a `control` that throws if it fails too. Tells whether
 * the items kept failing.
 */
export async function keepFailing(
  items: unknown[],
  control: () => Promise<unknown>,
  fails: () => Promise<boolean>,
  caution = new Caution(),
): Promise<boolean> {
  let kept = false;
  try {
    for (let strike = 0; strike < (items.length > 1 ? 1 : caution.strikes(STRIKES)); strike++) {
      await sleep(Math.min(LONGEST_PAUSE_MS, strike * FIRST_PAUSE_MS * 2 ** strike));
      for (let left = controlsBefore(strike); left > 0; left--) await control();
      if (!(await fails())) return false;
    }
    return (kept = true);
  } finally {
    if (!kept) caution.goodWasRefused();
  }
}
