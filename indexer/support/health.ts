import { describeBug, reportBug } from './bugs.js';
import { counters } from './counters.js';
import { isBug, messageOf, Outage, type Server } from './errors.js';
import { log, type LogFields } from './log.js';
import { redact } from './secrets.js';

/** Every wait on another server has a shorter limit, so a process that is quiet for this long is stuck. */
const STUCK_AFTER_MS = 5 * 60_000;
/** So many bugs, each within the gap of the last, show one that keeps coming. No retry pauses for as long. */
const RECURRING_BUGS = 5;
const BUG_GAP_MS = 30_000;

/** What all the views of one process's health share. */
class Findings {
  readonly waits = new Map<string, { message: string; server?: Server; index?: string; ending?: AbortSignal }>();
  readonly notices = new Map<string, { message: string; ending?: AbortSignal }>();
  /** By index; the empty name stands for the process as a whole. */
  readonly bugs = new Map<string, { count: number; lastAt: number }>();
  setAside: string[] = [];
  fileless: string[] = [];

  constructor(public lastBeat: number) {}
}

/** What this process is waiting for. Each cause is logged once, and is shown until its topic works again. */
export class Health {
  constructor(
    private readonly now = () => performance.now(),
    private readonly found = new Findings(now()),
    private readonly ending?: AbortSignal,
  ) {}

  /** A view for work that ends with the signal. What it shows ends then too, as nobody is left to take it back. */
  until(ending: AbortSignal): Health {
    const forget = (): void => {
      for (const shown of [this.found.waits, this.found.notices])
        for (const [topic, entry] of shown) if (entry.ending === ending) shown.delete(topic);
    };
    ending.addEventListener('abort', forget, { once: true });
    return new Health(this.now, this.found, ending);
  }

  /** Names the broken indexes beside sound ones. Their bugs are no reason for a restart, which would stop the sound ones too. */
  setAside(indexes: string[]): void {
    this.found.setAside = indexes;
  }

  /** Names the indexes that have no file. What they wait for is a warning, and a cause only to whoever asks about them. */
  unfile(indexes: string[]): void {
    this.found.fileless = indexes;
  }

  waiting(topic: string, error: unknown, fields: LogFields = {}): void {
    const isOurs = isBug(error);
    const message = redact(isOurs ? describeBug(error) : messageOf(error));
    const server = error instanceof Outage ? error.server : undefined;
    if (server) counters.retries.inc({ server });
    if (isOurs) this.bug(error, fields);
    const { ending } = this;
    if (ending?.aborted) return;
    if (!isOurs && !this.causesOf(() => true).includes(message)) log.warn({ ...fields, server }, message);
    this.found.waits.set(topic, { message, server, index: fields.index, ending });
    this.beat();
  }

  /** Shows what an operator should know, and what leaves every index right and followed. Without a text, the topic works. */
  warn(topic: string, text: string | undefined | false, fields: LogFields = {}): void {
    if (!text) return this.working(topic);
    const { ending } = this;
    if (ending?.aborted) return;
    const message = redact(text);
    if (!this.warnings.includes(message)) log.warn(fields, message);
    this.found.notices.set(topic, { message, ending });
  }

  working(topic: string): void {
    // The topic may be a successor's by now.
    if (this.ending?.aborted) return;
    this.found.notices.delete(topic);
    if (this.found.waits.delete(topic) && this.found.waits.size === 0) log.info('No longer waiting.');
  }

  bug(error: unknown, fields: LogFields = {}): void {
    reportBug(error, fields);
    const { index = '' } = fields;
    const earlier = this.found.bugs.get(index);
    const count = earlier && this.now() - earlier.lastAt < BUG_GAP_MS ? earlier.count + 1 : 1;
    this.found.bugs.set(index, { count, lastAt: this.now() });
  }

  beat(): void {
    this.found.lastBeat = this.now();
  }

  get alive(): boolean {
    return !this.bugKeepsComing && (this.found.waits.size > 0 || this.now() - this.found.lastBeat < STUCK_AFTER_MS);
  }

  get causes(): string[] {
    return this.causesOf((index) => !this.isFileless(index));
  }

  /** What keeps these indexes, or the whole process, waiting. */
  causesFor(indexes: string[]): string[] {
    return this.causesOf((index) => index === undefined || indexes.includes(index));
  }

  get warnings(): string[] {
    const notices = [...this.found.notices.values()].map(({ message }) => message);
    return [...new Set([...notices, ...this.causesOf((index) => this.isFileless(index))])];
  }

  isWaitingFor(index: string): boolean {
    return this.causesOf((own) => own === index).length > 0;
  }

  isWaitingOn(server: Server): boolean {
    return [...this.found.waits.values()].some((wait) => wait.server === server);
  }

  private causesOf(counts: (index?: string) => boolean): string[] {
    return [
      ...new Set([...this.found.waits.values()].filter(({ index }) => counts(index)).map(({ message }) => message)),
    ];
  }

  private isFileless(index?: string): boolean {
    return index !== undefined && this.found.fileless.includes(index);
  }

  private get bugKeepsComing(): boolean {
    return [...this.found.bugs].some(
      ([index, { count, lastAt }]) =>
        count >= RECURRING_BUGS && this.now() - lastAt < BUG_GAP_MS && !this.found.setAside.includes(index),
    );
  }
}
