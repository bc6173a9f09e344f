/** Where one action, with its document if it has one, lies among the lines. */
export interface Span {
  start: number;
  end: number;
}

/** UTF-8 takes at most this for one unit of a JavaScript string. */
const MAX_BYTES_A_UNIT = 3;
const NEWLINE = 0x0a;
/** Enough for an action line with a short id. */
export const TYPICAL_ACTION_BYTES = 100;

/** Large buffers that are left to the collector double the number of full collections. So a few are used again. */
const spare: Buffer[] = [];
const SPARE = { buffers: 4, leastBytes: 256 * 1024, mostBytes: 8 * 1024 * 1024 };

function bufferOf(bytes: number): Buffer {
  const used = bytes >= SPARE.leastBytes ? spare.pop() : undefined;
  return used && used.length >= bytes ? used : Buffer.allocUnsafe(bytes);
}

function actionLine(verb: string, id: string, routing: string, version: string): string {
  const routed = routing && `,"routing":${JSON.stringify(routing)}`;
  return `{"${verb}":{"_id":${JSON.stringify(id)}${routed},"version":${version},"version_type":"external_gte"}}\n`;
}

/**
 * The NDJSON of one page, outside the JavaScript heap. Documents that waited there as strings until their request was
 * answered would be copied by every collection meanwhile.
 */
export class BulkLines {
  private buffer: Buffer;
  private length = 0;
  /** A request that has failed may still be reading the buffer. */
  mayBeInUse = false;

  constructor(expectedBytes = 0) {
    this.buffer = bufferOf(expectedBytes);
  }

  index(id: string, routing: string, version: string, json: string): Span {
    // Joined first, the document would be copied once more.
    const { start } = this.append(actionLine('index', id, routing, version));
    this.append(json);
    this.buffer[this.length++] = NEWLINE;
    return { start, end: this.length };
  }

  delete(id: string, routing: string, version: string): Span {
    return this.append(actionLine('delete', id, routing, version));
  }

  /** The document of an `index` action. */
  jsonOf({ start, end }: Span): string {
    return this.buffer.toString('utf8', this.buffer.indexOf(NEWLINE, start) + 1, end - 1);
  }

  /** The spans in the given order. If they lie in that order, nothing is copied. */
  body(spans: Span[]): Buffer {
    const runs: Span[] = [];
    for (const { start, end } of spans) {
      const last = runs.at(-1);
      if (last?.end === start) last.end = end;
      else runs.push({ start, end });
    }
    const pieces = runs.map(({ start, end }) => this.buffer.subarray(start, end));
    return pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
  }

  /** Gives its memory to a later page. Its spans and bodies are void from then on. */
  recycle(): void {
    const { length } = this.buffer;
    const fits = length >= SPARE.leastBytes && length <= SPARE.mostBytes;
    if (fits && !this.mayBeInUse && spare.length < SPARE.buffers) spare.push(this.buffer);
    this.buffer = Buffer.alloc(0);
    this.length = 0;
  }

  /** Leaves room for a newline behind it. */
  private append(text: string): Span {
    const start = this.length;
    if (start + MAX_BYTES_A_UNIT * text.length >= this.buffer.length) this.reserve(start + Buffer.byteLength(text) + 1);
    this.length += this.buffer.write(text, start);
    return { start, end: this.length };
  }

  private reserve(bytes: number): void {
    if (bytes <= this.buffer.length) return;
    const larger = Buffer.allocUnsafe(Math.max(bytes, 2 * this.buffer.length));
    this.buffer.copy(larger, 0, 0, this.length);
    this.buffer = larger;
  }
}
