export interface SerializedEvent {
  /** What a listener sends back as `Last-Event-ID`. */
  id: string;
  json: string;
  /** It stands for events that were lost. */
  gap?: boolean;
}

export type Listener = (event: SerializedEvent) => void;

/** Hands events to the listeners of this process. */
export class Broadcast {
  private readonly listeners = new Set<Listener>();

  listen(listener: Listener, signal: AbortSignal): void {
    this.listeners.add(listener);
    signal.addEventListener('abort', () => this.listeners.delete(listener), { once: true });
  }

  send(events: SerializedEvent[]): void {
    for (const event of events) for (const listener of this.listeners) listener(event);
  }
}
