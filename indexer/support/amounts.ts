/** Sizes and durations as PostgreSQL's own settings spell them, such as `10GB` and `7d`. */
export type Units = Record<string, number>;

export const BYTES: Units = { kB: 2 ** 10, MB: 2 ** 20, GB: 2 ** 30, TB: 2 ** 40 };
export const MILLISECONDS: Units = { s: 1000, m: 60_000, min: 60_000, h: 3_600_000, d: 86_400_000 };

/** NaN for a text that is no amount of these units. */
export function amountOf(text: string, units: Units): number {
  const [, count, unit = ''] = /^(\d+(?:\.\d+)?) ?([a-z]+)$/i.exec(text) ?? [];
  const [, size] = Object.entries(units).find(([name]) => name.toLowerCase() === unit.toLowerCase()) ?? [];
  return Number(count) * Number(size);
}
