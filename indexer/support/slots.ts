/** Limits how many tasks run at once. The limit may change while they do. */
export class Slots {
  private busy = 0;
  private readonly waiting: (() => void)[] = [];

  constructor(private readonly limit: () => number) {}

  async run<T>(task: () => Promise<T>): Promise<T> {
    await new Promise<void>((resolve) => {
      this.waiting.push(resolve);
      this.admit();
    });
    try {
      return await task();
    } finally {
      this.busy--;
      this.admit();
    }
  }

  private admit(): void {
    while (this.waiting.length > 0 && this.busy < this.limit()) {
      this.busy++;
      this.waiting.shift()?.();
    }
  }
}
