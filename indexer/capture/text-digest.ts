import { randomInt } from 'node:crypto';

/** Secret, so that nobody can choose two values with one digest. */
const SEEDS = Int32Array.of(randomInt(2 ** 32), randomInt(2 ** 32));

/**
 * 53 bits of some texts, or of marks in their place. Every changed row passes here, and a call of `node:crypto` for each took a
 * tenth of the process's CPU.
 */
export class TextDigest {
  private readonly state = new Int32Array(2);

  begin(): this {
    this.state.set(SEEDS);
    return this;
  }

  add(part: string | number): this {
    const text = typeof part === 'string' ? part : '';
    const { state } = this;
    let low = state[0]!;
    let high = state[1]!;
    // The length comes first, so that it shows where each ends. Then two units at a time.
    for (let at = 0, word = typeof part === 'string' ? text.length : part; ; at += 2) {
      low = Math.imul(low ^ word, 0x9e3779b1);
      low = (low << 13) | (low >>> 19);
      high = Math.imul(high + low, 0x85ebca77);
      high ^= high >>> 15;
      if (at >= text.length) break;
      word = text.charCodeAt(at) | (at + 1 < text.length ? text.charCodeAt(at + 1) << 16 : 0);
    }
    state[0] = low;
    state[1] = high;
    return this;
  }

  /** Never 0. */
  end(): number {
    return (this.state[1]! >>> 11) * 2 ** 32 + (this.state[0]! >>> 0) || 1;
  }
}
