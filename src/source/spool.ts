import { tmpdir } from 'node:os';
import { allocate } from '../common/allocate.js';
import { messageOf } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import { SpoolFile } from './spool-file.js';
import type { RawRows } from './tds/result-reader.js';

// A statement whose rows are not taken stays open, and without snapshot isolation it keeps its locks. So every result is
// read to its end whatever the target does: into memory at first, and then into a temporary file.

/** How long, in all, a statement may wait for its rows to be taken. */
const PATIENCE_MS = 1000;
const MEMORY_BYTES = 2 ** 23;

const bytesOf = ({ buffer, byteOffset, byteLength }: Int32Array): Uint8Array =>
  new Uint8Array(buffer, byteOffset, byteLength);
const sizeOf = ({ bytes, cells }: RawRows): number => bytes.length + cells.byteLength;

/** A batch that is in memory, or a function that reads it back from the file. */
type Entry = RawRows | (() => Promise<RawRows>);

export class Spool {
  /** Nothing has been added yet. */
  isUnused = true;
  private readonly leaving = new AbortController();
  private readonly entries: Entry[] = [];
  private inMemory = 0;
  private patienceMs = PATIENCE_MS;
  private file: Promise<SpoolFile> | undefined;
  private wakeTaker = (): void => undefined;
  private wakeAdder = (): void => undefined;

  private constructor(private readonly logger: Logger) {}

  /**
   * Yields the batches that `fill` adds, and throws what it throws. Leaving the loop early
   * fires the spool's signal, and waits for `fill` to end.
   */
  static async *of(logger: Logger, fill: (spool: Spool) => Promise<void>): AsyncGenerator<RawRows> {
    const spool = new Spool(logger);
    let end: 'filled' | 'failed' | undefined;
    const filling = fill(spool);
    const ended = filling
      .then(
        () => (end = 'filled'),
        () => (end = 'failed'),
      )
      .then(() => spool.wakeTaker());
    try {
      while (end !== 'failed' && (end !== 'filled' || spool.entries.length > 0)) {
        if (spool.entries.length > 0) yield await spool.take();
        else await new Promise<void>((resolve) => (spool.wakeTaker = resolve));
      }
      await filling;
    } finally {
      spool.leaving.abort();
      spool.wakeAdder();
      await ended;
      await spool.file?.then((file) => file.close()).catch(() => undefined);
    }
  }

  /** Fires when the consumer has stopped taking batches. */
  get signal(): AbortSignal {
    return this.leaving.signal;
  }

  async add(batch: RawRows): Promise<void> {
    this.isUnused = false;
    const isLate = this.patienceMs <= 0 && this.inMemory + sizeOf(batch) > MEMORY_BYTES;
    const entry = (isLate && (await this.setDown(batch))) || batch;
    if (entry === batch) this.inMemory += sizeOf(batch);
    this.entries.push(entry);
    this.wakeTaker();
    while (this.inMemory >= MEMORY_BYTES && this.patienceMs > 0 && !this.signal.aborted) await this.wait();
  }

  private take(): RawRows | Promise<RawRows> {
    const entry = this.entries.shift() as Entry;
    if (typeof entry === 'function') return entry();
    this.inMemory -= sizeOf(entry);
    this.wakeAdder();
    return entry;
  }

  private async wait(): Promise<void> {
    const started = performance.now();
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.wakeAdder = resolve;
      if (this.patienceMs < Infinity) timer = setTimeout(resolve, this.patienceMs);
    });
    clearTimeout(timer);
    this.patienceMs -= performance.now() - started;
  }

  /** Writes a batch to the file. On failure it returns undefined, and the statement waits for memory from then on. */
  private async setDown({ bytes, cells, ...shape }: RawRows): Promise<Entry | undefined> {
    try {
      const file = await (this.file ??= SpoolFile.create());
      await file.write(bytes);
      await file.write(bytesOf(cells));
      return readerOf(file, shape, bytes.length, cells.length);
    } catch (error) {
      this.patienceMs = Infinity;
      this.logger.warn(
        { cause: messageOf(error), remedy: 'Set TMPDIR to a writable folder with more free space.' },
        `Rows cannot be set down in ${tmpdir()}, so a statement stays open on the source while the target is slow.`,
      );
      return undefined;
    }
  }
}

/** This is a separate function so that the closure which it returns does not keep the batch in memory. */
function readerOf(
  file: SpoolFile,
  shape: Pick<RawRows, 'columns' | 'count'>,
  byteCount: number,
  cellCount: number,
): Entry {
  return async () => {
    const [bytes, cells] = [allocate(byteCount).subarray(0, byteCount), new Int32Array(cellCount)];
    await file.readInto(bytes);
    await file.readInto(bytesOf(cells));
    return { ...shape, bytes, cells };
  };
}
