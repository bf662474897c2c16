import { allocate } from '../../common/allocate.js';
import { CHUNKED, FIXED, LONG, readColumns, SHORT, type WireColumn } from './columns.js';
import { MalformedResult } from './faults.js';

// Cuts the token stream of one result into rows and values (MS-TDS 2.2.7), wherever its packets happen to end.

/** Rows as they came. Value `c` of row `r` starts at `cells[2 * (r * columns.length + c)]`; its length, or -1, follows. */
export interface RawRows {
  readonly columns: readonly WireColumn[];
  readonly count: number;
  readonly bytes: Buffer;
  readonly cells: Int32Array;
}

export interface Limits {
  readonly batchRows: number;
  readonly batchBytes: number;
}

const [COLUMNS, ROW, SPARSE_ROW, RETURN_STATUS, SESSION_STATE, ERROR] = [0x81, 0xd1, 0xd2, 0x79, 0xe4, 0xaa];
const DONE = [0xfd, 0xfe, 0xff];
/** Errors, messages and changes of the session, which the driver must hear of. */
const FOR_DRIVER = [ERROR, 0xab, 0xe3];
/** The order of the rows, and the names of their tables. */
const OF_NO_USE = [0xa9, 0xa4, 0xa5];
const [DONE_MORE, DONE_COUNT, DONE_BADLY] = [0x1, 0x10, 0x2 | 0x20 | 0x100];

/** The largest buffer. Memory is allocated only for bytes that have arrived, never for a length that is announced. */
const MOST_BYTES = 2 ** 30;
const FIRST_BYTES = 2 ** 14;
const NO_CHUNKS = -1;

export class ResultReader {
  /** Full batches, for the caller to take. */
  readonly batches: RawRows[] = [];
  private columns: readonly WireColumn[] = [];
  private bytes = Buffer.allocUnsafe(FIRST_BYTES);
  private cells = new Int32Array(256);
  /** `bytes` is filled up to `end`, and has been read up to `at`. */
  private at = 0;
  private end = 0;
  private count = 0;
  private total = 0;
  /** The next value of the row under way, or -1 between tokens. */
  private column = -1;
  /** Where that row's bitmap of NULLs is, if it has one. */
  private nulls = -1;
  /** For a value in chunks: its length so far, and what it announced, if anything. */
  private joined = NO_CHUNKS;
  private announced: number | undefined;
  private phase: 'before' | 'rows' | 'after' = 'before';
  private isComplete = false;
  /** Every row has come, or the server has said why not. */
  private isAccountedFor = false;

  constructor(private readonly limits: Limits) {}

  /** Gives the tokens that are for the driver. */
  push(packet: Buffer): Buffer[] {
    this.append(packet);
    const tokens: Buffer[] = [];
    while (this.column >= 0 ? this.readValues() : this.at < this.end && this.readToken(tokens));
    return tokens;
  }

  /** At the end of the message. */
  finish(): void {
    if (this.column >= 0 || this.at < this.end || !this.isComplete || !this.isAccountedFor)
      throw new MalformedResult('it is cut short');
  }

  private append(packet: Buffer): void {
    const needed = this.end + packet.length;
    if (needed > MOST_BYTES) throw new MalformedResult('a row is larger than 1 GB');
    if (needed > this.bytes.length) {
      const larger = allocate(Math.min(MOST_BYTES, Math.max(needed, this.bytes.length * 2)));
      this.bytes.copy(larger, 0, 0, this.end);
      this.bytes = larger;
    }
    this.end += packet.copy(this.bytes, this.end);
  }

  /** Like the other readers, it gives false where it needs more bytes. */
  private readToken(tokens: Buffer[]): boolean {
    const { bytes, at, end } = this;
    const token = bytes[at] ?? 0;
    this.isComplete = false;
    if (token === ROW || token === SPARSE_ROW) return this.startRow(token === SPARSE_ROW);
    if (token === COLUMNS) return this.startResult();
    const isDone = DONE.includes(token);
    const lengthBytes =
      token === SESSION_STATE ? 4 : FOR_DRIVER.includes(token) || OF_NO_USE.includes(token) ? 2 : 0;
    if (lengthBytes === 0 && !isDone && token !== RETURN_STATUS)
      throw new MalformedResult('it has an unknown token');
    if (at + 1 + lengthBytes > end) return false;
    const next =
      at + 1 + (lengthBytes > 0 ? lengthBytes + bytes.readUIntLE(at + 1, lengthBytes) : isDone ? 12 : 4);
    if (next > end) return false;
    if (lengthBytes === 0 || FOR_DRIVER.includes(token)) tokens.push(Buffer.from(bytes.subarray(at, next)));
    this.at = next;
    this.isAccountedFor ||= token === ERROR;
    if (isDone) this.endStatement(bytes.readUInt16LE(at + 1), bytes.readBigUInt64LE(at + 5));
    return true;
  }

  private startResult(): boolean {
    if (this.phase !== 'before') throw new MalformedResult('it has a second set of columns');
    const read = readColumns(this.bytes, this.at + 1, this.end);
    if (!read) return false;
    [this.columns, this.at, this.phase] = [read.columns, read.next, 'rows'];
    // The rows start in a new buffer, so that a batch's bytes hold its rows and nothing else.
    this.moveOn(this.bytes.length);
    return true;
  }

