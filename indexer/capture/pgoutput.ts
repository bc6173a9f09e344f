/**
 * Reads pgoutput protocol 1, which PostgreSQL's manual gives under "Logical Replication Message Formats". Values stay
 * PostgreSQL's text, and only those that are asked for are decoded.
 */
import { ByteReader } from './byte-reader.js';
import type { Decode } from './encoding.js';

const byte = (letter: string): number => letter.charCodeAt(0);

const MESSAGE = {
  begin: byte('B'),
  commit: byte('C'),
  relation: byte('R'),
  insert: byte('I'),
  update: byte('U'),
  delete: byte('D'),
  truncate: byte('T'),
  message: byte('M'),
};
/** A third kind of row holds only the old key. */
const ROW = { new: byte('N'), wholeOld: byte('O') };
/** A third kind of value is stored out of line and did not change. */
const VALUE = { text: byte('t'), null: byte('n') };
const COLUMN_IS_IDENTITY = 1;

/** The sizes of the fields that we pass over. */
const BYTES = { flags: 1, length: 4, replicaIdentity: 1, position: 8, typeAndModifier: 8 };

/** What stands for the length of a value that has none. */
const NULL = -1;
const UNCHANGED = -2;

/** A view into the connection's buffer: read it before the next message comes. */
export class Tuple {
  readonly buffer: Buffer;
  /** Start and length of each value. */
  private readonly spans: number[];

  constructor(
    reader: ByteReader,
    private readonly decode: Decode,
  ) {
    // Every changed row passes here, and a call of the reader for each value would nearly double its time.
    const buffer = (this.buffer = reader.buffer);
    const spans = (this.spans = new Array<number>(2 * reader.uint16()));
    let { at } = reader;
    for (let place = 0; place < spans.length; place += 2) {
      const kind = buffer[at++];
      const length = kind === VALUE.text ? buffer.readUInt32BE(at) : kind === VALUE.null ? NULL : UNCHANGED;
      if (length >= 0) at += BYTES.length;
      spans[place] = at;
      spans[place + 1] = length;
      if (length > 0) at += length;
    }
    reader.at = at;
  }

  start(column: number): number {
    return this.spans[2 * column] ?? 0;
  }

  /** Negative for a value that has none. */
  length(column: number): number {
    return this.spans[2 * column + 1] ?? UNCHANGED;
  }

  /** Undefined for a value that is stored out of line and did not change. */
  text(column: number): string | null | undefined {
    const start = this.start(column);
    const length = this.length(column);
    if (length >= 0) return this.decode(this.buffer, start, start + length);
    return length === NULL ? null : undefined;
  }
}

export interface LoggedRelation {
  oid: number;
  schema: string;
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

export type Change = RowChange | { tag: 'truncate'; relations: number[] };

export type Message =
  | { tag: 'begin'; commitLsn: bigint; committedAt: number; xid: number }
  | { tag: 'commit'; endLsn: bigint }
  | { tag: 'relation'; relation: LoggedRelation }
  | { tag: 'message'; prefix: string; content: () => string }
  | { tag: 'other' }
  | Change;

export function isChange(message: Message): message is Change {
  return message.tag === 'truncate' || 'oldIsFull' in message;
}

export function relationsOf(change: Change): number[] {
  return change.tag === 'truncate' ? change.relations : [change.relation];
}

const POSTGRES_EPOCH_MS = Date.UTC(2000, 0, 1);

function readBegin(reader: ByteReader): Message {
  const commitLsn = reader.uint64();
  const committedAt = POSTGRES_EPOCH_MS + Math.trunc(reader.int64() / 1000);
  return { tag: 'begin', commitLsn, committedAt, xid: reader.uint32() };
}

function readCommit(reader: ByteReader): Message {
  reader.skip(BYTES.flags + BYTES.position);
  return { tag: 'commit', endLsn: reader.uint64() };
}

function readRelation(reader: ByteReader, decode: Decode): Message {
  const relation: LoggedRelation = {
    oid: reader.uint32(),
    schema: decode(reader.terminated()),
    columns: [],
    identity: [],
  };
  // Its name: we go by the id, which a rename keeps.
  reader.terminated();
  reader.skip(BYTES.replicaIdentity);
  for (let count = reader.uint16(); count > 0; count--) {
    const flags = reader.uint8();
    const name = decode(reader.terminated());
    reader.skip(BYTES.typeAndModifier);
    relation.columns.push(name);
    if (flags & COLUMN_IS_IDENTITY) relation.identity.push(name);
  }
  return { tag: 'relation', relation };
}

function readRowChange(tag: RowChange['tag'], reader: ByteReader, decode: Decode): RowChange {
  const relation = reader.uint32();
  const kind = reader.uint8();
  const first = new Tuple(reader, decode);
  if (kind === ROW.new) return { tag, relation, old: undefined, oldIsFull: false, new: first };
  const second = tag === 'update' && reader.uint8() === ROW.new ? new Tuple(reader, decode) : undefined;
  return { tag, relation, old: first, oldIsFull: kind === ROW.wholeOld, new: second };
}

function readTruncate(reader: ByteReader): Message {
  const length = reader.uint32();
  reader.skip(BYTES.flags);
  return { tag: 'truncate', relations: Array.from({ length }, () => reader.uint32()) };
}

function readLogicalMessage(reader: ByteReader): Message {
  reader.skip(BYTES.flags + BYTES.position);
  const prefix = reader.terminated().toString();
  return { tag: 'message', prefix, content: () => reader.counted().toString() };
}

export function parseMessage(buffer: Buffer, decode: Decode): Message {
  const reader = new ByteReader(buffer);
  switch (reader.uint8()) {
    case MESSAGE.insert:
      return readRowChange('insert', reader, decode);
    case MESSAGE.update:
      return readRowChange('update', reader, decode);
    case MESSAGE.delete:
      return readRowChange('delete', reader, decode);
    case MESSAGE.begin:
      return readBegin(reader);
    case MESSAGE.commit:
      return readCommit(reader);
    case MESSAGE.relation:
      return readRelation(reader, decode);
    case MESSAGE.truncate:
      return readTruncate(reader);
    case MESSAGE.message:
      return readLogicalMessage(reader);
    default:
      return { tag: 'other' };
  }
}
