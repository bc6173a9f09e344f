/** A limit may be lifted, or have been a bad moment's. */
const REMEMBERED_MS = 3600_000;

interface Limit {
  items: number;
  bytes: number;
  until: number;
}

/** How large a request may be. It learns from those that were refused. */
export class Sizes {
  /** Nobody says whether the number of items or their size was too much, so a request may go past one of the two. */
  private limits: Limit[] = [];

  constructor(private readonly most: { items?: number; bytes: number; leastBytes?: number }) {}

  refused(items: number, bytes: number): void {
    const limit = { items: Math.ceil(items / 2), bytes: Math.max(Math.ceil(bytes / 2), this.most.leastBytes ?? 0) };
    const others = this.limits.filter((known) => known.items < limit.items || known.bytes < limit.bytes);
    this.limits = [...others, { ...limit, until: performance.now() + REMEMBERED_MS }];
  }

  /** Each is cut when it is asked for, so what one part has shown counts for the next. One item always makes a part. */
  *parts<Item>(items: Item[], bytesOf: (item: Item) => number, mostBytes = Infinity): Generator<Item[]> {
    for (let start = 0, end = 0; start < items.length; start = end) {
      const now = performance.now();
      this.limits = this.limits.filter(({ until }) => until > now);
      for (let bytes = 0; end < items.length; end++) {
        bytes += bytesOf(items[end] as Item);
        if (end > start && (bytes > mostBytes || !this.allows(end + 1 - start, bytes))) break;
      }
      yield items.slice(start, end);
    }
  }

  private allows(items: number, bytes: number): boolean {
    if (items > (this.most.items ?? Infinity) || bytes > this.most.bytes) return false;
    return this.limits.every((limit) => items <= limit.items || bytes <= limit.bytes);
  }
}
