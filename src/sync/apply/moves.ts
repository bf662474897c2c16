import { TwinsyncError } from '../../common/errors.js';
import type { OutputPlan } from '../../plan/types.js';
import { findHolders, followRows } from '../../state/key-map.js';
import { packKey, unpackKey } from '../../state/keys.js';
import { findChildren, type Link, noteRematched } from '../../state/links.js';
import { findPendingDeletes, type RowKey } from '../../state/pending-deletes.js';
import { rereadHolders } from '../../state/rereads.js';
import { brokenForeignKey, skippedWrite } from '../../target/errors.js';
import { findRows } from '../../target/find.js';
import { changeRows, setting } from '../../target/rows.js';
import { type Cells, labelOf } from '../../target/sql.js';
import type { Run } from '../run.js';
import { withCompanions } from './companions.js';

/** New values by column, for the rows of one table by their present packed keys. */
type Edits = Map<string, Map<string, string>>;

/** The edits by table. One output stands for all the outputs that own rows in that table. */
type Plan = Map<string, { readonly output: OutputPlan; readonly edits: Edits }>;

/**
 * Gives rows another key, so that they keep their ids and the application's columns. Synced rows that store that key
 * follow in the same statement, which satisfies their foreign keys. Gives the entries whose rows were moved: one stays
 * where it is if it is missing, or if another row has the new key.
 */
export async function moveRows<Entry extends RowKey>(
  run: Run,
  output: OutputPlan,
  wanted: readonly { readonly entry: Entry; readonly row: RowKey }[],
): Promise<Entry[]> {
  if (wanted.length === 0) return [];
  const { table, key } = output.layout;
  const find = (rows: readonly RowKey[]): Promise<Cells[][]> =>
    findRows(
      run.tx,
      { table, by: key, returns: key },
      rows.map(({ targetKey }) => unpackKey(targetKey)),
    );
  const [origins, destinations] = [
    await find(wanted.map(({ row }) => row)),
    await find(wanted.map(({ entry }) => entry)),
  ];
  const moves = wanted.filter((_, at) => {
    const [[origin], [destination]] = [origins[at] ?? [], destinations[at] ?? []];
    return origin && (!destination || JSON.stringify(origin) === JSON.stringify(destination));
  });
  if (moves.length === 0) return [];

  const edits: Edits = new Map();
  for (const { entry, row } of moves) {
    const [from, to] = [unpackKey(row.targetKey), unpackKey(entry.targetKey)];
    edits.set(
      row.targetKey,
      new Map(key.flatMap(({ name }, at) => (from[at] === to[at] ? [] : [[name, to[at] ?? '']]))),
    );
  }
  const plan: Plan = new Map();
  await addWithFollowers(run, plan, output, edits);
  await carryOut(run, plan).catch((error: unknown) => {
    throw explained(error, output);
  });
  for (const { output: moved, edits: own } of plan.values()) {
    // The caller records the new keys of the rows that it asked for.
    await updateState(run, moved, own, moved === output ? new Set(edits.keys()) : new Set());
  }
  return moves.map(({ entry }) => entry);
}

async function addWithFollowers(run: Run, plan: Plan, output: OutputPlan, edits: Edits): Promise<void> {
  const known = plan.get(output.label) ?? { output, edits: new Map<string, Map<string, string>>() };
  plan.set(output.label, known);
  const fresh = [...edits].filter(([key, values]) =>
    [...values.keys()].some((name) => !known.edits.get(key)?.has(name)),
  );
  for (const [key, values] of fresh)
    known.edits.set(key, new Map([...(known.edits.get(key) ?? []), ...values]));

  for (const link of output.links) {
    const parents = new Map(
      fresh.filter(([, values]) => link.parentColumns.some((name) => values.has(name))),
    );
    const children = parents.size > 0 ? await findChildren(run.tx, output, link, [...parents.keys()]) : [];
    if (children.length === 0) continue;
    const owner = ownerOf(run, link, output);
    const isSynced = await syncedAmong(
      run,
      owner,
      children.map(({ key }) => key),
    );
    const following: Edits = new Map();
    for (const { parent, key } of children.filter((child) => isSynced(child.key))) {
      const values = link.columns.flatMap((name, at) => {
        const value = parents.get(parent)?.get(link.parentColumns[at] ?? '');
        return value === undefined ? [] : [[name, value] as const];
      });
      following.set(packKey(key as string[]), new Map(values));
    }
    if (following.size > 0) await addWithFollowers(run, plan, owner, following);
  }
}

