/** Bytes for Postgres, in a buffer that grows. Numbers are big-endian. */
export class Output {
  bytes = Buffer.allocUnsafe(2 ** 16);
  at = 0;

  /** Must come before the writes, which do not check. */
  reserve(size: number): void {
    if (this.at + size <= this.bytes.length) return;
    const larger = Buffer.allocUnsafe(Math.max(this.at + size, this.bytes.length * 2));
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

  /** `high * factor + low`, which may be beyond what a double holds. `high` is under 2^22 in size, the others under 2^40. */
  int64(high: number, factor: number, low: number): void {
    const lower = high * (factor % 2 ** 24) + low;
    const carry = Math.floor(lower / 2 ** 24);
    const upper = high * Math.floor(factor / 2 ** 24) + carry;
    const top = Math.floor(upper / 2 ** 8);
    this.int32(top);
    this.int32(((upper - top * 2 ** 8) << 24) | (lower - carry * 2 ** 24));
  }

  /** Puts the length in front of the value that began at `start`. */
  endValue(start: number): void {
    const { at } = this;
    this.at = start - 4;
    this.int32(at - start);
    this.at = at;
  }
}
