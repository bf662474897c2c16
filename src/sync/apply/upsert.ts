import { type Problem, TwinsyncError } from '../../common/errors.js';
import { required } from '../../common/required.js';
import { namesOf } from '../../plan/row-names.js';
import type { OutputPlan } from '../../plan/types.js';
import { type Counts } from '../../state/counters.js';
import { findHolders } from '../../state/key-map.js';
import { noteRematched } from '../../state/links.js';
import { rereadHolders } from '../../state/rereads.js';
import type { TargetColumn } from '../../target/catalog.js';
import type { Difference } from '../../target/compare.js';
import { type Cells } from '../../target/sql.js';
import type { Transaction } from '../../target/transaction.js';
import { type Upsert, type Upserted, upsertRows } from '../../target/upsert.js';
import type { Run } from '../run.js';
import { withCompanions } from './companions.js';
import { competitors, type Identity, type Rows } from './identity.js';
import { reject } from './map.js';
import { findAccepted, lookAfter, lookBefore, mayTurnOutOtherwise } from './outcome.js';

/** Rows whose references are resolved and whose target rows are identified. */
export interface Ready extends Rows {
  readonly output: OutputPlan;
  readonly identity: Identity;
  /** Columns that only an insert sets, and their cells for each row. */
  readonly reserved?: { readonly columns: readonly TargetColumn[]; readonly cells: readonly Cells[] };
}

/** Writes the rows of several outputs in one statement, and checks that Postgres wrote what was intended. */
export async function upsert(run: Run, batches: readonly Ready[]): Promise<Counts[]> {
  const own: Examined[] = [];
  for (const batch of batches) own.push(await examine(run.tx, await withoutYielded(run.tx, batch)));
  const touched = own.map(({ output, rows }) => ({ output, keys: rows }));
  const results = await withCompanions(run, touched, () => upsertRows(run.tx, own.map(upsertOf)));
  for (const [at, result] of results.entries()) await confirm(run, required(own[at], 'a batch'), result);
  return results.map(({ inserted, updated }) => ({ inserted, updated }));
}

interface Examined extends Ready {
  /** The rows that are missing or differ. Present only if the table had to be read before the write. */
  readonly before?: ReadonlyMap<number, Difference>;
  readonly accepted: readonly number[];
}

async function examine(tx: Transaction, batch: Ready): Promise<Examined> {
  const { output } = batch;
  if (!mayTurnOutOtherwise(output.layout) && output.layout.generated.length === 0)
    return { ...batch, accepted: [] };
  const before = await lookBefore(tx, output, batch);
  return { ...batch, before, accepted: await findAccepted(tx, output, batch, before) };
}

const isAbsent = ({ before }: Examined, at: number): boolean => before?.get(at)?.columns === null;

/** Values are generated only for the rows that are missing. */
function upsertOf(batch: Examined): Upsert {
  const {
    output: { layout },
    rows,
    identity,
    accepted,
    reserved: { columns = [], cells = [] } = {},
  } = batch;
  const generated = layout.generated.filter(({ column }) => !columns.includes(column));
  const reserved = [...columns, ...generated.map(({ column }) => column)];
  const extend = (row: Cells, at: number): Cells => [
    ...row,
    ...(cells[at] ?? []),
    ...generated.map(({ make }) => (isAbsent(batch, at) ? make() : null)),
  ];
  return { layout, rows: reserved.length > 0 ? rows.map(extend) : rows, ...identity, accepted, reserved };
}

