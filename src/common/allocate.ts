const LARGE = 6 * 2 ** 20;
const ALWAYS_MAPPED = 2 ** 25;

/**
 * Returns an uncleared buffer of at least this size. glibc may keep freed blocks of under 32 MB, so a large buffer is
 * rounded up to 32 MB, which makes freeing it return the memory. Pages that are never written cost nothing.
 */
export function allocate(size: number): Buffer<ArrayBuffer> {
  return Buffer.allocUnsafe(size < LARGE ? size : Math.max(size, ALWAYS_MAPPED));
}
