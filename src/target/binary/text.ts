import type { ValueWriter } from './columns.js';

export type Trims = 'whole' | 'trim' | 'trimEnd';

const SPACE = 0x20;

const unitAt = (bytes: Buffer, at: number): number =>
  (bytes[at] as number) | ((bytes[at + 1] as number) << 8);
const isWhiteSpace = (unit: number): boolean =>
  unit === SPACE || ((unit < SPACE || unit > 0x7f) && String.fromCharCode(unit).trim() === '');

/** From UTF-16 to UTF-8. A NUL, half a surrogate pair, or a text that may be too long is left to the mapping. */
export function textWriter(mostCharacters: number, trims: Trims): ValueWriter {
  return (out, bytes, at, length) => {
    let end = at + length;
    if (trims === 'trimEnd') while (end > at && unitAt(bytes, end - 2) === SPACE) end -= 2;
    if (trims === 'trim') {
      while (end > at && isWhiteSpace(unitAt(bytes, end - 2))) end -= 2;
      while (at < end && isWhiteSpace(unitAt(bytes, at))) at += 2;
    }
    if (length & 1 || end - at > 2 * mostCharacters) return false;
    out.reserve(length + (length >> 1));
    const to = out.bytes;
    let next = out.at;
    for (; at < end; at += 2) {
      let point = unitAt(bytes, at);
      if (point < 0x80) {
        if (point === 0) return false;
        to[next++] = point;
        continue;
      }
      if (point < 0x800) to[next++] = 0xc0 | (point >> 6);
      else {
        if (point < 0xd800 || point > 0xdfff) to[next++] = 0xe0 | (point >> 12);
        else {
          const low = point < 0xdc00 && (at += 2) < end ? unitAt(bytes, at) : 0;
          if (low < 0xdc00 || low > 0xdfff) return false;
          point = 0x10000 + ((point - 0xd800) << 10) + (low - 0xdc00);
          to[next++] = 0xf0 | (point >> 18);
          to[next++] = 0x80 | ((point >> 12) & 0x3f);
        }
        to[next++] = 0x80 | ((point >> 6) & 0x3f);
      }
      to[next++] = 0x80 | (point & 0x3f);
    }
    out.at = next;
    return true;
  };
}
