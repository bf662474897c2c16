import { countParked } from '../state/survey.js';
import { hashRows, hashStoredRows } from '../target/compare.js';
import { mapRows, type Share } from '../sync/apply/map.js';
import type { OutputPlan, Reference } from '../plan/types.js';
import { resolveShares } from './compare-output.js';
import { ROUNDS } from './confirm.js';
import type { Findings } from './findings.js';
import { Balance } from './hashes.js';
import type { Patience } from './patience.js';
import { readingTarget, type Subject } from './subject.js';

/** How many copies of one row the source and the target each have. */
type Copies = [source: number, target: number];

export interface Totals {
  read: number;
  stored: number;
  /** Rows that the mapping refuses. */
  refused: number;
  /** Rows with a reference or a lookup that finds nothing: those that `willResolve`, and the others. */
  resolvable: number;
  unresolvable: number;
}

type WillResolve = (share: Share, references: readonly Reference[]) => boolean;

/** Gives the hash of every row of both sides to `visit`. */
function readBoth(
  subject: Subject,
  output: OutputPlan,
  visit: (hash: number, side: 0 | 1) => void,
  willResolve: WillResolve,
): Promise<Totals> {
  const { twin, pipeline } = subject;
  const { layout } = output;
  const totals = { read: 0, stored: 0, refused: 0, resolvable: 0, unresolvable: 0 };
  return readingTarget(subject, async (tx) => {
    for await (const batch of twin.source.readRange(twin.selection, { after: null, upTo: null })) {
      const { items, failed } = mapRows(twin, batch.rows(), pipeline.tuning.maxRowBytes);
      twin.takeRepairs();
      totals.read += batch.raw.count;
      totals.refused += failed.length;
      const shares = items.flatMap((item) => item.shares[twin.outputs.indexOf(output)] ?? []);
      const { rows, unresolvedAt } = await resolveShares(tx, subject, output, shares);
      const references = shares.map((_, at) => unresolvedAt(at));
      for (const [at, share] of shares.entries())
        if (references[at]?.length)
          totals[willResolve(share, references[at]) ? 'resolvable' : 'unresolvable']++;
      for (const hash of await hashRows(
        tx,
        layout,
        rows.filter((_, at) => !references[at]?.length),
      ))
        visit(hash, 0);
    }
    for await (const hashes of hashStoredRows(
      tx,
      layout,
      subject.stored(layout.table),
      pipeline.tuning.batchRows,
    )) {
      totals.stored += hashes.length;
      for (const hash of hashes) visit(hash, 1);
    }
    return totals;
  });
}

/** Returns the rows whose hash `wanted` accepts and whose number of copies differs between the two sides. */
async function unevenRows(
  subject: Subject,
  output: OutputPlan,
  wanted: (hash: number) => boolean,
): Promise<Map<number, Copies>> {
  const rows = new Map<number, Copies>();
  const count = (hash: number, side: 0 | 1): void => {
    if (!wanted(hash)) return;
    const copies = rows.get(hash) ?? [0, 0];
    copies[side]++;
    rows.set(hash, copies);
  };
  await readBoth(subject, output, count, () => false);
  return new Map([...rows].filter(([, [source, target]]) => source !== target));
}

/** Compares a table that has no key as a multiset. `sift` may take rows out of those that were found uneven. */
export async function compareKeyless(
  subject: Subject,
  output: OutputPlan,
  willResolve: WillResolve,
  sift?: (rows: Map<number, Copies>) => Promise<void>,
): Promise<Totals & { missing: number; extra: number }> {
  const balance = new Balance(subject.twin.selection.relation.estimatedRows);
  let hashed = 0;
  const weigh = (hash: number, side: 0 | 1): void => {
    balance.add(hash, side === 0 ? 1 : -1);
    if (side === 0) hashed++;
  };
  const totals = await readBoth(subject, output, weigh, willResolve);
  if (totals.stored === 0 && !sift) return { ...totals, missing: hashed, extra: 0 };
  let [missing, extra] = [0, 0];
  for (const isInSlice of balance.slices()) {
    const rows = await unevenRows(subject, output, isInSlice);
    await sift?.(rows);
    for (const [source, target] of rows.values()) {
      missing += Math.max(0, source - target);
      extra += Math.max(0, target - source);
    }
  }
  return { ...totals, missing, extra };
}

export async function verifyKeyless(subject: Subject, patience: Patience, findings: Findings): Promise<void> {
  const { twin, pipeline } = subject;
  const unwritable: Totals[] = [];
  for (const output of twin.outputs) {
    const sift = async (rows: Map<number, Copies>): Promise<void> => {
      for (
        let round = 0, hasWaited = true;
        rows.size > 0 && hasWaited && round < 2 * ROUNDS.scanned;
        round++
      ) {
        hasWaited = await patience.waitForDaemon(true);
        const again = await unevenRows(subject, output, (hash) => rows.has(hash));
        for (const [hash, [source]] of rows) {
          const now = again.get(hash);
          if (now?.[0] === source) rows.set(hash, now);
          else rows.delete(hash);
          if (now && now[0] !== source) findings.changing++;
        }
      }
    };
    const found = await compareKeyless(subject, output, () => false, sift);
    const where = { table: output.label, key: null, sourceKey: null, columns: [] };
    for (const kind of ['missing', 'extra'] as const)
      findings.add(
        { kind, ...where, reason: `The table has no key to name them by; they are ${found[kind]}.` },
        found[kind],
      );
    findings.read = found.read;
    unwritable.push(found);
  }
  const unwritten = unwritable.reduce(
    (sum, { unresolvable }) => sum + unresolvable,
    unwritable[0]?.refused ?? 0,
  );
  const unparked = async (): Promise<number> => unwritten - (await countParked(pipeline.target, twin.id));
  // Each scan parks such rows again, so once the daemon has finished one, they are all counted as parked.
  if ((await unparked()) <= 0 || (await patience.waitForDaemon(true))) return;
  const reason = 'The mapping refuses rows that are not parked, or finds no parent for them.';
  const table = twin.outputs[0]?.label ?? '';
  findings.add({ kind: 'missing', table, key: null, sourceKey: null, columns: [], reason }, await unparked());
}
