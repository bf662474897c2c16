import { AggregatorRegistry } from 'prom-client';
import type { ResolvedTuning } from '../settings/types.js';
import { BATCH_SECONDS, type Counts } from '../state/counters.js';
import { expectedLagSeconds } from './expected-lag.js';
import type { Observation, ObservedTwin, Snapshot } from './observer.js';
import { PHASES } from './report.js';

interface Sample {
  readonly value: number;
  readonly labels?: Readonly<Record<string, string>>;
  /** For the parts of a histogram. */
  readonly suffix?: string;
}

/** A null or undefined reading produces no series. */
type Reading = number | null | undefined | readonly Sample[];
type Metric<Subject> = readonly [name: string, help: string, read: (subject: Subject) => Reading];

const count =
  (name: string) =>
  ({ record }: ObservedTwin): number =>
    record.counts[name] ?? 0;

const by = (label: string, values: Readonly<Record<string, number>>): Sample[] =>
  Object.entries(values).map(([name, value]) => ({ labels: { [label]: name }, value }));

const BATCH_DURATION = 'batch_duration_seconds';

const twinMetrics = (tuning: ResolvedTuning): Metric<ObservedTwin>[] => [
  [
    'lag_seconds',
    'Time since the moment as of which the target is complete.',
    ({ status }) => status.lagSeconds,
  ],
  [
    'expected_lag_seconds',
    "The lag that the twin's feed and intervals lead to when all is well.",
    ({ record }) => expectedLagSeconds(record, tuning),
  ],
  [
    'phase',
    'Whether the twin is in this phase.',
    ({ status }) => PHASES.map((phase) => ({ labels: { phase }, value: Number(phase === status.phase) })),
  ],
  ['feed_info', "The twin's feed.", ({ status }) => by('feed', { [status.feed]: 1 })],
  [
    'error_info',
    "The code of the twin's latest error, until it next succeeds.",
    ({ status: { problem } }) => problem && by('code', { [problem.code]: 1 }),
  ],
  ['rows_read_total', 'Rows read from the source.', count('read')],
  [
    'rows_written_total',
    'Rows changed in the target.',
    ({ status }) =>
      by('operation', { insert: status.inserted, update: status.updated, delete: status.deleted }),
  ],
  [
    'values_repaired_total',
    'Values in which a NUL or half a surrogate pair became U+FFFD.',
    count('repaired'),
  ],
  [
    'source_seconds_total',
    "Time that the source has spent sending the twin's rows and changes.",
    count('sourceSeconds'),
  ],
  [
    'whole_read_seconds',
    "What the source spent on the twin's latest scan, and on its latest look for changes that no index served.",
    ({ record: { costs } }) =>
      Object.entries(costs).flatMap(([read, { seconds }]) =>
        seconds === null ? [] : { labels: { read }, value: seconds },
      ),
  ],
  ['parked_rows', 'Rows that are parked now.', ({ status }) => status.parked],
  [
    'scan_progress_ratio',
    'The share of the ranges that the copy or scan under way has done.',
    ({ status: { scan } }) => scan && (scan.ranges === 0 ? 1 : scan.rangesDone / scan.ranges),
  ],
  ['scan_read_rows', 'Rows that the copy or scan under way has read.', ({ status }) => status.scan?.rowsRead],
  [
    'scan_estimated_rows',
    'Rows that the copy or scan under way expects.',
    ({ status }) => status.scan?.estimatedRows,
  ],
  [BATCH_DURATION, 'Time taken to map and write a batch.', ({ record }) => histogramOf(record.counts)],
  ['retries_total', 'Jobs that failed in a way that may pass.', count('retries')],
  [
    'last_success_timestamp_seconds',
    'When the twin last applied changes or found none.',
    ({ record: { succeededAt } }) => succeededAt && succeededAt / 1000,
  ],
  [
    'retention_left_seconds',
    'Time until the source discards changes that have not been read.',
    ({ status }) => status.retentionLeftSeconds,
  ],
  [
    'verify_differing_rows',
    'Rows that the latest scheduled verification found to differ.',
    ({ status: { verification: found } }) =>
      found && by('kind', { missing: found.missing, extra: found.extra, different: found.different }),
  ],
  [
    'verify_completed',
    'Whether the latest scheduled verification compared every row.',
    ({ status: { verification } }) => verification && Number(!verification.problem),
  ],
  [
    'verify_timestamp_seconds',
    'When the latest scheduled verification ended.',
    ({ record: { verifiedAt } }) => verifiedAt && verifiedAt / 1000,
  ],
];

const TARGET_METRICS: readonly Metric<Observation>[] = [
  ['target_up', 'Whether the state in the target could be read.', ({ targetIsUp }) => Number(targetIsUp)],
  [
    'scheduler_up',
    "Whether this daemon's latest round of scheduling succeeded.",
    ({ schedulerIsUp }) => Number(schedulerIsUp),
  ],
];

const QUEUE_METRICS: readonly Metric<Counts>[] = [
  ['queue_jobs', 'Jobs in the queue.', (depth) => by('state', depth)],
];

function histogramOf(counts: Counts): Sample[] {
  let total = 0;
  const buckets = BATCH_SECONDS.map((bound) => ({
    suffix: '_bucket',
    labels: { le: bound === Infinity ? '+Inf' : String(bound) },
    value: (total += counts[`batch:${bound}`] ?? 0),
  }));
  return [
    ...buckets,
    { suffix: '_sum', value: counts.batchSeconds ?? 0 },
    { suffix: '_count', value: total },
  ];
}

function families<Subject>(
  metrics: readonly Metric<Subject>[],
  subjects: readonly (readonly [labels: Record<string, string>, Subject])[],
): object[] {
  return metrics.map(([shortName, help, read]) => {
    const name = `twinsync_${shortName}`;
    const type = shortName === BATCH_DURATION ? 'histogram' : name.endsWith('_total') ? 'counter' : 'gauge';
    const values = subjects.flatMap(([own, subject]) => {
      const reading = read(subject) ?? [];
      const samples: readonly Sample[] = typeof reading === 'number' ? [{ value: reading }] : reading;
      return samples.map(({ value, labels, suffix = '' }) => ({
        metricName: name + suffix,
        labels: { ...own, ...labels },
        value,
      }));
    });
    return { name, help, type, values, aggregator: 'first' };
  });
}

/** Prometheus's text format. */
export function metricsText({ observations, queues }: Snapshot, tuning: ResolvedTuning): Promise<string> {
  const twins = observations.flatMap((observation) => observation.twins);
  const all = [
    ...families(
      twinMetrics(tuning),
      twins.map((one) => [{ tenant: one.status.tenant, twin: one.status.twin }, one]),
    ),
    ...families(
      TARGET_METRICS,
      observations.map((one) => [{ tenant: one.tenant, target: one.target }, one]),
    ),
    ...families(
      QUEUE_METRICS,
      [...queues].map(([target, depth]) => [{ target }, depth]),
    ),
  ];
  // The aggregator is how prom-client accepts values counted elsewhere. Its Histogram cannot take ready-made counts.
  return AggregatorRegistry.aggregate([all]).metrics();
}
