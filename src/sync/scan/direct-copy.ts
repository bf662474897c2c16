import { asTwinsyncError, reactionTo } from '../../common/errors.js';
import { required } from '../../common/required.js';
import type { OutputPlan, Reference, ShortCuts, TwinPlan } from '../../plan/types.js';
import type { RowBatch } from '../../source/types.js';
import { batchCounts } from '../../state/counters.js';
import { addEntries, type Entry } from '../../state/key-map.js';
import { addRows, rowsFor } from '../../state/key-runs.js';
import { type KeyRun, merged, runsOf } from '../../state/runs.js';
import type { Scan } from '../../state/twins.js';
import { BinaryCopy } from '../../target/binary/copy.js';
import { skippedWrite } from '../../target/errors.js';
import { completed, extraCells } from '../../target/rows.js';
import type { Cells } from '../../target/sql.js';
import { isRowError } from '../apply/bisect.js';
import { entryFor } from '../apply/identity.js';
import { shareOf } from '../apply/map.js';
import { fillReferences } from '../apply/references.js';
import type { Known } from '../apply/resolve.js';
import type { Run } from '../run.js';
import { keyNumbers } from './key-numbers.js';

/** The approximate size of one COPY. It is small, since a worker that froze during a COPY would keep its locks. */
const COPY_BYTES = 2 ** 21;

/** What a batch adds to the key map and the counters once it is written. */
interface Added {
  readonly batch: RowBatch;
  readonly runs: readonly KeyRun[];
  readonly entries: readonly Entry[];
  readonly repaired: number;
}

/**
 * Fills an empty table by binary COPY. A field with no function goes from the source's bytes to Postgres's, and only
 * the others are decoded and mapped. A batch with a bad row or a missing parent is left to the ordinary path.
 */
export class DirectCopy {
  private readonly copy: BinaryCopy;
  private readonly output: OutputPlan;
  private readonly map: OutputPlan['map'];
  private extras: Cells | undefined;
  private added: Added[] = [];
  private started = performance.now();

  private constructor(
    private readonly run: Run,
    private readonly twin: TwinPlan,
    private readonly plan: NonNullable<ShortCuts['direct']>,
    private readonly known: ReadonlyMap<Reference, Known>,
  ) {
    this.copy = new BinaryCopy(plan.columns);
    this.output = required(twin.outputs[0], 'an output');
    this.map = this.output.mapperOf(plan.mapped);
  }

  /**
   * Returns undefined if the twin does not qualify. Every reference must be in `known`, that is, lead to a table that
   * this transaction does not write, because rows that wait in the COPY buffer cannot be found as parents.
   */
  static open(
    run: Run,
    twin: TwinPlan,
    scan: Scan,
    known: ReadonlyMap<Reference, Known>,
  ): DirectCopy | undefined {
    const [{ direct }, [output]] = [twin.shortCuts, twin.outputs];
    const isPlain =
      output &&
      scan.reads === 'rows' &&
      scan.empty.includes(output.spec.name) &&
      output.columnWriters.length === 0 &&
      output.references.every((reference) => known.has(reference));
    return isPlain && direct ? new DirectCopy(run, twin, direct, known) : undefined;
  }

  get isFull(): boolean {
    return this.copy.bytes >= COPY_BYTES;
  }

  /** Gives false for a batch that must go the ordinary way. */
  async add(batch: RowBatch): Promise<boolean> {
    const { run, twin, output, copy } = this;
    const { raw } = batch;
    if (raw.bytes.length > run.tuning.maxRowBytes || run.setAside.isAwaited(output) || !copy.takes(raw))
      return false;
    const numbers = twin.shortCuts.keyIsSameNumber ? keyNumbers(twin, raw) : undefined;
    const runs = runsOf(numbers ?? []);
    try {
      const needsValues = !numbers || this.plan.columns.some((column) => !('from' in column));
      const mapped = needsValues
        ? await this.mapped(batch, !numbers)
        : { cells: [], entries: [], repaired: 0 };
      if (!mapped || !copy.add(raw, mapped.cells)) return false;
      this.added.push({ batch, runs, entries: mapped.entries, repaired: mapped.repaired });
      return true;
    } catch (error) {
      if (isRowError(asTwinsyncError(error))) return false;
      throw error;
    }
  }

  /** Gives the batches that were added, and whether they are in the table now. */
  async flush(): Promise<{ batches: RowBatch[]; isWritten: boolean }> {
    const { run, twin, output, added, copy } = this;
    const batches = added.map(({ batch }) => batch);
    if (batches.length === 0) return { batches, isWritten: true };
    const { rows } = copy;
    try {
      await run.tx.attempt(async () => {
        if ((await copy.send(run.tx, output.layout.table)) < rows) throw skippedWrite(output.label);
        await addRows(run.tx, rowsFor(output.id, merged(added.flatMap(({ runs }) => runs))));
        await addEntries(
          run.tx,
          output.id,
          added.flatMap(({ entries }) => entries),
        );
      });
    } catch (error) {
      // COPY is only a short cut, so batches that it fails on are tried again with ordinary statements.
      if (reactionTo(asTwinsyncError(error)) === 'retry') throw error;
      return { batches, isWritten: false };
    } finally {
      copy.clear();
      this.added = [];
    }
    for (const { rows: rowsOf } of run.setAside.mayHaveRowsOf(twin) ? batches : [])
      await run.setAside.clear(twin, rowsOf(twin.selection.key.length).map(twin.keyOf));
    const repaired = added.reduce((sum, one) => sum + one.repaired, 0);
    const seconds = (performance.now() - this.started) / 1000;
    run.tally.add(twin, { read: rows, inserted: rows, repaired, ...batchCounts(seconds) });
    this.started = performance.now();
    return { batches, isWritten: true };
  }

  /** Maps the fields that are not copied directly. Returns undefined if a parent is missing. */
  private async mapped(
    batch: RowBatch,
    needsEntries: boolean,
  ): Promise<(Pick<Added, 'entries' | 'repaired'> & { cells: readonly Cells[] }) | undefined> {
    const { twin, output, map, known } = this;
    const { tx } = this.run;
    const sourceRows = batch.rowsWith(this.plan.reads);
    twin.takeRepairs();
    const mapping = { map, references: output.references };
    const shares = sourceRows.map((row) => required(shareOf(mapping, row) ?? undefined, 'a share'));
    const repaired = twin.takeRepairs();
    const { rows, unresolved } = await tx.rehearse(() =>
      fillReferences(tx, output, shares, { create: false, known }),
    );
    if (unresolved.size > 0) return undefined;
    const entries = needsEntries
      ? sourceRows.map((row, at) => entryFor(output, twin.keyOf(row), rows[at] ?? []))
      : [];
    this.extras ??= await extraCells(tx, output.layout);
    return { cells: completed(output.layout, rows, this.extras), entries, repaired };
  }
}
