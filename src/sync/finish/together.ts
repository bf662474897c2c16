import type { TwinPlan } from '../../plan/types.js';
import { type Choice, readDependencies } from '../../state/worklist.js';
import { isFromTrigger } from '../../target/errors.js';
import { bisect, isRowError } from '../apply/bisect.js';
import { keysWithout, tryItems } from '../apply/index.js';
import { mapRows } from '../apply/map.js';
import { canBeFilledLater } from '../apply/references.js';
import type { WriteMode } from '../apply/write.js';
import type { Run } from '../run.js';
import { Tally } from '../tally.js';
import { insertAtOnce } from './cycles.js';
import { removeTogether } from './deletes.js';
import { detach } from './detach.js';
import { byColumn, byComponent, byCycle, byTransaction, type Unit, withDependants } from './units.js';

// Some rows can only be written together: they refer to each other, swap unique values, or jointly satisfy a deferred
// check. Such a write defers the deferrable constraints, and is rolled back if it leaves any row half written.

export interface Finishing {
  readonly run: Run;
  readonly twins: readonly TwinPlan[];
  readonly modeOf: (twin: TwinPlan) => WriteMode;
}

/** Thrown for rows that were written without a reference and could not then be completed, to roll the attempt back. */
class Spoiled extends Error {
  constructor(readonly ids: readonly number[]) {
    super('Some rows of a cycle have no parent.');
  }
}

interface Attempt {
  /** The ids of the worklist rows to write. When absent, all are written. */
  readonly rows?: readonly number[];
  /** The blocked deletes to include: all, or those of the named source transactions. */
  readonly deletes?: 'all' | readonly string[];
  /** The rows are first inserted by one statement, for references that allow no NULL. */
  readonly atOnce?: boolean;
  /** The rows' references are first set to NULL, so that their old parents can be deleted. */
  readonly detaches?: boolean;
}

const cyclicReferences = (twins: readonly TwinPlan[]): { mayBeNull: boolean }[] =>
  twins.flatMap(({ outputs }) =>
    outputs.flatMap((output) =>
      output.references.flatMap((reference) =>
        reference.cyclic ? { mayBeNull: canBeFilledLater(output, reference) } : [],
      ),
    ),
  );

export const hasCycles = (twins: readonly TwinPlan[]): boolean => cyclicReferences(twins).length > 0;

export const mayNeedEachOther = (twins: readonly TwinPlan[]): boolean =>
  hasCycles(twins) || twins.some(({ outputs }) => outputs.some(({ layout }) => layout.table.hasDeferrable));

/** One try at all the rows of the worklist. Gives how many it cured. */
export async function tryAllTogether(finishing: Finishing): Promise<number> {
  let cured = 0;
  await bisect([{}], async (): Promise<void> => void (cured = await attempt(finishing, {})));
  return cured;
}

/**
 * Tries all remaining rows together, and returns how many succeeded. A deferred constraint does not say which row broke
 * it, so after a failure smaller sets that are likely to belong together are tried.
 */
export async function writeTogether(finishing: Finishing, withDeletes: boolean): Promise<number> {
  const { run, twins } = finishing;
  let cured = 0;
  const tryUnits = (units: readonly Unit[], more: Attempt = {}): Promise<unknown> =>
    bisect(units, async (some) => {
      const deletes = withDeletes ? some.flatMap(({ transaction }) => transaction ?? []) : [];
      cured += await attempt(finishing, { rows: some.flatMap(({ rows }) => rows), deletes, ...more });
    });
  const wholes: Attempt[] = withDeletes ? [{ deletes: 'all' }, {}, { rows: [], deletes: 'all' }] : [{}];
  const failures: unknown[] = [];
  for (const whole of wholes) {
    await attempt(finishing, whole).then(
      (rows) => (cured += rows),
      (error: unknown) => (isRowError(error) ? failures.push(error) : Promise.reject(error as Error)),
    );
    if (cured > 0 || failures.length === 0) break;
  }
  if (cured === 0 && withDeletes && run.setAside.mayHaveListed)
    await bisect(
      [{}],
      async () => void (cured = await attempt(finishing, { deletes: 'all', detaches: true })),
    );
  const needsOneStatement = cyclicReferences(twins).some(({ mayBeNull }) => !mayBeNull);
  if (cured > 0 || (failures.length === 0 && !needsOneStatement)) return cured;

  const dependencies = await readDependencies(run.tx);
  if (needsOneStatement)
    for (const units of byComponent(dependencies)) await tryUnits(units, { atOnce: true });
  if (cured > 0 || failures.length === 0) return cured;
  await tryUnits(byCycle(dependencies));
  if (cured === 0) await tryUnits(await byTransaction(run, twins, dependencies));
  if (cured > 0 || !failures.some(isFromTrigger)) return cured;
  for (const units of await byColumn(run, twins)) {
    await tryUnits(units);
    if (cured > 0) break;
  }
  return cured;
}

