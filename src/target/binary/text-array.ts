import { Output } from './output.js';

const TEXT_OID = 25;
/** A guess, after which the buffer grows. */
const BYTES_PER_CELL = 24;

/** One column of some rows as a parameter of type `text[]`. In binary form nothing is quoted, or parsed. */
export function textArray(rows: readonly (readonly (string | null)[])[], column: number): Buffer {
  const out = new Output(20 + rows.length * BYTES_PER_CELL);
  // One dimension, which may hold NULL; its length, and the number of its first item.
  for (const number of [1, 1, TEXT_OID, rows.length, 1]) out.int32(number);
  for (const row of rows) {
    const cell = row[column] ?? null;
    out.reserve(4);
    if (cell === null) out.int32(-1);
    else {
      const start = (out.at += 4);
      out.text(cell);
      out.endValue(start);
    }
  }
  return out.bytes.subarray(0, out.at);
}
