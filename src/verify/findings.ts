import { keyText, shownKey } from '../source/keys.js';
import { unpackKey } from '../state/keys.js';
import type { Cells } from '../target/sql.js';
import type { OutputPlan, TwinPlan } from '../plan/types.js';
import type { Verdict } from './compare.js';

/** Key values as text, by column. */
export type NamedKey = Readonly<Record<string, string | null>>;

export interface Difference {
  readonly kind: 'missing' | 'extra' | 'different' | 'parked';
  readonly table: string;
  /** In the target. Null in a table with no key, and for a row that cannot be mapped. */
  readonly key: NamedKey | null;
  /** Null for a row that never had a source row. */
  readonly sourceKey: NamedKey | null;
  /** The target columns that differ. */
  readonly columns: readonly string[];
  /** Where the kind and the columns do not say it all. */
  readonly reason?: string;
}

/** At most this many differences of each kind are listed for a twin. All are counted. */
const LISTED = 50;
/** The most keys that one list keeps for a repair. If a list of source keys fills up, the repair resyncs the twin. */
export const MOST_KEPT = 200_000;

export function namedKey(names: readonly { readonly name: string }[], cells: Cells): NamedKey {
  return Object.fromEntries(names.map(({ name }, at) => [name, cells[at] ?? null]));
}

export function sourceKeyOf({ selection }: TwinPlan, { key, row }: Pick<Verdict, 'key' | 'row'>): NamedKey {
  return namedKey(selection.key, shownKey(row ? keyText(selection, row) : unpackKey(key)));
}

export interface Mending {
  /** Source keys to read again. */
  readonly keys: string[];
  /** Source keys whose entries name another row than the one that is theirs. */
  readonly wrongEntries: string[];
  /** The target keys of rows that no twin wrote. */
  readonly planted: Cells[];
  readonly versions: Cells[];
  readonly pairs: Cells[];
  /** How many rows a repair would remove, including any beyond `MOST_KEPT`. */
  extra: number;
}

/** What the verification of one twin has found. */
export class Findings {
  read = 0;
  /** Rows that differed, and were changing in the source. */
  changing = 0;
  readonly counts = { missing: 0, extra: 0, different: 0, parked: 0 };
  readonly differences: Difference[] = [];
  readonly mendings = new Map<OutputPlan, Mending>();

  constructor(readonly twin: TwinPlan) {}

  get damaged(): number {
    return this.counts.missing + this.counts.extra + this.counts.different;
  }

  add(difference: Difference, rows = 1): void {
    if (rows <= 0) return;
    if (this.counts[difference.kind] < LISTED) this.differences.push(difference);
    this.counts[difference.kind] += rows;
  }

  mendingOf(output: OutputPlan): Mending {
    const mending = this.mendings.get(output) ?? {
      keys: [],
      wrongEntries: [],
      planted: [],
      versions: [],
      pairs: [],
      extra: 0,
    };
    this.mendings.set(output, mending);
    return mending;
  }

  addParked(verdict: Verdict, reason: string): void {
    const [first] = verdict.mismatches;
    this.add({
      kind: 'parked',
      table: (first?.output ?? this.twin.outputs[0])?.label ?? '',
      key: first?.normalisedKey == null ? null : namedKey(first.output.layout.key, first.cells),
      sourceKey: sourceKeyOf(this.twin, verdict),
      columns: first?.columns ?? [],
      reason,
    });
  }

  addVerdict(verdict: Verdict): void {
    const { refusal, mismatches } = verdict;
    const sourceKey = sourceKeyOf(this.twin, verdict);
    const [main] = this.twin.outputs;
    if (refusal && main) {
      const kind = verdict.wasWritten ? 'different' : 'missing';
      this.add({ kind, table: main.label, key: null, sourceKey, columns: [], reason: refusal.message });
      keep(this.mendingOf(main).keys, verdict.key);
    }
    const isRight = (output: OutputPlan): boolean =>
      mismatches.some((one) => one.output === output && one.kind === 'misrecorded' && one.share);
    for (const {
      output,
      kind,
      cells,
      normalisedKey,
      columns,
      share,
      unresolved,
      oldNormalisedKey,
    } of mismatches) {
      // The row that a wrong entry names may belong to another record, so it is not reported as extra.
      if (
        !share &&
        (isRight(output) ||
          (kind === 'misrecorded' && mismatches.some((one) => one.output === output && one.share)))
      )
        continue;
      const mending = this.mendingOf(output);
      keep(mending.keys, verdict.key);
      if (kind === 'extra') mending.extra++;
      if (kind === 'misrecorded' && oldNormalisedKey != null) keep(mending.wrongEntries, verdict.key);
      const reason =
        kind === 'misrecorded'
          ? misrecording(share !== undefined, oldNormalisedKey)
          : unresolved[0] && `${unresolved[0].label} finds no row.`;
      this.add({
        kind: kind === 'misrecorded' ? 'different' : kind,
        table: output.label,
        key: normalisedKey === null ? null : namedKey(output.layout.key, cells),
        sourceKey,
        columns,
        ...(reason && { reason }),
      });
    }
  }
}

export function keep<Item>(list: Item[], item: Item): void {
  if (list.length < MOST_KEPT) list.push(item);
}

function misrecording(isInSource: boolean, oldNormalisedKey: string | null | undefined): string {
  if (!isInSource) return 'The row is gone from both sides, but the key map still has it.';
  return `The values agree, but the key map ${oldNormalisedKey == null ? 'lacks the row' : 'names another row'}.`;
}
