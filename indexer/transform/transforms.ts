// This folder runs users' transforms: only those of the process's own mappings folder, in a few threads.
import { existsSync, readdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { codeDigest, modulePath } from '../mapping/read/code-digest.js';
import { MappingError, type Definition } from '../mapping/read/definition.js';
import { readDefinitionsIfAny } from '../mapping/read/read-definitions.js';
import { messageOf, Outage } from '../support/errors.js';
import { Threads } from './threads.js';
import { Transform } from './transform.js';
import { takeOut } from '../support/collections.js';

/** A module that failed to load is not tried more often than this. */
const RELOAD_MS = 5000;
/** Whoever follows an index asks for its code every second, so a version that nobody asks for is over. */
const UNUSED_MS = 10 * 60_000;

function modulesIn(folder: string): string[] {
  const names = existsSync(folder) ? readdirSync(folder) : [];
  return names.filter((name) => /\.[cm]?[jt]s$/.test(name)).map((name) => resolve(folder, name));
}

/** The code that this process has, by digest. The database and Redis only ever name a digest. */
export class Transforms {
  private readonly known = new Map<string, { transform: Transform; loadedAt: number; askedAt: number }>();
  private readonly threads: Threads;
  private closed = false;

  constructor(
    private readonly folder: string,
    timeoutMs: number,
  ) {
    this.threads = new Threads(timeoutMs);
  }

  /** For a definition that this process has read from its own files. Gives the problem, if there is one. */
  async load({ file, transform }: Definition): Promise<string | undefined> {
    if (!transform) return undefined;
    try {
      await (this.usable(transform.digest) ?? this.add(modulePath(file, transform.path), transform.digest)).load();
      return undefined;
    } catch (error) {
      return new MappingError(file, transform.line, messageOf(error)).message;
    }
  }

  /** On an unknown digest, the folder is read again. */
  async get(index: string, digest: string): Promise<Transform> {
    const transform = this.usable(digest) ?? this.findInFolder(digest);
    if (!transform) {
      throw new Outage('transform', `${this.folder} does not hold the version of the transform that "${index}" needs.`);
    }
    await transform.load();
    return transform;
  }

  /** Why this process cannot run that code, if it cannot. */
  whyLacking(index: string, digest: string): Promise<string | undefined> {
    return this.get(index, digest).then(() => undefined, messageOf);
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([...this.known.values()].map(({ transform }) => transform.close()));
  }

  private usable(digest: string): Transform | undefined {
    const entry = this.known.get(digest);
    if (!entry) return undefined;
    entry.askedAt = performance.now();
    return entry.transform.lost && entry.askedAt - entry.loadedAt > RELOAD_MS ? undefined : entry.transform;
  }

  private findInFolder(digest: string): Transform | undefined {
    const { file, transform } = readDefinitionsIfAny(this.folder).find((one) => one.transform?.digest === digest) ?? {};
    // An index whose mapping file is missing is still followed, for as long as its module is there.
    const path =
      file && transform
        ? modulePath(file, transform.path)
        : modulesIn(this.folder).find((one) => codeDigest(one) === digest);
    return path === undefined ? undefined : this.add(path, digest);
  }

  private add(path: string, digest: string): Transform {
    const now = performance.now();
    for (const old of takeOut(this.known, (_, { askedAt }) => now - askedAt >= UNUSED_MS)) void old.transform.close();
    const hasFailed = this.known.has(digest);
    const transform = new Transform({ path, digest }, this.threads, hasFailed);
    if (this.closed) void transform.close();
    this.known.set(digest, { transform, loadedAt: now, askedAt: now });
    return transform;
  }
}
