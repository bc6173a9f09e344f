import type { Hold } from '../capture/ledger.js';
import { jobFor, type Job } from '../documents/job.js';
import { documentId, type Naming } from '../mapping/plan/document-id.js';
import type { Key } from '../mapping/plan/plan.js';
import { ROOT_SOURCE } from '../mapping/plan/sources.js';
import { keyText } from './key-text.js';

/** Roughly what a key or a transaction id takes in memory, besides its text. */
const KEY_OVERHEAD_BYTES = 80;
const XID_BYTES = 8;

/** The dirty keys of consecutive transactions, each key once. */
export class Batch {
  private readonly keys = new Map<number, Map<string, Key>>();
  private readonly routings = new Map<string, Set<string>>();
  private readonly xids: number[] = [];
  private keyCount = 0;

  constructor(
    readonly hold: Hold,
    private readonly naming: Naming,
  ) {}

  get transactions(): number {
    return this.xids.length;
  }

  /** Many transactions on few rows fill a batch too. */
  get size(): number {
    return Math.max(this.keyCount, this.xids.length / 10);
  }

  /** Gives the bytes by which the batch grew. */
  add(xid: number, source: number, key: Key, routing?: string): number {
    let bytes = 0;
    if (this.xids.at(-1) !== xid) {
      this.xids.push(xid);
      bytes += XID_BYTES;
    }
    const keys = this.keys.get(source) ?? new Map<string, Key>();
    this.keys.set(source, keys);
    const text = keyText(key);
    if (!keys.has(text)) {
      keys.set(text, key);
      this.keyCount++;
      bytes += KEY_OVERHEAD_BYTES + text.length;
    }
    if (routing === undefined) return bytes;
    const id = documentId(this.naming, key);
    this.routings.set(id, (this.routings.get(id) ?? new Set<string>()).add(routing));
    return bytes + routing.length;
  }

  toJob(generation: string): Job {
    const all = [...this.keys].map(([source, keys]) => ({ source, keys: [...keys.values()] }));
    return jobFor(generation, {
      tenant: this.naming.tenant,
      xids: this.xids,
      source: ROOT_SOURCE,
      changed: all.find(({ source }) => source === ROOT_SOURCE)?.keys ?? [],
      routings: [...this.routings].map(([id, routings]) => [id, [...routings]]),
      links: all.filter(({ source }) => source !== ROOT_SOURCE),
    });
  }
}
