export function unique<T>(items: Iterable<T>): T[] {
  return [...new Set(items)];
}

export function chunks<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size));
}

export function groupedBy<T, Key>(items: Iterable<T>, keyOf: (item: T) => Key): Map<Key, [T, ...T[]]> {
  const groups = new Map<Key, [T, ...T[]]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

/** Removes these entries, and gives their values. */
export function takeOut<Key, Value>(map: Map<Key, Value>, isGone: (key: Key, value: Value) => boolean): Value[] {
  return [...map].flatMap(([key, value]) => (isGone(key, value) && map.delete(key) ? [value] : []));
}

export function halves<T>(items: readonly T[]): T[][] {
  return chunks(items, Math.ceil(items.length / 2));
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Merges objects at every depth; elsewhere `extra` wins. */
export function merged(base: Record<string, unknown>, extra: Record<string, unknown> = {}): Record<string, unknown> {
  const additions = Object.entries(extra).map(([key, value]): [string, unknown] => {
    const present = Object.hasOwn(base, key) ? base[key] : undefined;
    return [key, isRecord(present) && isRecord(value) ? merged(present, value) : value];
  });
  return { ...base, ...Object.fromEntries(additions) };
}

/** JSON in which the order of keys does not show. */
export function canonicalJson(value: unknown): string {
  return JSON.stringify(value, (_, item: unknown) =>
    isRecord(item) ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1))) : item,
  );
}

export function without<T>(record: Record<string, T>, names: string[]): Record<string, T> {
  const unwanted = new Set(names);
  return Object.fromEntries(Object.entries(record).filter(([name]) => !unwanted.has(name)));
}
