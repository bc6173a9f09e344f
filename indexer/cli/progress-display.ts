import type * as Progress from 'cli-progress';
import type { RebuildStatus } from '../client/types.js';
import { readRunningWork } from '../state/status.js';
import type { Store } from '../state/store.js';
import { ignoredAs } from '../support/bugs.js';
import { log } from '../support/log.js';
import { requirePackage } from '../support/require.js';
import { every } from '../support/time.js';
import { count, duration } from '../support/format.js';

const BAR_MS = 200;
const IDLE_MS = 1000;
const LINE_MS = 5000;

interface Watched {
  startedAt: string;
  first: { at: number; done: number };
  loggedAt: number;
  bar?: Progress.SingleBar;
}

function describe({ done, total }: RebuildStatus, { first }: Watched): string {
  const rate = ((done - first.done) * 1000) / (performance.now() - first.at);
  const pace = rate > 0 ? `, ${count(rate)} a second, ${duration((total - done) / rate)} left` : '';
  return `${count(done)} of about ${count(total)}${pace}`;
}

/** Shows running builds and repairs, whichever process drives them: as bars on a terminal, and as log lines elsewhere. */
export function showProgress(store: Store): () => void {
  const ending = new AbortController();
  const watched = new Map<string, Watched>();
  const format = '{name} [{bar}] {percentage}% {text}';
  const options = {
    format,
    barsize: 24,
    stream: process.stderr,
    clearOnComplete: true,
    linewrap: true,
    forceRedraw: true,
  };
  let bars: Progress.MultiBar | undefined;

  const update = async (): Promise<void> => {
    const indexes = await readRunningWork(store.prepared);
    const now = performance.now();
    for (const [name, { startedAt, bar }] of watched) {
      if (indexes.some((index) => index.name === name && index.work?.startedAt === startedAt)) continue;
      if (bar) bars?.remove(bar);
      watched.delete(name);
    }
    for (const { name, work: rebuild } of ending.signal.aborted ? [] : indexes) {
      if (!rebuild) continue;
      const { startedAt, done, total } = rebuild;
      const build = watched.get(name) ?? { startedAt, first: { at: now, done }, loggedAt: now - LINE_MS + IDLE_MS };
      watched.set(name, build);
      const text = describe(rebuild, build);
      if (process.stderr.isTTY) {
        const { MultiBar } = requirePackage('cli-progress') as typeof Progress;
        build.bar ??= (bars ??= new MultiBar(options)).create(1, 0, { name, text });
        build.bar.update(done / Math.max(1, total), { name, text });
      } else if (now - build.loggedAt >= LINE_MS) {
        build.loggedAt = now;
        log.info({ index: name }, `Index "${name}": ${text}.`);
      }
    }
    if (watched.size === 0) clear();
  };
  const clear = (): void => {
    bars?.stop();
    bars = undefined;
  };
  void every(process.stderr.isTTY ? BAR_MS : IDLE_MS, ending.signal, () =>
    update().catch(ignoredAs('whoever does the work reports it')),
  );
  return () => {
    ending.abort();
    clear();
  };
}
