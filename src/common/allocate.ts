const LARGE = 6 * 2 ** 20;
const ALWAYS_MAPPED = 2 ** 25;

/**
 * A buffer of at least this size, not cleared. glibc keeps freed blocks of under 32 MB for itself, so a large one is
 * made larger than that. Pages that are never written take no memory.
 */
export function allocate(size: number): Buffer<ArrayBuffer> {
  return Buffer.allocUnsafe(size < LARGE ? size : Math.max(size, ALWAYS_MAPPED));
}
