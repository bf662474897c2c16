import { required } from '../../common/required.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import type { RowBatch } from '../../source/types.js';
import { batchCounts } from '../../state/counters.js';
import { addEntries, type Entry } from '../../state/key-map.js';
import { addRows, rowsFor } from '../../state/key-runs.js';
import { runsOf } from '../../state/runs.js';
import type { Scan } from '../../state/twins.js';
import type { CopiedColumn } from '../../target/binary/columns.js';
import { BinaryCopy } from '../../target/binary/copy.js';
import { skippedWrite } from '../../target/errors.js';
import { isRowError } from '../apply/bisect.js';
import { entryFor } from '../apply/identity.js';
import type { Run } from '../run.js';
import { keyNumbers } from './key-numbers.js';

/** One COPY takes about this much. It is kept short, since a worker that froze within it would hold its locks. */
const COPY_BYTES = 2 ** 21;

/** Takes rows from the source's bytes to an empty table, with no mapping in between. Whatever it cannot, it hands back. */
export class DirectCopy {
  private readonly copy: BinaryCopy;
  private readonly output: OutputPlan;
  private batches: RowBatch[] = [];
  private started = performance.now();

  private constructor(
    private readonly run: Run,
    private readonly twin: TwinPlan,
    private readonly columns: readonly CopiedColumn[],
  ) {
    this.copy = new BinaryCopy(columns);
    this.output = required(twin.outputs[0], 'an output');
  }

  static open(run: Run, twin: TwinPlan, scan: Scan): DirectCopy | undefined {
    const {
      shortCuts,
      outputs: [output],
    } = twin;
    const isPlain =
      output &&
      scan.reads === 'rows' &&
      scan.empty.includes(output.spec.name) &&
      output.columnWriters.length === 0;
    return isPlain && shortCuts.copied ? new DirectCopy(run, twin, shortCuts.copied) : undefined;
  }

  get isFull(): boolean {
    return this.copy.bytes >= COPY_BYTES;
  }

  add(batch: RowBatch): boolean {
    const { tuning, setAside } = this.run;
    const isTaken =
      batch.raw.bytes.length <= tuning.maxRowBytes &&
      !setAside.isAwaited(this.output) &&
      this.copy.add(batch.raw);
    if (isTaken) this.batches.push(batch);
    return isTaken;
  }

  /** Gives the batches that were added, and whether they are in the table now. */
  async flush(): Promise<{ batches: RowBatch[]; isWritten: boolean }> {
    const { run, twin, output, batches, copy } = this;
    if (batches.length === 0) return { batches, isWritten: true };
    const { rows } = copy;
    try {
      const keys = await run.tx.attempt(async () => {
        if ((await copy.send(run.tx, output.layout)) < rows) throw skippedWrite(output.label);
        return this.record(batches);
      });
      if (run.setAside.mayHaveRowsOf(twin)) await run.setAside.clear(twin, keys.map(String));
      run.tally.add(twin, {
        read: rows,
        inserted: rows,
        ...batchCounts((performance.now() - this.started) / 1000),
      });
      return { batches, isWritten: true };
    } catch (error) {
      if (!isRowError(error)) throw error;
      return { batches, isWritten: false };
    } finally {
      copy.clear();
      [this.batches, this.started] = [[], performance.now()];
    }
  }

  /** Gives the source keys. */
  private async record(batches: readonly RowBatch[]): Promise<readonly (string | number)[]> {
    const {
      run: { tx },
      twin,
      output,
    } = this;
    const numbers = batches.map(({ raw }) =>
      twin.shortCuts.keyIsSameNumber ? keyNumbers(twin, raw) : undefined,
    );
    if (numbers.every((some) => some !== undefined)) {
      const all = ([] as number[]).concat(...numbers);
      await addRows(tx, rowsFor(output.id, runsOf(all)));
      return all;
    }
    const inKey = this.columns.slice(0, output.layout.key.length).map(({ index }) => index + 1);
    const width = Math.max(twin.selection.key.length, ...inKey);
    const entries: Entry[] = batches.flatMap(({ rows }) =>
      rows(width).map((row) => entryFor(output, twin.keyOf(row), output.mapKey(row) ?? [])),
    );
    await addEntries(tx, output.id, entries);
    return entries.map(({ sourceKey }) => sourceKey);
  }
}
