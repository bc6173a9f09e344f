import { messageOf, Outage, type Server } from './errors.js';
import { log } from './log.js';
import { counters } from './counters.js';
import { redact } from './secrets.js';

/** Every wait on another server has a shorter limit, so a process that is quiet for this long is stuck. */
const STUCK_AFTER_MS = 5 * 60_000;

/** What this process is waiting for. Each cause is logged once, and is shown until its topic works again. */
export class Health {
  private readonly waits = new Map<string, { message: string; server?: Server }>();
  private lastBeat = performance.now();

  waiting(topic: string, error: unknown): void {
    const message = redact(messageOf(error));
    const server = error instanceof Outage ? error.server : undefined;
    if (server) counters.retries.inc({ server });
    if (!this.causes.includes(message)) log.warn(message);
    this.waits.set(topic, { message, server });
    this.beat();
  }

  working(topic: string): void {
    if (this.waits.delete(topic) && this.waits.size === 0) log.info('No longer waiting.');
  }

  beat(): void {
    this.lastBeat = performance.now();
  }

  get alive(): boolean {
    return this.waits.size > 0 || performance.now() - this.lastBeat < STUCK_AFTER_MS;
  }

  get causes(): string[] {
    return [...new Set([...this.waits.values()].map(({ message }) => message))];
  }

  isWaitingOn(server: Server): boolean {
    return [...this.waits.values()].some((wait) => wait.server === server);
  }
}
