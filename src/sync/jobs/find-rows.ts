import type { SourceRow } from '../../common/values.js';
import { fieldOf } from '../../plan/fields.js';
import type { OutputPlan, Reference, TwinPlan } from '../../plan/types.js';
import { findColumn } from '../../source/names.js';
import { keyText } from '../../source/keys.js';
import type { KeyText } from '../../source/types.js';
import { findHolders } from '../../state/key-map.js';
import { isReadable, unpackKey } from '../../state/keys.js';
import { Miss, resolveMatches } from '../apply/resolve.js';
import { mapRows } from '../apply/map.js';
import type { Run } from '../run.js';

// Single source rows, found without a feed or a scan.

export function readByKeys({ source, selection }: TwinPlan, keys: readonly KeyText[]): Promise<SourceRow[]> {
  return source.withSession(async (session) => {
    const rows: SourceRow[] = [];
    for await (const batch of session.readKeys(selection, keys)) rows.push(...batch);
    return rows;
  }, selection);
}

/** The rows that have these values in some source columns. */
async function readByColumns(
  twin: TwinPlan,
  names: readonly string[],
  values: KeyText,
): Promise<SourceRow[]> {
  const { selection } = twin;
  const key = names.map((name) => findColumn(selection.relation, name, true));
  const others = [...selection.key, ...selection.others];
  const rows = await readByKeys({ ...twin, selection: { ...selection, key, others } }, [values]);
  return rows.map((row) => row.slice(key.length));
}

export interface Sought {
  readonly rows: readonly SourceRow[];
  /** Source keys that the record had, and that the source no longer has. */
  readonly gone: readonly string[];
}

export async function findBySourceKey(twin: TwinPlan, key: KeyText): Promise<Sought> {
  const rows = await readByKeys(twin, [key]);
  return { rows, gone: rows.length > 0 ? [] : [twin.keyOf(key)] };
}

/**
 * Finds a record by the twin's key: through the key map if it has been synced, and in the source if the key's fields
 * are unchanged source columns. Returns undefined if neither is possible.
 */
export async function findByKey(
  { tx }: Run,
  twin: TwinPlan,
  main: OutputPlan,
  key: KeyText,
): Promise<Sought | undefined> {
  const holders = await findHolders(
    tx,
    twin.outputs.filter(({ spec }) => spec.key.join() === main.spec.key.join()).map(({ id }) => id),
    [main.normalise(key)],
  );
  const known = holders.map(({ sourceKey }) => sourceKey).filter(isReadable);
  const fields = main.layout.key.map(({ name }) => fieldOf(main.spec.fields, name));
  const columns = fields.flatMap((field, at) =>
    field?.is === 'value' && field.verbatim ? { name: field.reads[0] ?? '', at } : [],
  );
  const isSearchable =
    columns.length > 0 &&
    fields.every((field) => field?.is === 'value' && (field.verbatim ?? field.reads.length === 0));
  if (known.length === 0 && !isSearchable) return undefined;

  const searched = isSearchable
    ? await readByColumns(
        twin,
        columns.map(({ name }) => name),
        columns.map(({ at }) => key[at] ?? ''),
      )
    : [];
  const rows = new Map(
    [...(await readByKeys(twin, known.map(unpackKey))), ...searched].map((row) => [twin.keyOf(row), row]),
  );
  return { rows: [...rows.values()], gone: known.filter((sourceKey) => !rows.has(sourceKey)) };
}

/** For each reference of these rows that finds nothing in the target, the source rows of its parent. */
export async function* findMissingParents(
  run: Run,
  twin: TwinPlan,
  rows: readonly SourceRow[],
): AsyncGenerator<[TwinPlan, SourceRow[]]> {
  for (const { row, shares } of mapRows(twin, rows, run.tuning.maxRowBytes).items)
    for (const [at, output] of twin.outputs.entries())
      for (const [place, reference] of output.references.entries()) {
        const match = shares[at]?.matches[place] ?? null;
        const parent = run.twins.find(({ outputs }) =>
          outputs.some(({ spec }) => spec.name === reference.parent),
        );
        if (!match || !parent) continue;
        const [found] = await resolveMatches(run.tx, reference.finder, [match], false);
        if (found instanceof Miss) yield [parent, await readParent(twin, output, reference, row, parent)];
      }
}

function readParent(
  twin: TwinPlan,
  { spec }: OutputPlan,
  reference: Reference,
  row: SourceRow,
  parent: TwinPlan,
): Promise<SourceRow[]> {
  const field = spec.fields.find(({ name }) => `${spec.name}.${name}` === reference.label);
  const pairs = field?.is === 'ref' ? field.pairs : [];
  if (pairs.length === 0) return Promise.resolve([]);
  const { relation, key, others } = twin.selection;
  const match = reference.match(row) ?? [];
  // A part with no source column in the child has only its mapped value, which is the best guess at the parent's.
  const values = pairs.map(({ own }, at) =>
    own === undefined ? match[at] : row[[...key, ...others].indexOf(findColumn(relation, own, true))],
  );
  const columns = pairs.map(({ parents }) => findColumn(parent.selection.relation, parents, true));
  return readByColumns(
    parent,
    columns.map(({ name }) => name),
    keyText({ ...parent.selection, key: columns }, values as SourceRow),
  );
}
