/** What all tables of one leader may take together. */
export interface Budget {
  bytes: number;
}

const SLOT_BYTES = 12;
const FIRST_SLOTS = 64;
/** So that one table that only grows leaves room for the others. */
const MOST_SLOTS = 2 ** 20;
const MOST_LOAD = 0.75;
/** The digest of a key that is known to have none. */
export const EVICTED = 0;

/** Never 0, which marks a free slot. */
function hashOf(key: string): number {
  let hash = 0x811c9dc5;
  for (let at = 0; at < key.length; at++) hash = Math.imul(hash ^ key.charCodeAt(at), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return (hash ^ (hash >>> 13)) >>> 0 || 1;
}

/**
 * A digest for each key, in twelve bytes. Two keys may share a slot, and a full table forgets: a key then gives another's
 * digest or none, but never an earlier one of its own.
 */
export class DigestTable {
  private keys = new Uint32Array(FIRST_SLOTS);
  private digests = new Float64Array(FIRST_SLOTS);
  private used = 0;
  /** From now on, a key that it lacks may have been here. */
  hasForgotten = false;

  constructor(private readonly budget: Budget) {}

  has(key: string): boolean {
    return this.keys[this.slotOf(hashOf(key))] !== 0;
  }

  get(key: string): number {
    return this.digests[this.slotOf(hashOf(key))] ?? EVICTED;
  }

  /** Gives the digest that the key had. */
  swap(key: string, digest: number): number {
    if (this.used >= MOST_LOAD * this.keys.length) this.grow();
    const hash = hashOf(key);
    let slot = this.slotOf(hash);
    const before = this.digests[slot] ?? EVICTED;
    if (this.keys[slot] === 0 && this.used >= MOST_LOAD * this.keys.length) {
      this.hasForgotten = true;
      // Taking a free slot would make every search longer.
      slot = hash & (this.keys.length - 1);
      if (this.keys[slot] === 0) return before;
    }
    if (this.keys[slot] === 0) this.used++;
    this.keys[slot] = hash;
    this.digests[slot] = digest;
    return before;
  }

  /** Gives its share of the budget back. */
  close(): void {
    this.hasForgotten = true;
    this.budget.bytes += SLOT_BYTES * (this.keys.length - FIRST_SLOTS);
  }

  private slotOf(hash: number): number {
    const mask = this.keys.length - 1;
    let slot = hash & mask;
    while (this.keys[slot] !== 0 && this.keys[slot] !== hash) slot = (slot + 1) & mask;
    return slot;
  }

  private grow(): void {
    const { keys, digests, budget } = this;
    if (keys.length >= MOST_SLOTS || budget.bytes < SLOT_BYTES * keys.length) return;
    budget.bytes -= SLOT_BYTES * keys.length;
    this.keys = new Uint32Array(2 * keys.length);
    this.digests = new Float64Array(2 * keys.length);
    for (let from = 0; from < keys.length; from++) {
      const slot = this.slotOf(keys[from]!);
      this.keys[slot] = keys[from]!;
      this.digests[slot] = digests[from]!;
    }
  }
}
