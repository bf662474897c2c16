import type { SourceRow } from '../../common/values.js';
import { findersIn } from '../../plan/finders.js';
import type { Reference, TwinPlan } from '../../plan/types.js';
import type { KeyRange, RowBatch } from '../../source/types.js';
import { SeenKeys } from '../../state/seen-keys.js';
import type { Scan } from '../../state/twins.js';
import { labelOf } from '../../target/sql.js';
import { applyRows } from '../apply/index.js';
import type { Known } from '../apply/resolve.js';
import { isFirst } from '../jobs/scans.js';
import type { Run } from '../run.js';
import { Digests } from './blocks.js';
import { DirectCopy } from './direct-copy.js';
import { keyNumbers } from './key-numbers.js';

/** Brings the rows of one range to the target, each batch by the shortest way. Gives how many the source has. */
export async function readRange(run: Run, twin: TwinPlan, range: KeyRange, scan: Scan): Promise<number> {
  const selection = scan.reads === 'keys' ? { ...twin.selection, others: [] } : twin.selection;
  const seen = isFirst(scan) ? undefined : new SeenKeys(run.tx, twin.id);
  const digests = await Digests.open(run.tx, twin, scan, range);
  const known = new Map(
    (seen ? [] : referencesToOthers(twin)).map((reference): [Reference, Known] => [reference, new Map()]),
  );
  const direct = seen ? undefined : DirectCopy.open(run, twin, scan, known);
  const mapped = new MappedRows(run, twin, scan, digests, known);
  const flushDirect = async (): Promise<void> => {
    const { batches = [], isWritten } = (await direct?.flush()) ?? {};
    if (!isWritten) for (const batch of batches) await mapped.add(batch);
    // With references, no digests are kept: parents are usually copied after the scan began, which invalidates them.
    else if (known.size === 0) await digests?.keepInserted(batches);
  };

  let rowsRead = 0;
  for await (const batch of twin.source.readRange(selection, range, (sourceSeconds) =>
    run.tally.add(twin, { sourceSeconds }),
  )) {
    rowsRead += batch.raw.count;
    const numbers = seen && keyNumbers(twin, batch.raw);
    await (numbers
      ? seen.addNumbers(numbers)
      : seen?.addKeys(batch.rows(selection.key.length).map(twin.keyOf)));
    if (scan.reads === 'keys') continue;
    const isTaken = await direct?.add(batch);
    if (!isTaken || direct?.isFull) await flushDirect();
    if (!isTaken) await mapped.add(batch);
  }
  await flushDirect();
  await mapped.apply();
  await seen?.finish();
  await digests?.save();
  return rowsRead;
}

/** The references to tables that the twin does not write. Their parents can be cached for the whole range. */
function referencesToOthers({ outputs }: TwinPlan): Reference[] {
  const all = outputs.flatMap(({ references }) => references);
  const filled = all.flatMap(({ finder }) => findersIn(finder)).filter(({ creates }) => creates);
  const written = new Set(
    [...outputs.map(({ layout }) => layout), ...filled].map(({ table }) => labelOf(table)),
  );
  return all.filter(({ finder }) => !findersIn(finder).some(({ table }) => written.has(labelOf(table))));
}

/** Writes batches through the mapper. The rows left from batches with skipped blocks are written together. */
class MappedRows {
  private rows: SourceRow[] = [];
  private bytes = 0;
  private blocks: string[] = [];

  constructor(
    private readonly run: Run,
    private readonly twin: TwinPlan,
    private readonly scan: Scan,
    private readonly digests: Digests | undefined,
    private readonly known: ReadonlyMap<Reference, Known>,
  ) {}

  async add(batch: RowBatch): Promise<void> {
    const { count, bytes } = batch.raw;
    const { tuning, tally } = this.run;
    // A first scan computes no digests here, since inserting the rows would invalidate them at once.
    const changed = isFirst(this.scan) ? undefined : await this.digests?.findChanged(batch);
    const rows = changed
      ? changed.flatMap(({ first, end }) => batch.rows(undefined, first, end))
      : batch.rows();
    if (rows.length < count) tally.add(this.twin, { read: count - rows.length });
    if (this.rows.length + rows.length > tuning.batchRows) await this.apply();
    this.rows = this.rows.concat(rows);
    this.blocks.push(...(changed ?? []).map(({ digest }) => digest));
    this.bytes += (bytes.length * rows.length) / count;
    if (rows.length === count || this.bytes >= tuning.batchBytes) await this.apply();
  }

  async apply(): Promise<void> {
    const { run, twin, rows, blocks } = this;
    [this.rows, this.blocks, this.bytes] = [[], [], 0];
    if (rows.length === 0) return;
    const { inserted } = run.tally.of(twin);
    const applied = await applyRows(run, twin, rows, {
      copy: this.scan.empty,
      isFresh: true,
      known: this.known,
    });
    // A sign read before an insert would match again if that row were deleted, so such digests are not kept.
    const hasInserted = (run.tally.of(twin).inserted ?? 0) > (inserted ?? 0);
    if (applied === rows.length && !hasInserted) this.digests?.keep(blocks);
  }
}
