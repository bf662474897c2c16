import { allocate } from '../../common/allocate.js';

/** Up to this length, a loop here is faster than a call into Node. */
const SHORT_TEXT = 48;

const LARGE_VALUE = 2 ** 16;

/** Bytes for Postgres, in a buffer that grows. Numbers are big-endian. */
export class Output {
  bytes: Buffer;
  at = 0;
  /** Large values, which are not copied into the buffer. Each is sent just before the byte at its `at`. */
  private attached: { readonly at: number; readonly bytes: Buffer }[] = [];

  constructor(size = 2 ** 16) {
    this.bytes = Buffer.allocUnsafe(size);
  }

  /** Must come before the writes, which do not check. */
  reserve(size: number): void {
    if (this.at + size <= this.bytes.length) return;
    const larger = allocate(Math.max(this.at + size, this.bytes.length * 2));
    this.bytes.copy(larger, 0, 0, this.at);
    this.bytes = larger;
  }

  int16(value: number): void {
    const { bytes, at } = this;
    bytes[at] = value >> 8;
    bytes[at + 1] = value;
    this.at = at + 2;
  }

  int32(value: number): void {
    const { bytes, at } = this;
    bytes[at] = value >> 24;
    bytes[at + 1] = value >> 16;
    bytes[at + 2] = value >> 8;
    bytes[at + 3] = value;
    this.at = at + 4;
  }

  /** Writes `high * factor + low` exactly, even beyond 2^53. `high` is under 2^22 in size, the others under 2^40. */
  int64(high: number, factor: number, low: number): void {
    const above = Math.floor(factor / 2 ** 24);
    const lower = high * (factor - above * 2 ** 24) + low;
    const carry = Math.floor(lower / 2 ** 24);
    const upper = high * above + carry;
    const top = Math.floor(upper / 2 ** 8);
    this.int32(top);
    this.int32(((upper - top * 2 ** 8) << 24) | (lower - carry * 2 ** 24));
  }

  /** Writes a text as UTF-8. Unlike the methods for numbers, it reserves its own room. */
  text(text: string): void {
    const { length } = text;
    this.reserve(length > SHORT_TEXT ? Buffer.byteLength(text) : 3 * length);
    const { bytes, at } = this;
    let ascii = 0;
    if (length <= SHORT_TEXT)
      for (let unit; ascii < length && (unit = text.charCodeAt(ascii)) < 0x80; ascii++)
        bytes[at + ascii] = unit;
    this.at += ascii === length ? length : bytes.write(text, at);
  }

  /** A large value is not copied, so it must stay as it is until the parts are sent. */
  binary(bytes: Buffer): void {
    if (bytes.length >= LARGE_VALUE) return void this.attached.push({ at: this.at, bytes });
    this.reserve(bytes.length);
    this.at += bytes.copy(this.bytes, this.at);
  }

  /** All that has been written, in order. */
  parts(): Buffer[] {
    const ends = [0, ...this.attached.map(({ at }) => at), this.at];
    return ends
      .slice(1)
      .flatMap((end, index) =>
        [this.bytes.subarray(ends[index], end), this.attached[index]?.bytes ?? []].flat(),
      );
  }

  get size(): number {
    return this.attached.reduce((size, { bytes }) => size + bytes.length, this.at);
  }

  /** Forgets what was written after `at`. */
  cutBack(at: number): void {
    this.at = at;
    this.attached = this.attached.filter((value) => value.at <= at);
  }

  /** Puts the length in front of the value that began at `start`. */
  endValue(start: number): void {
    const { at, attached } = this;
    const last = attached.length > 0 ? attached[attached.length - 1] : undefined;
    this.at = start - 4;
    this.int32(last?.at === start ? last.bytes.length : at - start);
    this.at = at;
  }
}
