import { namesOf } from '../../plan/row-names.js';
import type { OutputPlan, TwinPlan } from '../../plan/types.js';
import type { Wait } from '../../state/parked.js';
import type { Choice } from '../../state/worklist.js';
import type { TargetColumn } from '../../target/catalog.js';
import { reserveValues } from '../../target/rows.js';
import { type Cell, type Cells, labelOf } from '../../target/sql.js';
import { knownCells } from '../apply/keep.js';
import { type Item, mapRows, Rejection } from '../apply/map.js';
import { type Ready, upsert } from '../apply/upsert.js';
import { prepare } from '../apply/write.js';
import type { Run } from '../run.js';
import { Tally } from '../tally.js';
import type { Finishing, Pass } from './together.js';

/** A row's share of one output, with the names and cells by which references will find it once it is inserted. */
interface Planned {
  readonly id: number;
  readonly item: Item;
  readonly names: readonly string[];
  readonly reserved: Cells;
  readonly cells: ReadonlyMap<string, Cell>;
}

interface Share {
  readonly twin: TwinPlan;
  readonly output: OutputPlan;
  /** Unmapped columns that references store, such as a serial id. Their values are reserved before the insert. */
  readonly reserved: readonly TargetColumn[];
  readonly rows: readonly Planned[];
}

/**
 * Writes rows that refer to each other through columns that allow no NULL. Postgres checks a foreign key at the end of
 * a statement, so one statement for all their tables satisfies even those that cannot be deferred.
 */
export async function insertAtOnce({ run, twins, modeOf }: Finishing, choice: Choice): Promise<Pass> {
  const listed = new Map<TwinPlan, { id: number; item: Item }[]>();
  for await (const [twin, page] of run.setAside.listed(twins, choice)) {
    const { items } = mapRows(
      twin,
      page.map(({ row }) => row),
      Infinity,
    );
    const ids = new Map(page.map(({ key, id }) => [key, id]));
    listed.set(twin, [
      ...(listed.get(twin) ?? []),
      ...items.map((item) => ({ id: ids.get(item.key) ?? 0, item })),
    ]);
  }
  const shares: Share[] = [];
  for (const [twin, rows] of listed)
    for (const output of twin.outputs) shares.push(await planShare(run, twins, twin, output, rows));

  for (const failed = new Set<number>(); ;) {
    const left = shares
      .map((share) => ({ ...share, rows: share.rows.filter(({ id }) => !failed.has(id)) }))
      .filter(({ rows }) => rows.length > 0);
    const tally = new Tally();
    if (left.length === 0) return { tally, failed };
    try {
      const counts = await run.tx.attempt(() => write(run, left, modeOf));
      left.forEach(({ twin }, at) => tally.add(twin, counts[at] ?? {}));
      return { tally, failed };
    } catch (error) {
      if (!(error instanceof Rejection)) throw error;
      const rejected = new Set(error.failed.map(({ row }) => row));
      for (const { id, item } of left.flatMap(({ rows }) => rows)) if (rejected.has(item.row)) failed.add(id);
    }
  }
}

async function planShare(
  run: Run,
  twins: readonly TwinPlan[],
  twin: TwinPlan,
  output: OutputPlan,
  all: readonly { id: number; item: Item }[],
): Promise<Share> {
  const { table, columns } = output.layout;
  const own = all.filter(({ item }) => item.shares[twin.outputs.indexOf(output)]);
  const finders = twins.flatMap(({ outputs }) =>
    outputs.flatMap(({ references }) => references.map(({ finder }) => finder)),
  );
  const stored = finders.flatMap((finder) => (labelOf(finder.table) === output.label ? finder.returns : []));
  const isIn = (list: readonly TargetColumn[], { name }: TargetColumn): boolean =>
    list.some((one) => one.name === name);
  const reserved = table.columns.filter(
    (column) => output.layout.ownsRows && isIn(stored, column) && !isIn(columns, column),
  );
  const values: Cells[] = [];
  for (const column of reserved) {
    const generated = output.layout.generated.find((one) => one.column === column);
    values.push(generated ? own.map(generated.make) : await reserveValues(run.tx, table, column, own.length));
  }
  const known = await knownCells(
    run,
    output,
    own.map(({ item }) => item.row),
  );
  const rows = own.map(({ id, item }, at): Planned => {
    const [mapped, drawn] = [known[at] ?? [], values.map((list) => list[at] ?? null)];
    const cells = [...mapped, ...drawn];
    return {
      id,
      item,
      names: namesOf(output, item.key, mapped),
      reserved: drawn,
      cells: new Map([...columns, ...reserved].map(({ name }, place) => [name, cells[place] ?? null])),
    };
  });
  return { twin, output, reserved, rows };
}

async function write(
  run: Run,
  shares: readonly Share[],
  modeOf: Finishing['modeOf'],
): ReturnType<typeof upsert> {
  const coming = new Map(
    shares.flatMap(({ output, rows }) =>
      rows.flatMap(({ names, cells }) => names.map((name) => [`${output.label} ${name}`, cells])),
    ),
  );
  const promised = ({ table, name }: Wait): Planned['cells'] | undefined =>
    coming.get(`${table} ${name ?? ''}`);
  const batches: Ready[] = [];
  for (const { twin, output, rows, reserved } of shares) {
    const ready = await prepare(
      run,
      twin,
      output,
      rows.map(({ item }) => item),
      { ...modeOf(twin), promised },
    );
    batches.push({ ...ready, reserved: { columns: reserved, cells: rows.map((row) => row.reserved) } });
  }
  return upsert(run, batches);
}
