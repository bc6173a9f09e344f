import type { Job } from './job.js';

/** The most that a page keeps in memory, apart from its first document. */
export const PAGE_BYTES = 4 * 1024 * 1024;
/** Most live changes are far below this. They have a room of their own, so that large pages cannot hold them up. */
const SMALL_PAGE_BYTES = 64 * 1024;

interface Claim {
  track: string;
  bytes: number;
}

/** Gives out bytes in the order in which they are asked for. A claim that is larger than the room gets it alone. */
class Room {
  private readonly held = new Set<Claim>();
  private readonly waiting = new Map<Claim, () => void>();

  constructor(private readonly bytes: number) {}

  async with<T>(claim: Claim, work: () => Promise<T>): Promise<T> {
    await new Promise<void>((admit) => {
      this.waiting.set(claim, admit);
      this.admit();
    });
    try {
      return await work();
    } finally {
      this.held.delete(claim);
      this.admit();
    }
  }

  private admit(): void {
    for (const [claim, admit] of this.waiting) {
      const held = [...this.held];
      if (held.length === 0 || held.reduce((sum, { bytes }) => sum + bytes, claim.bytes) <= this.bytes) {
        this.waiting.delete(claim);
        this.held.add(claim);
        admit();
        // A track that has room already may be stuck, and so keeps no other waiting.
      } else if (!held.some(({ track }) => track === claim.track)) return;
    }
  }
}

/** Each track has slots of its own, so its pages would add up with the number of indexes. They share this memory instead. */
export class PageRoom {
  private readonly live: Room;
  private readonly background: Room;
  private readonly small = new Room(2 * PAGE_BYTES);

  constructor(concurrency: number) {
    // One page more than the jobs of one track take.
    this.live = new Room((concurrency + 1) * PAGE_BYTES);
    this.background = new Room((concurrency + 1) * PAGE_BYTES);
  }

  /** Runs `work` once there is room for a page of that size, and tells it how much it may keep. */
  with<T>({ track, patient, requestBytes }: Job, bytes: number, work: (room: number) => Promise<T>): Promise<T> {
    if (track === undefined) return work(PAGE_BYTES);
    const room = bytes <= SMALL_PAGE_BYTES ? this.small : patient || requestBytes ? this.background : this.live;
    return room.with({ track, bytes }, () => work(bytes));
  }
}
