import { createHash } from 'node:crypto';
import { required } from '../../common/required.js';
import { findersIn } from '../../plan/finders.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import type { RawRows } from '../../source/tds/result-reader.js';
import type { KeyRange, RowBatch } from '../../source/types.js';
import { readDigests, saveDigests, type Span, type StoredDigests } from '../../state/digests.js';
import type { Scan } from '../../state/twins.js';
import type { TargetTable } from '../../target/catalog.js';
import { labelOf } from '../../target/sql.js';
import { BLOCK_BITS, readBlockSigns, readTableSign } from '../../target/signs.js';
import type { Transaction } from '../../target/transaction.js';
import { keyNumbers } from './key-numbers.js';

// A scan skips a block of rows that an earlier scan found equal, if neither side has changed since. A block's digest
// covers its source bytes, the twin's synced-with, and the signs (checksums of `xmin`) of its target rows and of the
// parent tables. The target's sign is read before the rows are compared, so any later write invalidates the digest.

/** Some rows of a batch, from `first` up to but without `end`, whose keys are in one block. */
interface Block {
  readonly number: number;
  readonly first: number;
  readonly end: number;
}

type Digested = Block & { readonly digest: string };

const DIGEST_BYTES = 12;
const BLOCK_KEYS = 2 ** BLOCK_BITS;
/** How many blocks' signs one query reads. */
const SIGNS_AT_ONCE = 512;

const searchedTables = ({ references }: OutputPlan): TargetTable[] => [
  ...new Map(
    references.flatMap(({ finder }) => findersIn(finder)).map(({ table }) => [labelOf(table), table]),
  ).values(),
];

/** Only a twin that is scanned again and again has a use for digests. */
export function keepsDigests({ feed, shortCuts, outputs: [output] }: TwinPlan): boolean {
  if (feed.kind !== 'scan' || !shortCuts.keyIsSameNumber || output?.coOwners.length !== 1) return false;
  return [output.layout.table, ...searchedTables(output)].every(
    ({ mayHideRows, isView }) => !mayHideRows && !isView,
  );
}

export async function readParentsSign(tx: Transaction, { outputs }: TwinPlan): Promise<string> {
  const signs: string[] = [];
  // Rolling back frees each table's lock, since a group may have more tables than one transaction can lock.
  for (const table of outputs.flatMap(searchedTables))
    signs.push(await tx.rehearse(() => readTableSign(tx, table)));
  return signs.join();
}

export function spanOf(range: KeyRange | null): Span {
  const bound = (key: KeyRange['after'] | undefined, otherwise: number): number =>
    (key && Number(key[0])) ?? otherwise;
  return { low: bound(range?.after, -Infinity) || 0, high: bound(range?.upTo, Infinity) || 0 };
}

function cutIntoBlocks(keys: readonly number[]): Block[] {
  const blocks: Block[] = [];
  for (let first = 0, end = 0; first < keys.length; first = end) {
    const number = Math.floor((keys[first] as number) / BLOCK_KEYS);
    while (end < keys.length && Math.floor((keys[end] as number) / BLOCK_KEYS) === number) end++;
    blocks.push({ number, first, end });
  }
  return blocks;
}

function bytesOf({ columns, bytes, cells }: RawRows, { first, end }: Block): Buffer {
  // A row begins where the last value of the one before it ends.
  const startOf = (row: number): number => {
    const cell = 2 * row * columns.length - 2;
    return row === 0 ? 0 : (cells[cell] as number) + Math.max(0, cells[cell + 1] as number);
  };
  return bytes.subarray(startOf(first), startOf(end));
}

/** The digests of one range: those from the last scan, and those for the next. */
export class Digests {
  private readonly kept: string[] = [];
  private signs = new Map<number, number>();
  private signed: readonly [first: number, last: number] = [0, -1];

  private constructor(
    private readonly tx: Transaction,
    private readonly twin: TwinPlan,
    private readonly span: Span,
    private readonly context: string,
    private readonly stored: readonly StoredDigests[],
    private readonly known: ReadonlySet<string>,
  ) {}

  static async open(
    tx: Transaction,
    twin: TwinPlan,
    scan: Scan,
    range: KeyRange,
  ): Promise<Digests | undefined> {
    if (scan.parentsSign === undefined || !keepsDigests(twin)) return undefined;
    const span = spanOf(range);
    const stored = await readDigests(tx, twin.id, span);
    const known = new Set<string>();
    for (const { digests } of stored)
      for (let at = 0; at < digests.length; at += DIGEST_BYTES)
        known.add(digests.toString('latin1', at, at + DIGEST_BYTES));
    return new Digests(tx, twin, span, `${twin.syncedWith.digest} ${scan.parentsSign}`, stored, known);
  }

  /**
   * Returns the blocks that must be compared, and keeps the others' digests for the next scan. Returns undefined if the
   * batch's keys cannot be cut into blocks.
   */
  async findChanged({ raw }: RowBatch): Promise<Digested[] | undefined> {
    const blocks = await this.digest(raw, SIGNS_AT_ONCE);
    this.keep(blocks?.flatMap(({ digest }) => (this.known.has(digest) ? digest : [])) ?? []);
    return blocks?.filter(({ digest }) => !this.known.has(digest));
  }

  /** Keeps digests for rows that this transaction has just inserted. Nobody else can have changed those. */
  async keepInserted(batches: readonly RowBatch[]): Promise<void> {
    this.signed = [0, -1];
    const ahead = Math.ceil(batches.reduce((rows, { raw }) => rows + raw.count, 0) / BLOCK_KEYS);
    for (const { raw } of batches)
      this.keep((await this.digest(raw, ahead))?.map(({ digest }) => digest) ?? []);
  }

  /** Computes the digests of a batch's blocks. When it must read signs, it reads `ahead` blocks' worth at once. */
  private async digest(raw: RawRows, ahead: number): Promise<Digested[] | undefined> {
    const keys = keyNumbers(this.twin, raw);
    if (!keys) return undefined;
    const blocks = cutIntoBlocks(keys);
    const numbers = blocks.map(({ number }) => number);
    const [first = 0, last = 0] = [numbers[0], numbers.at(-1)];
    // Unordered keys would make each row a block of its own, and need the signs of the whole range.
    if (numbers.some((number, at) => number < (numbers[at - 1] ?? 0))) return undefined;
    if (first < this.signed[0] || last > this.signed[1]) {
      this.signed = [first, Math.max(last, Math.min(first + ahead, Math.floor(this.span.high / BLOCK_KEYS)))];
      this.signs = await readBlockSigns(
        this.tx,
        required(this.twin.outputs[0], 'an output').layout,
        ...this.signed,
      );
    }
    const context = `${this.context} ${JSON.stringify(raw.columns)}`;
    return blocks.map((block) => {
      const hash = createHash('sha1')
        .update(`${context} ${this.signs.get(block.number) ?? ''}\n`)
        .update(bytesOf(raw, block));
      return { ...block, digest: hash.digest().toString('latin1', 0, DIGEST_BYTES) };
    });
  }

  keep(digests: readonly string[]): void {
    for (const digest of digests) this.kept.push(digest);
  }

  async save(): Promise<void> {
    const { low, high } = this.span;
    const digests = Buffer.from(this.kept.join(''), 'latin1');
    const isStored = this.stored.some(
      (one) => one.low === low && one.high === high && one.digests.equals(digests),
    );
    if (!isStored) await saveDigests(this.tx, this.twin.id, { low, high, digests });
  }
}
