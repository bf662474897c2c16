import { findHolders, type Holder } from '../../state/key-map.js';
import { adopts } from '../../sync/apply/identity.js';
import { notAdopted } from '../../sync/apply/upsert.js';
import { isFirstCopy } from '../../sync/lifecycle/decide.js';
import type { Survey } from '../../sync/lifecycle/survey.js';
import { findFormerKeys, findParked } from '../../state/survey.js';
import { findRefused } from '../../target/compare.js';
import type { Transaction } from '../../target/transaction.js';
import { bisect } from '../../sync/apply/bisect.js';
import type { OutputPlan } from '../../plan/types.js';
import type { Mismatch } from '../compare-output.js';
import type { Verdict } from '../compare.js';
import type { Forecast } from './forecast.js';
import { type FutureRows, keyAs } from './future.js';
import { TextSet } from '../hashes.js';
import type { Subject } from '../subject.js';

/** Matches failures that only a real write can show. The dry run assumes that a row parked for one stays parked. */
const UNFORESEEABLE = /unique constraint|foreign key|trigger|policy|still refers/;

const areHalves = (a: OutputPlan, b: OutputPlan): boolean =>
  a.spec.yieldsTo === b.spec.name || b.spec.yieldsTo === a.spec.name;
const rowOf = (output: OutputPlan, normalisedKey: string | null): string =>
  `${output.spec.name} ${normalisedKey ?? ''}`;
const keyTaken = ({ label }: OutputPlan): string => `Another source row has the same key in ${label}.`;

/** A source row whose key belongs to another source row, which may yet give it up in the same run. */
interface Contest {
  readonly forecast: Forecast;
  readonly verdict: Verdict;
  readonly taken: readonly { readonly output: OutputPlan; readonly normalisedKey: string }[];
}

/** Turns verdicts into the writes of one group's run. */
export class Judge {
  /** The keys that the run would newly fill, by output. */
  private readonly arriving = new TextSet();
  /** The keys that the run would free, and those of them whose rows are counted as deleted. */
  private readonly freed = new TextSet();
  private readonly deletes = new TextSet();
  private readonly contests: Contest[] = [];

  constructor(
    private readonly plan: Survey,
    private readonly future: FutureRows,
    private readonly forecasts: readonly Forecast[],
  ) {}

  async judge(
    tx: Transaction,
    subject: Subject,
    forecast: Forecast,
    verdicts: readonly Verdict[],
  ): Promise<void> {
    const parked = await findParked(
      tx,
      subject.twin.id,
      verdicts.map(({ key }) => key),
    );
    const refused = new Map<string, string>();
    const holders = new Map<string, Holder[]>();
    for (const output of subject.twin.outputs) {
      const own = verdicts.flatMap(({ mismatches }) => mismatches.filter((one) => one.output === output));
      for (const [key, reason] of await refusals(tx, output, own)) refused.set(key, reason);
      const ids = output.coOwners.flatMap(({ id }) => (id === 0 ? [] : [id]));
      const normalisedKeys = [
        ...new Set(
          own.flatMap(({ normalisedKey, isNew, share }) => (isNew || !share ? (normalisedKey ?? []) : [])),
        ),
      ];
      for (const holder of ids.length > 0 && normalisedKeys.length > 0
        ? await findHolders(tx, ids, normalisedKeys)
        : [])
        holders.set(rowOf(output, holder.normalisedKey), [
          ...(holders.get(rowOf(output, holder.normalisedKey)) ?? []),
          holder,
        ]);
    }
    const othersAt = ({ output, normalisedKey, sourceKey }: Mismatch): OutputPlan[] =>
      (holders.get(rowOf(output, normalisedKey)) ?? [])
        .filter((holder) => holder.output !== output.id || holder.sourceKey !== sourceKey)
        .flatMap((holder) => output.coOwners.find(({ id }) => id === holder.output) ?? []);

    const ours = await formerlySynced(tx, this.plan, subject, verdicts);
    const strangersOf = ({ mismatches }: Verdict): Mismatch[] =>
      mismatches.filter(
        (one) =>
          one.output.layout.ownsRows &&
          one.meetsRow &&
          !holders.has(rowOf(one.output, one.normalisedKey)) &&
          !ours.has(rowOf(one.output, one.normalisedKey)),
      );
    const accepted = verdicts.filter((verdict) => {
      const strangers = strangersOf(verdict);
      const kept = strangers.find(
        ({ output, kind }) => kind === 'different' && !this.adopts(subject, output),
      );
      const stays = [parked.get(verdict.key)?.message ?? []]
        .flat()
        .find((message) => UNFORESEEABLE.test(message));
      const reason =
        verdict.refusal?.message ??
        refused.get(verdict.key) ??
        this.obstacleTo(verdict) ??
        stays ??
        (kept && notAdopted(kept.output).message);
      if (reason !== undefined) forecast.park(verdict, reason);
      else forecast.adopt(strangers);
      return reason === undefined && this.admit(forecast, verdict, othersAt);
    });
    for (const verdict of accepted) this.count(forecast, verdict, othersAt);
  }

