import { asTwinsyncError, type Problem } from '../common/errors.js';
import { sleep } from '../common/time.js';
import type { Pipeline } from '../plan/pipeline.js';
import type { Settings } from '../settings/types.js';
import { readTold, switchTold, type Told, type Trouble } from '../state/alerts.js';
import { STATE_FORMAT, stateVersion } from '../state/migrations.js';
import { readRecords, type TwinRecord } from '../state/status.js';
import { expectedLagSeconds } from './expected-lag.js';
import { counted, duration } from './page/format.js';
import { statusesOf, type TwinStatus } from './report.js';
import { post, UndeliveredAlert } from './webhook.js';

const LOOK_MS = 1000;
/** How long to wait after all attempts to deliver an alert have failed. */
const RETRY_MS = 30_000;
const TROUBLES: readonly Trouble[] = ['stopped', 'lagging', 'parked'];

interface Alert {
  readonly text: string;
  readonly event: Trouble | 'unreachable' | 'recovered';
  /** For `recovered`: what has ended. */
  readonly from?: Trouble | 'unreachable';
  readonly twin: string | null;
  readonly problem?: Problem;
  readonly lagSeconds?: number;
  readonly parked?: number;
}

/**
 * Sends a daemon's alerts until `signal` fires. Whether an outage of the target was announced is kept in memory, since
 * the state cannot be read during one.
 */
export async function keepAlerting(
  pipeline: Pipeline,
  settings: Settings,
  signal: AbortSignal,
): Promise<void> {
  const { label } = pipeline.target;
  let [reachedAt, isOutageTold] = [Date.now(), false];
  const look = async (): Promise<void> => {
    const problem = await tellChanges(pipeline, settings, signal).then(
      () => undefined,
      (thrown: unknown) =>
        thrown instanceof UndeliveredAlert ? Promise.reject(thrown) : asTwinsyncError(thrown).toJSON(),
    );
    if (!problem) reachedAt = Date.now();
    const isOutage = Date.now() - reachedAt > (settings.alerts?.lagMs ?? Infinity) && problem !== undefined;
    if (isOutage === isOutageTold || signal.aborted) return;
    const alert: Alert = isOutage
      ? {
          event: 'unreachable',
          twin: null,
          problem,
          text: `The state in ${label} cannot be read. ${problem.message}`,
        }
      : { event: 'recovered', from: 'unreachable', twin: null, text: `${label} answers again.` };
    await send(pipeline, settings, alert, signal);
    isOutageTold = isOutage;
  };
  while (!signal.aborted) {
    const hasFailed = await look().then(
      () => false,
      (thrown: unknown) => (warnOf(pipeline, thrown, signal), true),
    );
    await sleep(hasFailed ? RETRY_MS : LOOK_MS + pipeline.specs.length * 10, signal);
  }
}

/** Sends the alerts of a `sync once`. An alert that cannot be delivered is left for the next run. */
export async function alertOnce(pipeline: Pipeline, settings: Settings, signal: AbortSignal): Promise<void> {
  await tellChanges(pipeline, settings, signal).catch((thrown: unknown) => warnOf(pipeline, thrown, signal));
}

function warnOf({ logger }: Pipeline, thrown: unknown, signal: AbortSignal): void {
  if (!(thrown instanceof UndeliveredAlert) || signal.aborted) return;
  logger.warn(
    { remedy: 'Check TWINSYNC_ALERT_URL. It is tried again.' },
    `An alert was not delivered: ${thrown.message}.`,
  );
}

async function tellChanges(pipeline: Pipeline, settings: Settings, signal: AbortSignal): Promise<void> {
  const { target, tenant, specs } = pipeline;
  if ((await stateVersion(target)) !== STATE_FORMAT) return;
  const names = new Set(specs.map(({ name }) => name));
  const records = (await readRecords(target, tenant.name)).filter(({ name }) => names.has(name));
  const told = await readTold(
    target,
    records.map(({ id }) => id),
  );
  for (const record of records)
    for (const status of statusesOf([record]))
      for (const trouble of TROUBLES) {
        const earlier = told.find((one) => one.twin === record.id && one.trouble === trouble);
        const holds = judge(trouble, record, status, settings, earlier);
        if (holds === undefined || holds === (earlier !== undefined)) continue;
        await target.transaction(async (tx) => {
          if (await switchTold(tx, record.id, trouble, holds))
            await send(pipeline, settings, alertOf(trouble, holds, status), signal);
        });
      }
}

/** Whether the twin has this trouble. Undefined means that it is not known yet, so no alert begins or ends. */
function judge(
  trouble: Trouble,
  record: TwinRecord,
  status: TwinStatus,
  { tuning, alerts }: Settings,
  earlier: Told | undefined,
): boolean | undefined {
  const { phase, lagSeconds, parked, scan } = status;
  if (phase === 'paused') return undefined;
  // A stop may be cleared for a new try that then fails, so only a success after the alert counts as recovery.
  if (trouble === 'stopped')
    return phase === 'stopped' || ((record.succeededAt ?? 0) > (earlier?.toldAt ?? 0) ? false : undefined);
  // Rows that are parked during a scan raise no alert yet, since the rest of the scan may bring their parents.
  if (trouble === 'parked') return parked > 0 && scan ? undefined : parked > 0;
  if (['stopped', 'held', 'copying'].includes(phase)) return undefined;
  return lagSeconds > expectedLagSeconds(record, tuning) + (alerts?.lagMs ?? 0) / 1000;
}

function alertOf(
  trouble: Trouble,
  holds: boolean,
  { twin, tenant, problem, lagSeconds, parked }: TwinStatus,
): Alert {
  const name = tenant ? `${twin} of ${tenant}` : twin;
  const why = problem ? ` ${problem.message} ${problem.remedy}` : '';
  const [begun, ended] = {
    stopped: [`has stopped.${why}`, 'is syncing again.'],
    lagging: [`is ${duration(lagSeconds)} behind.${why}`, 'has caught up.'],
    parked: [
      `has ${counted(parked, 'parked row')}. To see why, run: twinsync parked ${twin}`,
      'has no parked rows any more.',
    ],
  }[trouble];
  const facts = { twin, lagSeconds, parked };
  return holds
    ? { ...facts, event: trouble, text: `${name} ${begun}`, problem: problem ?? undefined }
    : { ...facts, event: 'recovered', from: trouble, text: `${name} ${ended}` };
}

function send(
  { tenant, target }: Pipeline,
  { alerts, redact }: Settings,
  alert: Alert,
  signal: AbortSignal,
): Promise<void> {
  // Slack reads &, < and > as markup. Unescaped, a table's name could notify a whole channel.
  const text = redact(`twinsync: ${alert.text}`)
    .replaceAll('&', '&amp;')
    .replaceAll('<', '&lt;')
    .replaceAll('>', '&gt;');
  const problem = alert.problem && {
    ...alert.problem,
    message: redact(alert.problem.message),
    remedy: redact(alert.problem.remedy),
  };
  const body = {
    ...alert,
    text,
    problem,
    tenant: tenant.name,
    target: target.label,
    at: new Date().toISOString(),
  };
  return alerts ? post(alerts.url, body, signal) : Promise.resolve();
}
