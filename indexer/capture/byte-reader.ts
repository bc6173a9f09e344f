/** Reads a message from left to right, in network byte order. */
export class ByteReader {
  constructor(
    readonly buffer: Buffer,
    public at = 0,
  ) {}

  /** Gives the place of what it passes over. */
  skip(bytes: number): number {
    const start = this.at;
    this.at += bytes;
    return start;
  }

  uint8(): number {
    return this.buffer.readUInt8(this.skip(1));
  }

  uint16(): number {
    return this.buffer.readUInt16BE(this.skip(2));
  }

  uint32(): number {
    return this.buffer.readUInt32BE(this.skip(4));
  }

  uint64(): bigint {
    return this.buffer.readBigUInt64BE(this.skip(8));
  }

  /** Exact up to 2^53. */
  int64(): number {
    return this.buffer.readInt32BE(this.skip(4)) * 2 ** 32 + this.uint32();
  }

  /** The bytes before the next NUL. */
  terminated(): Buffer {
    const end = this.buffer.indexOf(0, this.at);
    return this.buffer.subarray(this.skip(end + 1 - this.at), end);
  }

  /** As many bytes as the number before them says. */
  counted(): Buffer {
    const start = this.skip(this.uint32());
    return this.buffer.subarray(start, this.at);
  }
}