  /** Once all rows are judged, it is known which of the contested rows come free. */
  finish(): void {
    for (const { forecast, verdict, taken } of this.contests) {
      const kept = taken.find(({ output, normalisedKey }) => !this.freed.has(rowOf(output, normalisedKey)));
      if (kept) {
        forecast.park(verdict, keyTaken(kept.output));
        continue;
      }
      for (const { output, normalisedKey } of taken.filter((one) =>
        this.deletes.has(rowOf(one.output, one.normalisedKey)),
      ))
        this.forecasts.find(({ twin }) => twin.outputs.includes(output))?.spare(output, normalisedKey);
      this.count(forecast, verdict, () => []);
    }
  }

  private adopts({ twin }: Subject, output: OutputPlan): boolean {
    const { scan } = this.plan.registry.twins.find(({ id }) => id === twin.id) ?? {};
    const isFirst = isFirstCopy(this.plan.decisions.get(twin.name), twin.name, output.spec.name);
    return adopts(twin, output, isFirst || scan?.firstCopy?.includes(output.spec.name) === true);
  }

  private obstacleTo({ mismatches }: Verdict): string | undefined {
    for (const { output, share, unresolved, kind, isNew } of mismatches) {
      if (!share) continue;
      const reference = this.future.stillMissing(output, share, unresolved);
      if (reference)
        return `${reference.label}: no row of ${reference.finder.table.schema}.${reference.finder.table.name} matches.`;
      const isComing = (by: OutputPlan): boolean => this.arriving.has(by.spec.name + keyAs(output, share));
      if (isNew && output.coOwners.some((coOwner) => !areHalves(coOwner, output) && isComing(coOwner)))
        return keyTaken(output);
      if (kind === 'missing' && !output.layout.ownsRows && !this.ownersOf(output).some(isComing))
        return `${output.spec.name} fills columns of a row that ${output.label} does not have.`;
    }
    return undefined;
  }

  private ownersOf(columnWriter: OutputPlan): OutputPlan[] {
    return this.forecasts.flatMap(({ twin }) =>
      twin.outputs.filter(({ label, layout }) => layout.ownsRows && label === columnWriter.label),
    );
  }

