import { createParser, type EventSourceMessage } from 'eventsource-parser';
import { backoffMs, sleep } from '../support/time.js';
import { AftercommitError, type Send } from './endpoint.js';
import type { StreamEvent } from './types.js';

export interface EventsOptions {
  /** Resume after this event. Only an installation with `REDIS_URL` keeps past events. */
  lastEventId?: string;
  /** Ends the stream by throwing the signal's reason. */
  signal?: AbortSignal;
  /** A loop that does not look at `gap` would pass one by, so each is a process warning too, unless this is `false`. */
  warnOfGaps?: boolean;
}

/** A refusal such as a wrong token would only repeat. */
function mayPass(error: unknown): boolean {
  return !(error instanceof AftercommitError) || error.status >= 500 || error.status === 429;
}

/** Events in commit order, for one `for await` loop. It connects at once, and again whenever the connection is lost. */
export class EventStream implements AsyncIterable<StreamEvent> {
  /** Resolves once later commits are sure to arrive. Rejects if the first attempt to connect fails. */
  readonly connected: Promise<void>;
  /** The id of the event last handed out. Store it to resume in another process. */
  lastEventId: string | undefined;
  private readonly ending = new AbortController();
  private readonly signal?: AbortSignal;
  private readonly events: AsyncGenerator<StreamEvent>;

  constructor(
    private readonly send: Send,
    { lastEventId, signal, warnOfGaps = true }: EventsOptions,
    closed?: AbortSignal,
  ) {
    this.lastEventId = lastEventId;
    this.signal = signal;
    if (signal?.aborted) this.close();
    signal?.addEventListener('abort', this.close);
    closed?.addEventListener('abort', this.close, { signal: this.ending.signal });
    const first = this.connect();
    this.connected = first.then(() => undefined);
    // A caller who only iterates meets the error there.
    this.connected.catch(() => signal?.removeEventListener('abort', this.close));
    this.events = this.follow(first, { warnOfGaps });
  }

  /** Ends the stream and its loop without an error. Leaving the loop does the same. */
  readonly close = (): void => {
    this.signal?.removeEventListener('abort', this.close);
    this.ending.abort(this.signal?.reason);
  };

  [Symbol.asyncIterator](): AsyncIterator<StreamEvent> {
    return this.events;
  }

  private async connect(): Promise<Response> {
    const headers = { accept: 'text/event-stream', ...(this.lastEventId && { 'last-event-id': this.lastEventId }) };
    const response = await this.send('events', { headers, signal: this.ending.signal });
    if (response.headers.get('content-type')?.startsWith('text/event-stream')) return response;
    await response.body?.cancel();
    throw new AftercommitError(response.status, `${response.url} sends no events. Check the client's url.`);
  }

  private async reconnect(): Promise<Response> {
    for (let failures = 0; ; failures++) {
      await sleep(backoffMs(failures), this.ending.signal);
      try {
        return await this.connect();
      } catch (error) {
        if (!mayPass(error)) throw error;
      }
    }
  }

  private async *untilLost({ body }: Response): AsyncGenerator<EventSourceMessage> {
    const events: EventSourceMessage[] = [];
    const parser = createParser({ onEvent: (event) => events.push(event) });
    // The stream opens with a bare id, the place to resume from. The parser passes on only an id that has data.
    parser.feed('data:\n');
    try {
      for await (const text of body?.pipeThrough(new TextDecoderStream()) ?? []) {
        parser.feed(text);
        yield* events.splice(0);
      }
    } catch {
      // A broken connection is followed by a new one, like a closed one.
    }
  }

  private async *follow(
    first: Promise<Response>,
    { warnOfGaps }: { warnOfGaps: boolean },
  ): AsyncGenerator<StreamEvent> {
    try {
      for (let response = await first; ; response = await this.reconnect()) {
        for await (const { id, data } of this.untilLost(response)) {
          this.ending.signal.throwIfAborted();
          this.lastEventId = id ?? this.lastEventId;
          if (!data) continue;
          const event = JSON.parse(data) as StreamEvent;
          if (event.gap && warnOfGaps)
            process.emitWarning(`Events may have been lost: ${event.reason}.`, 'AftercommitGap');
          yield event;
        }
      }
    } catch (error) {
      this.signal?.throwIfAborted();
      if (!this.ending.signal.aborted) throw error;
    } finally {
      this.close();
    }
  }
}
