import type { OutputPlan, TwinPlan } from '../plan/types.js';
import type { Tuning } from '../settings/types.js';
import { keyText } from '../source/keys.js';
import { packKey } from '../state/keys.js';
import { type Failure, park, surveyParked, unpark, type Wait, wakeWaiting } from '../state/parked.js';
import {
  addToWorklist,
  type Choice,
  dropFromWorklist,
  surveyWorklist,
  wakeListed,
  worklistPages,
} from '../state/worklist.js';
import type { Transaction } from '../target/transaction.js';
import type { Failed } from './apply/map.js';

/** A failed row that a write to another row may fix. */
export type Waiting = Failed & { readonly wait: Wait };
export type Listed = Waiting & { readonly id: number };

/**
 * The rows that could not be written: on the worklist until the transaction ends, and parked after that. It tracks
 * which twins and tables have such rows, so that most batches skip the queries that clear and wake them.
 */
export class SetAside {
  private hasListed = false;

  private constructor(
    private readonly tx: Transaction,
    private readonly tuning: Tuning,
    private readonly twinsWithRows: Set<number>,
    /** Tables that parked rows wait for. */
    private readonly awaited: ReadonlySet<string>,
  ) {}

  static async open(tx: Transaction, tuning: Tuning, twins: readonly number[]): Promise<SetAside> {
    const survey = await surveyParked(tx, twins);
    return new SetAside(tx, tuning, new Set(survey.twins), new Set(survey.awaited));
  }

  get mayHaveListed(): boolean {
    return this.hasListed;
  }

  mayHaveRowsOf({ id }: TwinPlan): boolean {
    return this.twinsWithRows.has(id);
  }

  /** Whether some row may be waiting for a row of this output. */
  isAwaited({ label }: OutputPlan): boolean {
    return this.hasListed || this.awaited.has(label);
  }

  async list(
    twin: TwinPlan,
    rows: readonly (Waiting & {
      readonly gives: readonly Wait[];
      readonly transaction: string | undefined;
    })[],
  ): Promise<void> {
    if (rows.length === 0) return;
    this.hasListed = true;
    this.twinsWithRows.add(twin.id);
    const listings = rows.map(
      ({ row, key, problem: { code, message, remedy }, wait: { table, name }, gives, transaction }) => {
        const wait = { table, name };
        return {
          sourceKey: key,
          entry: { row, key, problem: { code, message, remedy }, wait },
          wait,
          gives,
          transaction,
        };
      },
    );
    await addToWorklist(this.tx, twin.id, listings);
  }

  /** The chosen rows of the worklist, twin by twin, in pages of bounded size. */
  async *listed(twins: readonly TwinPlan[], choice: Choice): AsyncGenerator<[TwinPlan, Listed[]]> {
    if (!this.hasListed) return;
    const largest = await surveyWorklist(this.tx, choice);
    for (const twin of twins.filter(({ id }) => largest.has(id))) {
      const size = Math.min(
        this.tuning.batchRows,
        Math.ceil(this.tuning.batchBytes / (largest.get(twin.id) ?? 1)),
      );
      for await (const page of worklistPages<Waiting>(this.tx, twin.id, choice, size)) yield [twin, page];
    }
  }

  /** Gives the keys that were not parked before. */
  async park(twin: TwinPlan, rows: readonly (Failed | Failure)[]): Promise<Set<string>> {
    const failures = rows.map((one) =>
      'row' in one
        ? { ...one, sourceKey: one.key, spelledKey: packKey(keyText(twin.selection, one.row)) }
        : one,
    );
    this.twinsWithRows.add(twin.id);
    const fresh = await park(this.tx, twin.id, failures);
    await this.unlist(
      twin,
      failures.map(({ sourceKey }) => sourceKey),
    );
    return fresh;
  }

  async unlist(twin: TwinPlan, sourceKeys: readonly string[]): Promise<void> {
    if (this.hasListed) await dropFromWorklist(this.tx, twin.id, sourceKeys);
  }

  /** Removes source rows from the worklist and the parked rows, once they have been written or deleted. */
  async clear(twin: TwinPlan, sourceKeys: readonly string[]): Promise<void> {
    if (sourceKeys.length === 0 || !this.mayHaveRowsOf(twin)) return;
    await unpark(
      this.tx,
      twin.id,
      twin.outputs.map(({ id }) => id),
      sourceKeys,
    );
  }

  /** Wakes the rows that wait for the named rows of this output, which have been inserted, changed or removed. */
  async wake(output: OutputPlan, names: () => readonly string[]): Promise<void> {
    const { label } = output;
    const woken = this.isAwaited(output) ? names() : [];
    if (woken.length === 0) return;
    if (this.hasListed) await wakeListed(this.tx, label, woken);
    if (this.awaited.has(label)) await wakeWaiting(this.tx, label, woken);
  }
}