  /** Notes the keys that a row takes and frees. Returns false if another row has its key, leaving it to `finish`. */
  private admit(
    forecast: Forecast,
    verdict: Verdict,
    othersAt: (mismatch: Mismatch) => OutputPlan[],
  ): boolean {
    const taken = verdict.mismatches.flatMap((mismatch) => {
      const { output, share, normalisedKey, isNew, oldNormalisedKey } = mismatch;
      if (share) this.future.add(output, mismatch.sourceKey, share);
      if (share && (isNew || mismatch.kind === 'missing'))
        this.arriving.add(output.spec.name + keyAs(output, share));
      if (oldNormalisedKey != null && oldNormalisedKey !== normalisedKey)
        this.freed.add(rowOf(output, oldNormalisedKey));
      const coOwners = share && isNew ? othersAt(mismatch).filter((other) => !areHalves(other, output)) : [];
      return coOwners.map((coOwner) => ({ output: coOwner, normalisedKey: normalisedKey ?? '' }));
    });
    if (taken.length > 0) this.contests.push({ forecast, verdict, taken });
    return taken.length === 0;
  }

  private count(forecast: Forecast, verdict: Verdict, othersAt: (mismatch: Mismatch) => OutputPlan[]): void {
    for (const mismatch of verdict.mismatches) {
      const { output, kind, share, normalisedKey, cells } = mismatch;
      const { ownsRows, key } = output.layout;
      if (!share) {
        this.freed.add(rowOf(output, normalisedKey));
        const isShared = othersAt(mismatch).some(
          (other) => other !== output && !this.freed.has(rowOf(other, normalisedKey)),
        );
        if (kind !== 'extra' || isShared) continue;
        this.deletes.add(rowOf(output, normalisedKey));
        forecast.count(ownsRows ? 'delete' : 'update', verdict, mismatch);
      } else if (kind === 'different') forecast.count('update', verdict, mismatch);
      else if (kind === 'missing' && !ownsRows) {
        const fills = mismatch.unresolved.length > 0 || cells.slice(key.length).some((cell) => cell !== null);
        if (fills) forecast.count('update', verdict, mismatch);
      } else if (kind === 'missing') {
        const isLink = output.coOwners.some((coOwner) => areHalves(coOwner, output));
        if (!isLink || this.arriving.add(keyAs(output, share))) forecast.count('insert', verdict, mismatch);
      }
    }
  }
}

/** Finds rows that are twinsync's although the key map lacks them: soft-deleted, pending deletes, or to be re-keyed. */
async function formerlySynced(
  tx: Transaction,
  plan: Survey,
  { twin, recorded }: Subject,
  verdicts: readonly Verdict[],
): Promise<Set<string>> {
  const ours = new Set<string>();
  for (const output of twin.outputs.filter(({ id }) => id !== 0)) {
    const keys = verdicts.flatMap(({ mismatches }) =>
      mismatches.flatMap((one) => (one.output === output && one.meetsRow ? (one.normalisedKey ?? []) : [])),
    );
    if (keys.length === 0) continue;
    const isRematched =
      !recorded.includes(output) && !isFirstCopy(plan.decisions.get(twin.name), twin.name, output.spec.name);
    for (const key of isRematched ? keys : await findFormerKeys(tx, output.id, keys))
      ours.add(rowOf(output, key));
  }
  return ours;
}

/** By source key, why the table would refuse a row on its own. */
async function refusals(
  tx: Transaction,
  { layout }: OutputPlan,
  mismatches: readonly Mismatch[],
): Promise<Map<string, string>> {
  const reasons = new Map<string, string>();
  const written = mismatches.filter(({ kind }) => kind === 'missing' || kind === 'different');
  // Ids of parents that are yet to be inserted are NULL here, so their columns are left out of the check.
  const unknown = new Set(written.flatMap(({ unresolved }) => unresolved.flatMap(({ at }) => at)));
  const known = { ...layout, columns: layout.columns.filter((_, at) => !unknown.has(at)) };
  if (known.columns.length === 0) return reasons;
  const unfit = await bisect(written, async (some) => {
    const rows = some.map(({ cells }) => cells.filter((_, at) => !unknown.has(at)));
    for (const [at, { message }] of await tx.rehearse(() => findRefused(tx, known, rows)))
      reasons.set(some[at]?.sourceKey ?? '', message);
  });
  for (const { row, error } of unfit) reasons.set(row.sourceKey, error.message);
  return reasons;
}
