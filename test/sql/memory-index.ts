/**
 * What a job asks of a search server, in memory: external versions, tombstones, and compare-and-set. Each routing has a shard of its
 * own. Every request waits for `delay` before and after it takes effect.
 */
export class MemoryIndex {
  dialect = 'elasticsearch';
  copies = new Map();
  lists = new Map();
  stamps = 0;
  /** Requests that met the work of a job beside theirs. */
  conflicts = 0;

  constructor(delay) {
    this.delay = delay;
  }

  currentMapping = async () => undefined;

  async delayed(work) {
    await this.delay();
    const result = work();
    await this.delay();
    return result;
  }

  /** Gives the higher version that refuses the action, if there is one. */
  apply(lines, span) {
    const [action, json] = String(lines.body([span]))
      .trim()
      .split('\n');
    const { _id: id, routing = '', version } = Object.values(JSON.parse(action))[0];
    const stored = this.copies.get(`${routing} ${id}`);
    if (stored?.version > version) return BigInt(stored.version);
    this.copies.set(`${routing} ${id}`, { id, version, json });
  }

  write({ lines, report }, writes) {
    return this.delayed(() => {
      for (const write of writes) {
        const spans = [...write.deletes, ...(write.document ? [write.document] : [])];
        const storedVersion = spans.map((span) => this.apply(lines, span)).find(Boolean);
        this.conflicts += storedVersion ? 1 : 0;
        report(
          write,
          storedVersion ? { result: 'superseded', storedVersion } : { result: write.document ? 'indexed' : 'deleted' },
        );
      }
    });
  }

  readLists(_, ids) {
    return this.delayed(() => ids.map((id) => this.lists.get(id) ?? {}));
  }

  writeLists(_, changes) {
    return this.delayed(() => {
      const refused = changes.filter(({ id, stamp }) => this.lists.get(id)?.stamp !== stamp);
      this.conflicts += refused.length;
      for (const change of changes)
        if (!refused.includes(change)) this.lists.set(change.id, { entry: change.entry, stamp: ++this.stamps });
      return refused.map(({ id }) => id);
    });
  }

  /** Sorted pairs of an id and its document. An id with two copies is there twice. */
  documents() {
    const present = [...this.copies.values()].filter(({ json }) => json);
    return present.map(({ id, json }) => [id, JSON.parse(json)]).sort(byId);
  }
}

export const byId = ([a], [b]) => (a < b ? -1 : 1);