/**
 * Writes the rows together, starting over without any that cannot be completed and those that wait for them. Throws if
 * a deferred constraint is violated.
 */
async function attempt(finishing: Finishing, what: Attempt): Promise<number> {
  const { run } = finishing;
  for (let leftOut = new Set<number>(); ;) {
    const choice = what.rows
      ? { only: what.rows.filter((id) => !leftOut.has(id)) }
      : { except: [...leftOut] };
    try {
      const tally = await run.tx.attempt(() =>
        run.tx.deferringConstraints(() => writeAll(finishing, choice, what)),
      );
      run.tally.merge(tally);
      return tally.total('cured');
    } catch (error) {
      if (!(error instanceof Spoiled)) throw error;
      leftOut = withDependants([...leftOut, ...error.ids], await readDependencies(run.tx));
    }
  }
}

async function writeAll(
  finishing: Finishing,
  choice: Choice,
  { deletes = [], atOnce, detaches }: Attempt,
): Promise<Tally> {
  const { run, twins } = finishing;
  const tally = new Tally();
  const remove = async (): Promise<number> => {
    if (deletes.length === 0) return 0;
    const removed = await removeTogether(run, twins, deletes === 'all' ? undefined : deletes);
    tally.merge(removed);
    return removed.total('cured');
  };
  const detached = new Set(detaches ? await detach(finishing, choice) : []);
  const draft = atOnce
    ? await insertAtOnce(finishing, choice)
    : hasCycles(twins) || deletes.length > 0
      ? await writeLeniently(finishing, choice, remove)
      : undefined;
  const final = await pass(finishing, choice, false);
  const spoilers = [...final.failed].filter((id) => detached.has(id) || (draft && !draft.failed.has(id)));
  if (spoilers.length > 0) throw new Spoiled(spoilers);
  for (const twin of twins) {
    // Filling in a reference is part of a row's first write, not a second one.
    const { inserted = 0, updated = 0, keysChanged = 0 } = draft?.tally.of(twin) ?? {};
    const counts = final.tally.of(twin);
    const more = Math.max(updated, (counts.updated ?? 0) - inserted);
    if (final.tally.byTwin.has(twin.id))
      tally.add(twin, { ...counts, inserted: inserted + (counts.inserted ?? 0), updated: more, keysChanged });
  }
  await remove();
  return tally;
}

/**
 * Writes the rows without their missing parents. That may let an old parent be deleted and free a unique value that
 * another row needs, so rows that fail are retried as long as there is progress.
 */
async function writeLeniently(
  finishing: Finishing,
  choice: Choice,
  remove: () => Promise<number>,
): Promise<Pass> {
  const tally = new Tally();
  for (let left = choice; ;) {
    const { tally: written, failed } = await pass(finishing, left, true);
    tally.merge(written);
    if (failed.size === 0 || (await remove()) + written.total('cured') === 0) return { tally, failed };
    left = { only: [...failed] };
  }
}

export interface Pass {
  readonly tally: Tally;
  readonly failed: Set<number>;
}

/** A `lenient` pass leaves out the parents that are not there yet, and leaves its rows on the worklist. */
async function pass({ run, twins, modeOf }: Finishing, choice: Choice, lenient: boolean): Promise<Pass> {
  const result: Pass = { tally: new Tally(), failed: new Set() };
  for await (const [twin, page] of run.setAside.listed(twins, choice)) {
    const { items } = mapRows(
      twin,
      page.map(({ row }) => row),
      Infinity,
    );
    const { counts, failed } = await tryItems(run, twin, items, {
      ...modeOf(twin),
      lenient,
      findsCollisions: false,
    });
    const written = new Set(keysWithout(items, failed));
    for (const { id, key } of page) if (!written.has(key)) result.failed.add(id);
    if (!lenient) await run.setAside.clear(twin, [...written]);
    result.tally.add(twin, { ...counts, cured: written.size });
  }
  return result;
}
