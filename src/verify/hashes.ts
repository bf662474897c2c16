/** A number below 2^53 that stands for a text. */
export function hashText(text: string): number {
  let [low, high] = [0x811c9dc5, 0x9e3779b9];
  for (let at = 0; at < text.length; at++) {
    const unit = text.charCodeAt(at);
    low = Math.imul(low ^ unit, 0x01000193);
    high = Math.imul((high ^ (high >>> 15)) + unit, 0x5bd1e995);
  }
  return (stir(high ^ stir(low)) >>> 0) * 2 ** 21 + (stir(low + stir(high)) >>> 11);
}

function stir(bits: number): number {
  const once = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}

const [FEWEST_BUCKETS, MOST_BUCKETS] = [2 ** 12, 2 ** 20];
/** About so many items are held in memory when unbalanced buckets are looked into. */
const SLICE_ITEMS = 200_000;

/**
 * Tells in fixed memory where two multisets differ, whatever order they come in. Hashes are added for one and taken
 * away for the other, in buckets; only the items in a bucket that does not come to zero need a closer look.
 */
export class Balance {
  private readonly sums: Int32Array;
  private items = 0;

  constructor(expectedItems: number | null) {
    const buckets = Math.min(MOST_BUCKETS, Math.max(FEWEST_BUCKETS, expectedItems ?? MOST_BUCKETS / 4));
    this.sums = new Int32Array(2 ** Math.ceil(Math.log2(buckets)));
  }

  add(hash: number, sign: 1 | -1): void {
    const bucket = this.bucketOf(hash);
    this.sums[bucket] = (this.sums[bucket] ?? 0) + sign * ((hash / 2 ** 21) | 1);
    this.items++;
  }

  /**
   * Returns filters that together accept every hash in an unbalanced bucket, each about `SLICE_ITEMS` at most. The list
   * is empty if all buckets balance.
   */
  slices(): ((hash: number) => boolean)[] {
    const uneven = this.sums.reduce((count, sum) => count + Number(sum !== 0), 0);
    const count = Math.ceil(((uneven / this.sums.length) * this.items) / SLICE_ITEMS);
    return Array.from({ length: count }, (_, slice) => (hash) => {
      const bucket = this.bucketOf(hash);
      return this.sums[bucket] !== 0 && bucket % count === slice;
    });
  }

  private bucketOf(hash: number): number {
    return hash & (this.sums.length - 1);
  }
}

/** A set of texts that keeps only their hashes, in about 20 bytes each. */
export class TextSet {
  private slots = new Float64Array(64);
  private size = 0;

  has(text: string): boolean {
    return this.slots[this.slotOf(hashText(text) + 1)] !== 0;
  }

  /** Returns true if the text was not in the set. */
  add(text: string): boolean {
    const hash = hashText(text) + 1;
    const slot = this.slotOf(hash);
    if (this.slots[slot] !== 0) return false;
    this.slots[slot] = hash;
    if (++this.size > this.slots.length * 0.7) this.grow();
    return true;
  }

  private slotOf(hash: number): number {
    const mask = this.slots.length - 1;
    let slot = hash & mask;
    while (this.slots[slot] !== 0 && this.slots[slot] !== hash) slot = (slot + 1) & mask;
    return slot;
  }

  private grow(): void {
    const hashes = this.slots;
    this.slots = new Float64Array(hashes.length * 2);
    for (const hash of hashes) if (hash !== 0) this.slots[this.slotOf(hash)] = hash;
  }
}
