/** Reads pgoutput protocol 1. Values stay PostgreSQL's text, and only those that are asked for are decoded. */

const NULL = -1;
const UNCHANGED = -2;

/** A view into the connection's buffer: read it before the next message comes. */
export class Tuple {
  /** Start and length of each value. */
  private readonly spans: number[] = [];
  readonly end: number;

  constructor(
    private readonly buffer: Buffer,
    start: number,
  ) {
    let at = start + 2;
    for (let count = buffer.readUInt16BE(start); count > 0; count--) {
      const kind = buffer[at++];
      const length = kind === 0x74 ? buffer.readUInt32BE(at) : kind === 0x6e ? NULL : UNCHANGED;
      if (length >= 0) at += 4;
      this.spans.push(at, length);
      if (length > 0) at += length;
    }
    this.end = at;
  }

  /** Undefined for a value that is stored out of line and did not change. */
  text(column: number): string | null | undefined {
    const start = this.spans[2 * column] ?? 0;
    const length = this.spans[2 * column + 1] ?? UNCHANGED;
    if (length >= 0) return this.buffer.toString('utf8', start, start + length);
    return length === NULL ? null : undefined;
  }
}

export interface Relation {
  oid: number;
  columns: string[];
  /** The columns whose old values come with an update or a delete. */
  identity: string[];
}

export interface RowChange {
  tag: 'insert' | 'update' | 'delete';
  relation: number;
  /** An update has none if its identity columns kept their values. */
  old?: Tuple;
  /** `old` holds every column. */
  oldIsFull: boolean;
  new?: Tuple;
}

export type Message =
  | { tag: 'begin'; commitLsn: bigint; committedAt: number; xid: number }
  | { tag: 'commit'; endLsn: bigint }
  | { tag: 'relation'; relation: Relation }
  | { tag: 'truncate'; relations: number[] }
  | { tag: 'message'; prefix: string; content: Buffer }
  | { tag: 'other' }
  | RowChange;

const POSTGRES_EPOCH_MS = Date.UTC(2000, 0, 1);

function relationOf(buffer: Buffer): Relation {
  const afterString = (at: number): number => buffer.indexOf(0, at) + 1;
  const relation: Relation = { oid: buffer.readUInt32BE(1), columns: [], identity: [] };
  const countAt = afterString(afterString(5)) + 1;
  for (let count = buffer.readUInt16BE(countAt), at = countAt + 2; count > 0; count--) {
    const end = afterString(at + 1);
    const name = buffer.toString('utf8', at + 1, end - 1);
    relation.columns.push(name);
    if (buffer.readUInt8(at) & 1) relation.identity.push(name);
    at = end + 8;
  }
  return relation;
}

function rowChangeOf(tag: RowChange['tag'], buffer: Buffer): RowChange {
  const first = new Tuple(buffer, 6);
  const relation = buffer.readUInt32BE(1);
  if (buffer[5] === 0x4e) return { tag, relation, old: undefined, oldIsFull: false, new: first };
  const second = tag === 'update' ? new Tuple(buffer, first.end + 1) : undefined;
  return { tag, relation, old: first, oldIsFull: buffer[5] === 0x4f, new: second };
}

export function parseMessage(buffer: Buffer): Message {
  switch (String.fromCharCode(buffer.readUInt8(0))) {
    case 'B':
      return {
        tag: 'begin',
        commitLsn: buffer.readBigUInt64BE(1),
        committedAt: POSTGRES_EPOCH_MS + Number(buffer.readBigInt64BE(9) / 1000n),
        xid: buffer.readUInt32BE(17),
      };
    case 'C':
      return { tag: 'commit', endLsn: buffer.readBigUInt64BE(10) };
    case 'R':
      return { tag: 'relation', relation: relationOf(buffer) };
    case 'I':
      return rowChangeOf('insert', buffer);
    case 'U':
      return rowChangeOf('update', buffer);
    case 'D':
      return rowChangeOf('delete', buffer);
    case 'T': {
      const length = buffer.readUInt32BE(1);
      return { tag: 'truncate', relations: Array.from({ length }, (_, at) => buffer.readUInt32BE(6 + 4 * at)) };
    }
    case 'M': {
      const end = buffer.indexOf(0, 10);
      return { tag: 'message', prefix: buffer.toString('utf8', 10, end), content: buffer.subarray(end + 5) };
    }
    default:
      return { tag: 'other' };
  }
}