function ownerOf({ outputs }: Run, { child }: Link, parent: OutputPlan): OutputPlan {
  const table = labelOf(child.layout.table);
  const owner =
    [...outputs.values()].find(({ label, layout }) => label === table && layout.ownsRows) ??
    outputs.get(child.id);
  if (owner) return owner;
  throw new TwinsyncError(
    'STILL_REFERENCED',
    `The row cannot take its new key in ${parent.label}: rows of ${table} store the old one, and their twin has stopped.`,
    'Mend that twin.',
  );
}

/**
 * Returns a test for whether a key is a synced row's. A move never updates the application's own rows, which are left
 * to their foreign keys.
 */
async function syncedAmong(
  { tx }: Run,
  output: OutputPlan,
  keys: readonly Cells[],
): Promise<(key: Cells) => boolean> {
  const [owners, normalised] = [output.coOwners.map(({ id }) => id), keys.map(output.normalise)];
  const pending = await findPendingDeletes(tx, owners, normalised);
  const rows = [
    ...(await findHolders(tx, owners, normalised)),
    ...pending.filter(({ sourceKey }) => sourceKey !== null),
  ];
  const synced = new Set(rows.map(({ normalisedKey }) => normalisedKey));
  return (key) => !key.includes(null) && synced.has(output.normalise(key));
}

function keysOf({ layout }: OutputPlan, edits: Edits): { packed: string; from: string[]; to: string[] }[] {
  return [...edits].map(([packed, values]) => {
    const from = unpackKey(packed);
    return { packed, from, to: layout.key.map(({ name }, at) => values.get(name) ?? from[at] ?? '') };
  });
}

async function carryOut(run: Run, plan: Plan): Promise<void> {
  const tables = [...plan.values()].map(({ output, edits }) => {
    const names = new Set([...edits.values()].flatMap((values) => [...values.keys()]));
    const columns = output.layout.table.columns.filter(({ name }) => names.has(name));
    const rows = [...edits].map(([key, values]) => [
      ...unpackKey(key),
      ...columns.map(({ name }) => values.get(name) ?? null),
    ]);
    const keys = keysOf(output, edits).flatMap(({ from, to }) => [from, to]);
    return { output, keys, change: setting(output.layout, columns, rows) };
  });
  const counts = await withCompanions(run, tables, () =>
    changeRows(
      run.tx,
      tables.map(({ change }) => change),
    ),
  );
  const short = tables.find(({ change }, at) => (counts[at] ?? 0) < change.rows.length);
  if (short) throw skippedWrite(short.output.label);
}

async function updateState(
  { tx }: Run,
  output: OutputPlan,
  edits: Edits,
  asked: ReadonlySet<string>,
): Promise<void> {
  const rows = keysOf(output, edits)
    .filter(({ from, to }) => packKey(from) !== packKey(to))
    .map(({ packed, from, to }) => ({
      packed,
      from: output.normalise(from),
      targetKey: packKey(to),
      normalisedKey: output.normalise(to),
    }));
  const followers = rows.filter(({ packed }) => !asked.has(packed));
  if (followers.length > 0)
    await followRows(
      tx,
      output.coOwners.map(({ id }) => id),
      followers,
    );
  if (rows.length > 0 && output.columnWriters.length > 0) {
    await followRows(tx, output.columnWriters, rows);
    await rereadHolders(
      tx,
      output.columnWriters,
      rows.map(({ normalisedKey }) => normalisedKey),
    );
  }
  // The children's source rows may still name the old key, and must then be pointed at another parent.
  await noteRematched(
    tx,
    output,
    rows.map(({ targetKey }) => targetKey),
  );
}

function explained(error: unknown, { label }: OutputPlan): unknown {
  const key = brokenForeignKey(error);
  if (!key) return error;
  return new TwinsyncError(
    'STILL_REFERENCED',
    `The row cannot take its new key in ${label}: the foreign key "${key.name}" of ${key.table} forbids it.`,
    'Make that foreign key ON UPDATE CASCADE, or have it point at an id that never changes.',
    { cause: error },
  );
}
