import { asTwinsyncError, type Problem, TwinsyncError } from '../common/errors.js';
import type { Tuning } from '../settings/types.js';
import { addCounts, type Counts, saveCounts } from '../state/counters.js';
import { surveyParked } from '../state/parked.js';
import type { Allowance, TwinState } from '../state/twins.js';
import { advanceSequences } from '../target/rows.js';
import type { Transaction } from '../target/transaction.js';
import type { OutputPlan, TwinPlan } from '../plan/types.js';

/** An error that one twin of a group is to blame for. */
export class TwinError extends TwinsyncError {
  constructor(
    readonly twin: TwinPlan,
    problem: Problem,
  ) {
    super(problem.code, problem.message, problem.remedy, { cause: problem });
  }
}

export async function blaming<Result>(twin: TwinPlan, work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof TwinError ? error : new TwinError(twin, asTwinsyncError(error));
  }
}

export function assertCurrent(twin: TwinPlan, state: TwinState | undefined): asserts state is TwinState {
  if (state?.currentMapping === twin.currentMapping) return;
  throw mappingsDiffer(twin.name);
}

export function mappingsDiffer(twin: string): TwinsyncError {
  return new TwinsyncError(
    'MAPPINGS_DIFFER',
    `This process refused work on ${twin}: its mappings are not the ones in force.`,
    'Restart it with the mappings and the source of the daemon or `sync once` that started last.',
  );
}

/** Failures beyond this many, and beyond half of the rows read, are taken for a fault in the mapping. */
const FLOOD_ROWS = 100;

/** What one transaction has done so far, for some twins whose locks it holds. */
export class Run {
  /** By twin id: inserted, updated, deleted, read and the like. */
  counts = new Map<number, Counts>();
  readonly written = new Set<OutputPlan>();
  /** Twins with rows to try again before the end. */
  readonly holding = new Set<TwinPlan>();
  /** Some rows have been marked to be read again. */
  requeued = false;
  /** Some rows have given up their old keys, which is progress though nothing was written. */
  freedKeys = false;

  private constructor(
    readonly tx: Transaction,
    readonly tuning: Tuning,
    private readonly states: ReadonlyMap<number, TwinState>,
    /** When the locks were held. */
    readonly at: string,
    /** False spares each batch a statement. */
    public mayHaveParked: boolean,
    /** Tables that parked rows wait for. */
    readonly awaited: ReadonlySet<string>,
  ) {}

  static async begin(tx: Transaction, tuning: Tuning, states: readonly TwinState[]): Promise<Run> {
    const { twins, awaited } = await surveyParked(
      tx,
      states.map(({ id }) => id),
    );
    const at = new Date(states[0]?.now ?? Date.now()).toISOString();
    return new Run(
      tx,
      tuning,
      new Map(states.map((state) => [state.id, state])),
      at,
      twins.length > 0,
      new Set(awaited),
    );
  }

  get rowsWritten(): number {
    const all = [...this.counts.values()];
    return all.reduce(
      (sum, { inserted = 0, updated = 0, deleted = 0 }) => sum + inserted + updated + deleted,
      0,
    );
  }

  countsOf(twin: TwinPlan): Counts {
    const counts = this.counts.get(twin.id) ?? {};
    this.counts.set(twin.id, counts);
    return counts;
  }

  count(twin: TwinPlan, more: Counts): void {
    addCounts(this.countsOf(twin), more);
  }

  noteRequeued(rows: number): void {
    if (rows === 0) return;
    this.requeued = true;
    this.mayHaveParked = true;
  }

  allows(twin: TwinPlan, allowance: Allowance): boolean {
    return this.states.get(twin.id)?.allowed.includes(allowance) ?? false;
  }

  /** Counts rows that failed for good, of which `fresh` were not parked before. Throws where the twin must stop. */
  reject(twin: TwinPlan, problem: Problem, fresh: number): void {
    if (twin.spec.onBadRow === 'stop') {
      const message = `A row was rejected, and the twin is set to stop. ${problem.message}`;
      throw new TwinError(twin, { code: 'ROW_REJECTED', message, remedy: problem.remedy });
    }
    this.count(twin, { failed: fresh });
    const { failed = 0, read = 0 } = this.countsOf(twin);
    if (failed <= FLOOD_ROWS || failed * 2 <= read || this.allows(twin, 'flood')) return;
    throw new TwinError(twin, {
      code: 'TOO_MANY_FAILURES',
      message: `${failed} of ${read} rows failed, so none was written. One reason: ${problem.message}`,
      remedy: `${problem.remedy} To park them all instead, run \`twinsync sync once --allow-mass-parking\`.`,
    });
  }

  /** The last step before the commit, because parallel ranges take turns from here on. */
  async finish(): Promise<void> {
    for (const { layout } of this.written) await advanceSequences(this.tx, layout);
    await saveCounts(this.tx, this.counts);
  }
}
