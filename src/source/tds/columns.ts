import { MalformedResult, UnexpectedType } from './faults.js';

// The COLMETADATA token: MS-TDS 2.2.7.4, with the types of 2.2.5.4.

export type WireType =
  | 'bit'
  | 'int'
  | 'bigint'
  | 'float'
  | 'decimal'
  | 'money'
  | 'date'
  | 'time'
  | 'datetime'
  | 'smalldatetime'
  | 'datetime2'
  | 'datetimeoffset'
  | 'guid'
  | 'unicode'
  | 'ascii'
  | 'binary';

/** How a value says how long it is: not at all, in one or two bytes, in chunks, or after a text pointer. */
export const [FIXED, SHORT, LONG, CHUNKED, POINTER] = [0, 1, 2, 3, 4] as const;

export interface WireColumn {
  readonly type: WireType;
  readonly framing: number;
  /** The bytes of every value, or 0 where they vary. */
  readonly size: number;
  readonly scale: number;
}

const MOST_COLUMNS = 4096;
const COLLATION_BYTES = 5;
const ENCRYPTED = 0x800;

const FIXED_TYPES: Readonly<Record<number, readonly [WireType, number]>> = {
  0x30: ['int', 1],
  0x32: ['bit', 1],
  0x34: ['int', 2],
  0x38: ['int', 4],
  0x3a: ['smalldatetime', 4],
  0x3b: ['float', 4],
  0x3c: ['money', 8],
  0x3d: ['datetime', 8],
  0x3e: ['float', 8],
  0x7a: ['money', 4],
  0x7f: ['bigint', 8],
};

/** The nullable forms of the fixed-size types, by type id and then by size. */
const NULLABLE_TYPES: Readonly<Record<number, Readonly<Record<number, WireType>>>> = {
  0x24: { 16: 'guid' },
  0x26: { 1: 'int', 2: 'int', 4: 'int', 8: 'bigint' },
  0x68: { 1: 'bit' },
  0x6d: { 4: 'float', 8: 'float' },
  0x6e: { 4: 'money', 8: 'money' },
  0x6f: { 4: 'smalldatetime', 8: 'datetime' },
};

/** Each time type, with the number of bytes that follow its time of day. */
const TIME_TYPES: Readonly<Record<number, readonly [WireType, number]>> = {
  0x29: ['time', 0],
  0x2a: ['datetime2', 3],
  0x2b: ['datetimeoffset', 5],
};
const STRING_TYPES: Readonly<Record<number, WireType>> = {
  0xa5: 'binary',
  0xad: 'binary',
  0xa7: 'ascii',
  0xaf: 'ascii',
  0xe7: 'unicode',
  0xef: 'unicode',
};
const POINTER_TYPES: Readonly<Record<number, WireType>> = { 0x22: 'binary', 0x23: 'ascii', 0x63: 'unicode' };
const [DATE, DECIMAL, NUMERIC, XML] = [0x28, 0x6a, 0x6c, 0xf1];

export const timeBytes = (scale: number): number => (scale <= 2 ? 3 : scale <= 4 ? 4 : 5);

class Incomplete extends Error {}

class Cursor {
  constructor(
    private readonly bytes: Buffer,
    public at: number,
    private readonly end: number,
  ) {}

  skip(size: number): void {
    if ((this.at += size) > this.end) throw new Incomplete();
  }

  number(size: 1 | 2): number {
    this.skip(size);
    return this.bytes.readUIntLE(this.at - size, size);
  }

  /** Skips a name, which begins with its length in UTF-16 units. */
  skipName(lengthBytes: 1 | 2): void {
    this.skip(2 * this.number(lengthBytes));
  }
}

/** Undefined until all of the token has arrived. `start` is just after its first byte. */
export function readColumns(
  bytes: Buffer,
  start: number,
  end: number,
): { columns: WireColumn[]; next: number } | undefined {
  const cursor = new Cursor(bytes, start, end);
  try {
    const count = cursor.number(2);
    if (count === 0 || count > MOST_COLUMNS)
      throw new MalformedResult('it has an impossible number of columns');
    const columns = Array.from({ length: count }, () => {
      cursor.skip(4); // The user type.
      if (cursor.number(2) & ENCRYPTED) throw new UnexpectedType('an encrypted column');
      const column = readType(cursor);
      cursor.skipName(1);
      return column;
    });
    return { columns, next: cursor.at };
  } catch (error) {
    if (error instanceof Incomplete) return undefined;
    throw error;
  }
}

function readType(cursor: Cursor): WireColumn {
  const id = cursor.number(1);
  const column = (type: WireType | undefined, framing: number, size = 0, scale = 0): WireColumn => {
    if (type) return { type, framing, size, scale };
    throw new MalformedResult('a column has an impossible size');
  };
  const [fixed, nullable, time] = [FIXED_TYPES[id], NULLABLE_TYPES[id], TIME_TYPES[id]];
  const [string, pointer] = [STRING_TYPES[id], POINTER_TYPES[id]];
  if (fixed) return column(fixed[0], FIXED, fixed[1]);
  if (id === DATE) return column('date', SHORT, 3);
  if (nullable) {
    const size = cursor.number(1);
    return column(nullable[size], SHORT, size);
  }
  if (time) {
    const scale = cursor.number(1);
    return column(scale <= 7 ? time[0] : undefined, SHORT, timeBytes(scale) + time[1], scale);
  }
  if (id === DECIMAL || id === NUMERIC) {
    cursor.skip(2); // The size and the precision.
    const scale = cursor.number(1);
    return column(scale <= 38 ? 'decimal' : undefined, SHORT, 0, scale);
  }
  if (string) {
    const isMax = cursor.number(2) === 0xffff;
    cursor.skip(string === 'binary' ? 0 : COLLATION_BYTES);
    return column(string, isMax ? CHUNKED : LONG);
  }
  if (pointer) {
    cursor.skip(4 + (pointer === 'binary' ? 0 : COLLATION_BYTES));
    for (let parts = cursor.number(1); parts > 0; parts--) cursor.skipName(2); // The name of its table.
    return column(pointer, POINTER);
  }
  if (id !== XML) throw new UnexpectedType(`a column of the type 0x${id.toString(16)}`);
  const hasSchema = cursor.number(1) !== 0;
  for (const lengthBytes of hasSchema ? ([1, 1, 2] as const) : []) cursor.skipName(lengthBytes);
  return column('unicode', CHUNKED);
}
