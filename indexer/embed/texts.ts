import { isInteger, isLosslessNumber } from 'lossless-json';
import type { Embed } from '../mapping/read/definition.js';
import { isRecord } from '../support/collections.js';

/** A token has at least one byte, so this fits OpenAI's 8,192 in any language. */
const MAX_TEXT_BYTES = 8000;

const encoder = new TextEncoder();

function cut(text: string, bytes: number): string {
  return text.slice(0, encoder.encodeInto(text, new Uint8Array(bytes)).read);
}

export function firstHalf(text: string): string {
  return cut(text, Math.ceil(Buffer.byteLength(text) / 2));
}

/** What the provider is sent. Half a character, which a transform's `slice` may leave, is no valid JSON to some. */
export function inputOf(prefix: string | undefined, text: string): string {
  const whole = (prefix ?? '') + text;
  const fitting = Buffer.byteLength(whole) > MAX_TEXT_BYTES ? cut(whole, MAX_TEXT_BYTES) : whole;
  return fitting.replace(/\p{Surrogate}/gu, '\ufffd');
}

/** The same for a document that is read back, whose fractions and order of keys a search server may have changed. */
function valuesIn(value: unknown): string[] {
  if (value === null || value === undefined) return [];
  if (Array.isArray(value)) return value.flatMap(valuesIn);
  if (isLosslessNumber(value)) return [isInteger(value.value) ? value.value : String(Number(value.value))];
  if (isRecord(value))
    return Object.keys(value)
      .sort()
      .flatMap((name) => valuesIn(value[name]));
  return [typeof value === 'string' ? value : JSON.stringify(value)];
}

/** A field's own name may hold dots too. */
function valuesAt(value: unknown, path: string): string[] {
  if (Array.isArray(value)) return value.flatMap((item) => valuesAt(item, path));
  if (!isRecord(value) || isLosslessNumber(value)) return [];
  return Object.entries(value).flatMap(([name, inner]) => {
    if (name === path) return valuesIn(inner);
    return path.startsWith(`${name}.`) ? valuesAt(inner, path.slice(name.length + 1)) : [];
  });
}

/** The best first. */
const BREAKS = [/^[^]*\n/, /^[^]*[.!?。]\s/, /^[^]*\s/];

/** Each of at most `size` characters, ending at a line, a sentence or a word if there is one in its second half. */
function chunked(text: string, size: number): string[] {
  const pieces: string[] = [];
  for (let start = 0; start < text.length;) {
    // One more, so that a space right behind a full chunk counts.
    const characters = [...text.slice(start, start + 2 * size + 2)].slice(0, size + 1);
    const window = characters.join('');
    const ends = BREAKS.map((pattern) => pattern.exec(window)?.[0].length ?? 0);
    const atBreak = characters.length > size ? ends.find((end) => end > window.length / 2) : undefined;
    const length = atBreak ?? characters.slice(0, size).join('').length;
    pieces.push(window.slice(0, length).trim());
    start += length;
  }
  return pieces.filter(Boolean);
}

/** Of a document that was parsed exactly: none, one, or its chunks. */
export function textsOf({ from, chunk }: Embed, document: unknown): string[] {
  const text = from.flatMap((path) => valuesAt(document, path)).join('\n');
  if (text.trim() === '') return [];
  return chunk ? chunked(text, chunk) : [text];
}
