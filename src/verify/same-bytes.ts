import { required } from '../common/required.js';
import type { OutputPlan } from '../plan/types.js';
import type { RowBatch } from '../source/types.js';
import { runsAround } from '../state/key-runs.js';
import { runsOf, without } from '../state/runs.js';
import { keyNumbers } from '../sync/scan/key-numbers.js';
import { BinaryCopy } from '../target/binary/copy.js';
import type { Transaction } from '../target/transaction.js';
import type { Subject } from './subject.js';

/** After this many unproven batches in a row, the rest of the range is likely to differ too, so no more are tried. */
const MOST_MISSES = 3;

/**
 * Proves batches of one range equal by their bytes, for a twin whose fields have no functions. Other batches are
 * compared the ordinary way, as is the first, to check the encoder that this class and the direct copy share.
 */
export class SameBytes {
  private misses = 0;
  private isFirst = true;

  private constructor(
    private readonly subject: Subject,
    private readonly output: OutputPlan,
    private readonly copy: BinaryCopy,
  ) {}

  static open(subject: Subject): SameBytes | undefined {
    const { direct, keyIsSameNumber } = subject.twin.shortCuts;
    const [output] = subject.recorded;
    if (!direct || !keyIsSameNumber || !output || output.layout.softDelete) return undefined;
    const stored = subject.stored(output.layout.table)?.columns ?? [];
    const columns = direct.columns.slice(0, output.layout.columns.length);
    const isPlain = columns.every(
      (column) =>
        'from' in column &&
        stored.some(({ name, declared }) => name === column.to.name && declared === column.to.declared),
    );
    return isPlain ? new SameBytes(subject, output, new BinaryCopy(columns)) : undefined;
  }

  /** Returns the batch's keys if the table has exactly these rows in their key range, and the key map has them all. */
  async prove(tx: Transaction, { raw }: RowBatch): Promise<readonly number[] | undefined> {
    const { subject, output, copy, isFirst } = this;
    this.isFirst = false;
    if (isFirst || this.misses++ >= MOST_MISSES || raw.bytes.length > subject.pipeline.tuning.maxRowBytes)
      return undefined;
    const keys = keyNumbers(subject.twin, raw);
    copy.clear();
    if (!keys || !copy.add(raw, [])) return undefined;
    const runs = await runsAround(tx, output.id, keys);
    if (runsOf(keys).some((run) => without(run, runs).length > 0)) return undefined;
    if (
      !(await copy.equalsStored(
        tx,
        output.layout.table,
        required(keys[0], 'a key'),
        required(keys.at(-1), 'a key'),
      ))
    )
      return undefined;
    this.misses = 0;
    return keys;
  }
}
