export interface ServerSentEvent {
  id?: string;
  data?: string;
}

async function* linesOf(body: ReadableStream<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let unfinished = '';
  for await (const chunk of body) {
    const [first = '', ...others] = decoder.decode(chunk, { stream: true }).split('\n');
    const lines = [unfinished + first, ...others];
    unfinished = lines.pop() ?? '';
    for (const line of lines) yield line.endsWith('\r') ? line.slice(0, -1) : line;
  }
}

/** Gives whole events only: one that a lost connection cuts short is dropped, with its id. */
export async function* serverSentEvents(body: ReadableStream<Uint8Array>): AsyncGenerator<ServerSentEvent> {
  let event: ServerSentEvent = {};
  for await (const line of linesOf(body)) {
    const [, field, value = ''] = /^(id|data): ?(.*)$/s.exec(line) ?? [];
    if (field === 'id') event.id = value;
    if (field === 'data') event.data = event.data === undefined ? value : `${event.data}\n${value}`;
    if (line !== '') continue;
    yield event;
    event = {};
  }
}