async function confirm(run: Run, batch: Examined, result: Upserted): Promise<void> {
  const {
    output,
    items,
    entries,
    before,
    accepted,
    identity: { newcomers },
  } = batch;
  reject(items, result.absent, (at) => ({
    problem: ownerMissing(output),
    wait: { table: output.label, name: entries[at]?.normalisedKey ?? null },
  }));
  reject(items, result.occupied, () => ({ problem: notAdopted(output) }));
  const absent = entries.filter((_, at) => isAbsent(batch, at));
  if (before && result.inserted > absent.length)
    throw new TwinsyncError(
      'TARGET_BUSY',
      `A row of ${output.label} was deleted while it was written.`,
      'It is tried again.',
    );
  // A count that falls short proves nothing yet: a trigger may have put the row in a table that inherits this one.
  const isCounted = result.done === result.inserted + result.updated;
  if (!isCounted || mayTurnOutOtherwise(output.layout)) {
    const untouched = new Set(accepted);
    const places = [...(before ?? entries).keys()].filter((at) => !untouched.has(at));
    await lookAfter(run.tx, output, batch, { places, before: before ?? new Map(), isCounted });
  }
  // A parallel range may have committed an entry for one of these keys since `identify` looked them up.
  if (newcomers.length > result.inserted) {
    const holders = await findHolders(
      run.tx,
      competitors(output),
      newcomers.map(({ normalisedKey }) => normalisedKey),
    );
    if (holders.length !== newcomers.length)
      throw new TwinsyncError(
        'TARGET_BUSY',
        `Two workers wrote the same key of ${output.label}.`,
        'It is tried again.',
      );
  }
  // If the application moved a row out of the key's partial index, a new row replaces it, and its children must follow.
  const places = new Set(newcomers.map(({ at }) => at));
  const replacing = output.layout.key[0]?.scope
    ? entries.filter((_, at) => isAbsent(batch, at) && !places.has(at))
    : [];
  await noteRematched(
    run.tx,
    output,
    [...result.rematched.flatMap((at) => entries[at] ?? []), ...replacing].map(({ targetKey }) => targetKey),
  );
  // An unexpected insert restores a row that somebody had deleted, so its column writers must fill it again too.
  const arrived = result.inserted > 0 && result.inserted !== newcomers.length ? entries : newcomers;
  if (newcomers.length + result.inserted + result.updated > 0) await announce(run, output, batch, arrived);
}

/** Wakes the rows that wait for these, and has the column writers fill their columns in the rows that `arrived`. */
export async function announce(
  run: Run,
  output: OutputPlan,
  { rows, entries }: Rows,
  arrived: Rows['entries'],
): Promise<void> {
  await run.setAside.wake(output, () =>
    entries.flatMap(({ sourceKey }, at) => namesOf(output, sourceKey, rows[at] ?? [])),
  );
  if (output.columnWriters.length > 0)
    await rereadHolders(
      run.tx,
      output.columnWriters,
      arrived.map(({ normalisedKey }) => normalisedKey),
    );
}

/** For the mirror of a symmetric link, returns the keys that the main output also has. The mirror skips those rows. */
export async function yieldedKeys(
  tx: Transaction,
  output: OutputPlan,
  normalisedKeys: readonly string[],
): Promise<Set<string>> {
  const main = output.coOwners.find(({ spec }) => spec.name === output.spec.yieldsTo);
  const holders =
    main?.id && normalisedKeys.length > 0 ? await findHolders(tx, [main.id], normalisedKeys) : [];
  return new Set(holders.map(({ normalisedKey }) => normalisedKey));
}

async function withoutYielded(tx: Transaction, batch: Ready): Promise<Ready> {
  if (!batch.output.spec.yieldsTo) return batch;
  const yielded = await yieldedKeys(
    tx,
    batch.output,
    batch.entries.map(({ normalisedKey }) => normalisedKey),
  );
  const kept = batch.entries.flatMap(({ normalisedKey }, at) => (yielded.has(normalisedKey) ? [] : at));
  const pick = <Member>(list: readonly Member[]): Member[] => kept.map((at) => list[at] as Member);
  const strangers = batch.identity.strangers.map((at) => kept.indexOf(at)).filter((at) => at >= 0);
  return {
    ...batch,
    items: pick(batch.items),
    rows: pick(batch.rows),
    entries: pick(batch.entries),
    identity: { ...batch.identity, strangers },
  };
}

const ownerMissing = ({ spec, label }: OutputPlan): Problem => ({
  code: 'PARENT_MISSING',
  message: `${spec.name} fills columns of a row that ${label} does not have.`,
  remedy: 'It is written when that row arrives.',
});

export const notAdopted = ({ label }: OutputPlan): Problem => ({
  code: 'KEY_TAKEN',
  message: `${label} has a row with that key which twinsync did not write.`,
  remedy:
    'Give that row another key, or key the twin by a column that the target does not generate. To overwrite such rows, set adopt: true.',
});