  private endStatement(status: number, rows: bigint): void {
    this.isComplete = !(status & DONE_MORE);
    if (this.phase !== 'rows') return;
    this.phase = 'after';
    // The driver reports a failure, and the rows of an unfinished batch are of no use then.
    if (status & DONE_BADLY) return;
    if (status & DONE_COUNT && rows !== BigInt(this.total))
      throw new MalformedResult('it has not as many rows as the server says it sent');
    this.isAccountedFor = true;
    if (this.count > 0) this.flush(FIRST_BYTES);
  }

  private startRow(isSparse: boolean): boolean {
    if (this.phase !== 'rows') throw new MalformedResult('it has a row outside its result');
    const width = this.columns.length;
    const first = this.at + 1 + (isSparse ? (width + 7) >> 3 : 0);
    if (first > this.end) return false;
    if (this.cells.length < 2 * width * (this.count + 1)) {
      const larger = new Int32Array(4 * width * (this.count + 1));
      larger.set(this.cells);
      this.cells = larger;
    }
    this.nulls = isSparse ? this.at + 1 : -1;
    this.at = first;
    this.column = 0;
    return true;
  }

  private readValues(): boolean {
    const { bytes, cells, columns, end, nulls } = this;
    let { at, column } = this;
    for (
      let cell = 2 * (this.count * columns.length + column);
      column < columns.length;
      column++, cell += 2
    ) {
      const { framing, size } = columns[column] as WireColumn;
      let start = at;
      let length = size;
      if (nulls >= 0 && ((bytes[nulls + (column >> 3)] as number) >> (column & 7)) & 1) length = -1;
      else if (framing === SHORT) {
        if (++start > end) break;
        length = (bytes[at] as number) || -1;
        if (size > 0 && length > 0 && length !== size)
          throw new MalformedResult('a value has the wrong length');
      } else if (framing === LONG) {
        if ((start += 2) > end) break;
        length = (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
        if (length === 0xffff) length = -1;
      } else if (framing !== FIXED) {
        this.at = at;
        const isWhole = framing === CHUNKED ? this.readChunks(cell) : this.readAfterPointer(cell);
        at = this.at;
        if (isWhole) continue;
        break;
      }
      const next = length > 0 ? start + length : start;
      if (next > end) break;
      cells[cell] = start;
      cells[cell + 1] = length;
      at = next;
    }
    this.at = at;
    this.column = column < columns.length ? column : -1;
    if (this.column >= 0) return false;
    this.total++;
    if (++this.count >= this.limits.batchRows || at >= this.limits.batchBytes) this.flush(at + FIRST_BYTES);
    return true;
  }

  /** Reads a `max` value, and joins its chunks in place within the buffer. */
  private readChunks(cell: number): boolean {
    const { bytes, cells, end } = this;
    if (this.joined === NO_CHUNKS) {
      if (this.at + 8 > end) return false;
      const announced = bytes.readBigInt64LE(this.at);
      cells[cell] = this.at += 8;
      cells[cell + 1] = -1;
      if (announced === -1n) return true;
      this.announced = announced === -2n ? undefined : Number(announced);
      this.joined = 0;
    }
    while (this.at + 4 <= end) {
      const length = bytes.readUInt32LE(this.at);
      if (this.at + 4 + length > end) return false;
      bytes.copyWithin((cells[cell] as number) + this.joined, this.at + 4, this.at + 4 + length);
      this.at += 4 + length;
      this.joined += length;
      if (length > 0) continue;
      if ((this.announced ?? this.joined) !== this.joined)
        throw new MalformedResult('a value has the wrong length');
      // Joining overwrote the chunks' lengths. Storing the total keeps different rows from having the same bytes.
      bytes.writeUInt32LE(this.joined, (cells[cell] as number) - 8);
      cells[cell + 1] = this.joined;
      this.joined = NO_CHUNKS;
      return true;
    }
    return false;
  }

  /** A text, ntext or image: a pointer and a timestamp, which NULL lacks, and then its length. */
  private readAfterPointer(cell: number): boolean {
    const { bytes, cells, at, end } = this;
    if (at >= end) return false;
    const pointer = bytes[at] as number;
    const start = pointer === 0 ? at + 1 : at + 1 + pointer + 8 + 4;
    if (start > end) return false;
    const length = pointer === 0 ? 0 : bytes.readUInt32LE(start - 4);
    if (start + length > end) return false;
    cells[cell] = start;
    cells[cell + 1] = pointer === 0 ? -1 : length;
    this.at = start + length;
    return true;
  }

  /** `room` is the size to expect of the next batch. */
  private flush(room: number): void {
    const { columns, count, cells } = this;
    this.batches.push({ columns, count, cells, bytes: this.bytes.subarray(0, this.at) });
    this.cells = new Int32Array(this.phase === 'rows' ? 2 * columns.length * count : 0);
    this.count = 0;
    this.moveOn(room);
  }

  /** Moves the unread bytes to a new buffer, since a finished batch keeps the old one. */
  private moveOn(room: number): void {
    const fresh = allocate(Math.max(room, this.end - this.at));
    this.end = this.bytes.copy(fresh, 0, this.at, this.end);
    this.at = 0;
    this.bytes = fresh;
  }
}
