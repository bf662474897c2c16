import { asTwinsyncError } from '../../common/errors.js';
import { countRows } from '../../state/key-map.js';
import { isKeyless } from '../../plan/source-side.js';
import type { Group } from '../../plan/types.js';
import type { Survey } from '../../sync/lifecycle/survey.js';
import { Judge } from './judge.js';
import { Forecast } from './forecast.js';
import { walkAsSyncWould } from './walk.js';
import { FutureRows } from './future.js';
import { compareKeyless } from '../keyless.js';
import { massDelete } from '../mass-delete.js';
import { type Inspection, type Subject, subjectOf } from '../subject.js';

/** What a sync would do for a group, parents first. */
export async function forecastGroup(
  inspection: Inspection,
  plan: Survey,
  group: Group,
  mayDeleteMuch: (twin: string) => boolean,
): Promise<Forecast[]> {
  const future = new FutureRows(group);
  const forecasts = group.twins.map((twin) => new Forecast(twin));
  const judge = new Judge(plan, future, forecasts);
  const scanned: [Subject, Forecast][] = [];
  for (const twin of future.metTooLate.filter(({ spec }) => !isKeyless(spec))) {
    await walkAsSyncWould(await subjectOf(inspection, twin), plan, (_, verdicts) => {
      for (const { output, share, sourceKey } of verdicts.flatMap(({ mismatches }) => mismatches))
        if (share) future.add(output, sourceKey, share);
    });
  }
  for (const forecast of forecasts) {
    try {
      const subject = await subjectOf(inspection, forecast.twin);
      if (isKeyless(forecast.twin.spec))
        await forecastKeyless(subject, forecast, future, mayDeleteMuch(forecast.twin.name));
      else if (
        (await walkAsSyncWould(subject, plan, (tx, verdicts) => judge.judge(tx, subject, forecast, verdicts)))
          .scans
      )
        scanned.push([subject, forecast]);
    } catch (error) {
      inspection.signal?.throwIfAborted();
      forecast.problem = asTwinsyncError(error).toJSON();
    }
  }
  judge.finish();
  for (const [{ pipeline }, forecast] of scanned.filter(([{ twin }]) => !mayDeleteMuch(twin.name))) {
    for (const [{ id, label }, rows] of forecast.deletes)
      forecast.problem ??= massDelete(label, await countRows(pipeline.target, id), rows)?.toJSON();
  }
  for (const forecast of forecasts) {
    if (forecast.twin.spec.onBadRow !== 'stop' || forecast.counts.park === 0) continue;
    const message = 'A row would be rejected, and the twin is set to stop.';
    forecast.problem ??= {
      code: 'ROW_REJECTED',
      message,
      remedy: 'Correct the row in the source, or change the mapping.',
    };
  }
  return forecasts;
}

async function forecastKeyless(
  subject: Subject,
  forecast: Forecast,
  future: FutureRows,
  allowMassDelete: boolean,
): Promise<void> {
  const { counts } = forecast;
  for (const [at, output] of subject.twin.outputs.entries()) {
    const found = await compareKeyless(
      subject,
      output,
      (share, references) => !future.stillMissing(output, share, references),
    );
    const inserted = found.missing + found.resolvable;
    counts.insert += inserted;
    counts.delete += found.extra;
    counts.park += found.unresolvable + (at === 0 ? found.refused : 0);
    if (!allowMassDelete)
      forecast.problem ??= massDelete(output.label, found.stored, found.extra - inserted)?.toJSON();
  }
}
