import { randomInt } from 'node:crypto';

/** Tests put it in their messages; `SEED=…` repeats a run's choices. */
export const SEED = Number(process.env.SEED ?? randomInt(2 ** 31));

/** Mulberry32. */
export function seeded(seed) {
  const next = () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let t = Math.imul(seed ^ (seed >>> 15), 1 | seed);
    t = (t + Math.imul(t ^ (t >>> 7), 61 | t)) ^ t;
    return ((t ^ (t >>> 14)) >>> 0) / 2 ** 32;
  };
  const upTo = (most) => 1 + Math.floor(next() * most);
  return { upTo, pick: (choices) => choices[upTo(choices.length) - 1] };
}
