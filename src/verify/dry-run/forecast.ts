import type { Problem } from '../../common/errors.js';
import type { TwinPlan } from '../../plan/types.js';
import type { Warning } from '../../source/types.js';
import { labelOf } from '../../target/sql.js';
import type { Mismatch } from '../compare-output.js';
import type { Verdict } from '../compare.js';
import { type NamedKey, namedKey, sourceKeyOf } from '../findings.js';

export interface SampleChange {
  readonly action: 'insert' | 'update' | 'delete' | 'park';
  readonly table: string;
  /** In the target; null where it is not known yet. */
  readonly key: NamedKey | null;
  readonly sourceKey: NamedKey;
  /** What would be written, as text, with long values cut short. An id that does not exist yet is left out. */
  readonly values: Readonly<Record<string, string | null>>;
  /** By field: the row of another table that a reference or a lookup leads to, and whether it is there already. */
  readonly references?: Readonly<Record<string, SampleReference>>;
  /** Why it would be parked. */
  readonly reason?: string;
}

export interface SampleReference {
  readonly table: string;
  /** What it is looked for by. */
  readonly match: readonly string[];
  readonly exists: boolean;
}

/** A row that twinsync did not write, and would take over. */
export interface SampleAdoption {
  readonly table: string;
  readonly key: NamedKey;
  /** The columns that would get other values. */
  readonly overwritten: readonly string[];
}

const SAMPLES = 3;
const LONGEST_VALUE = 80;

/** What a sync would do for one twin. */
export class Forecast {
  readonly counts = { insert: 0, update: 0, delete: 0, park: 0 };
  /** How many rows twinsync did not write and would adopt, and how many of those would get other values. */
  adopted = 0;
  overwritten = 0;
  readonly adoptions: SampleAdoption[] = [];
  problem: Problem | undefined;
  /** How many rows would be removed, by output. */
  readonly deletes = new Map<Mismatch['output'], number>();
  private samples: { readonly of?: Mismatch; readonly change: SampleChange }[] = [];

  constructor(readonly twin: TwinPlan) {}

  get changes(): SampleChange[] {
    return this.samples.map(({ change }) => change);
  }

  get adoptionWarnings(): Warning[] {
    if (this.adopted === 0) return [];
    const message = `Rows that twinsync did not write have the keys of source rows: ${this.adopted} would be adopted, and ${this.overwritten} of them overwritten.`;
    return [
      { message, remedy: 'If they are other records, key the twin by something else, or set adopt: false.' },
    ];
  }

  adopt(rows: readonly Mismatch[]): void {
    this.adopted += rows.length;
    for (const { output, cells, columns } of rows.slice(0, SAMPLES - this.adoptions.length))
      this.adoptions.push({
        table: output.label,
        key: namedKey(output.layout.key, cells),
        overwritten: columns,
      });
    this.overwritten += rows.filter(({ kind }) => kind === 'different').length;
  }

  count(action: Exclude<SampleChange['action'], 'park'>, verdict: Verdict, mismatch: Mismatch): void {
    const { output, cells, normalisedKey, share } = mismatch;
    if (!share) this.deletes.set(output, (this.deletes.get(output) ?? 0) + 1);
    if (this.counts[action]++ >= SAMPLES) return;
    const key = normalisedKey === null ? null : namedKey(output.layout.key, cells);
    const change = {
      action,
      table: output.label,
      key,
      sourceKey: sourceKeyOf(this.twin, verdict),
      values: valuesOf(mismatch),
      ...referencesOf(mismatch),
    };
    this.samples.push({ of: mismatch, change });
  }

  /** Takes back the count and sample of a delete, because another source row would take the row over. */
  spare(output: Mismatch['output'], normalisedKey: string): void {
    this.counts[output.layout.ownsRows ? 'delete' : 'update']--;
    this.deletes.set(output, (this.deletes.get(output) ?? 0) - 1);
    this.samples = this.samples.filter(
      ({ of }) => !(of?.output === output && of.normalisedKey === normalisedKey && !of.share),
    );
  }

  park(verdict: Verdict, reason: string): void {
    if (this.counts.park++ >= SAMPLES) return;
    const table = (verdict.mismatches[0]?.output ?? this.twin.outputs[0])?.label ?? '';
    const sourceKey = sourceKeyOf(this.twin, verdict);
    this.samples.push({ change: { action: 'park', table, key: null, sourceKey, values: {}, reason } });
  }
}

function referencesOf({
  output,
  kind,
  columns,
  share,
  unresolved,
}: Mismatch): Pick<SampleChange, 'references'> {
  const texts = (item: unknown): string[] =>
    Array.isArray(item)
      ? item.flatMap(texts)
      : [Buffer.isBuffer(item) ? item.toString('hex') : String(item).slice(0, LONGEST_VALUE)];
  const entries = output.references.flatMap((reference, place) => {
    const match = share?.matches[place];
    const isWritten =
      kind === 'missing' ||
      reference.at.some((at) => columns.includes(output.layout.columns[at]?.name ?? ''));
    if (!match || !isWritten) return [];
    const leadsTo = {
      table: labelOf(reference.finder.table),
      match: texts(match),
      exists: !unresolved.includes(reference),
    };
    return [[reference.label.slice(output.spec.name.length + 1), leadsTo] as const];
  });
  return entries.length > 0 ? { references: Object.fromEntries(entries) } : {};
}

function valuesOf({
  output: { layout },
  kind,
  cells,
  columns,
  share,
  unresolved,
}: Mismatch): SampleChange['values'] {
  const unknown = unresolved.flatMap(({ at }) => at);
  const entries = layout.columns.flatMap(({ name }, at) => {
    if (!share || unknown.includes(at) || (kind !== 'missing' && !columns.includes(name))) return [];
    const cell = cells[at] ?? null;
    return [
      [
        name,
        cell && cell.length > LONGEST_VALUE ? `${cell.slice(0, LONGEST_VALUE).toWellFormed()}…` : cell,
      ] as const,
    ];
  });
  return Object.fromEntries(entries);
}
