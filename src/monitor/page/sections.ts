import type { Problem } from '../../common/errors.js';
import type { Warning } from '../../source/types.js';
import { type ParkedCause, subjectOf } from '../causes.js';
import type { Trend } from '../history.js';
import type { ObservedTwin } from '../observer.js';
import { differingRows, type ParkedRow, retentionWarning, type TwinStatus } from '../report.js';
import { captionOf, merged, sparkline } from './charts.js';
import { counted, duration, FEED_NAMES, linkTo, moment, short, whole } from './format.js';
import { html, type Html } from './html.js';

const LAG_FLOOR_SECONDS = 5;
const RATE_FLOOR = 1;

export interface ShownTwin extends ObservedTwin {
  readonly trend: Trend;
}

export const sum = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);

export function section(id: string, title: string, note: string, content: Html | readonly Html[]): Html {
  return html`<section id="${id}">
    <h2>${title} <small>${note}</small></h2>
    <div class="card">${content}</div>
  </section>`;
}

function figure(kind: string, title: string, value: string, note: string, chart?: Html): Html {
  return html`<div class="card figure ${kind}">
    <h3>${title}</h3>
    <strong>${value}</strong> <small>${note}</small> ${chart}
  </div>`;
}

export function figures(twins: readonly ShownTwin[]): Html {
  const lags = merged(
    twins.map(({ trend }) => trend.lagSeconds),
    Math.max,
  );
  const rates = merged(
    twins.map(({ trend }) => trend.rowsPerSecond),
    (a, b) => a + b,
  );
  const lag = twins.reduce((most, { status }) => Math.max(most, status.lagSeconds), 0);
  const total = (name: 'inserted' | 'updated' | 'deleted' | 'parked'): number =>
    sum(twins.map(({ status }) => status[name]));
  const operations = ['inserted', 'updated', 'deleted'] as const;
  const lagTitle = twins.length === 1 ? 'Lag' : 'Largest lag';
  return html`<div class="figures">
    ${[
      figure('lag', lagTitle, duration(lag), captionOf(lags, duration), sparkline(lags, LAG_FLOOR_SECONDS)),
      figure(
        'rate',
        'Rows per second',
        short(rates.at(-1) ?? 0),
        captionOf(rates, short),
        sparkline(rates, RATE_FLOOR),
      ),
      figure(
        'total',
        'Rows written',
        whole(sum(operations.map(total))),
        operations.map((name) => `${whole(total(name))} ${name}`).join('\n'),
      ),
      figure(
        total('parked') > 0 ? 'warn' : 'total',
        'Parked rows',
        whole(total('parked')),
        'set aside, and retried',
      ),
    ]}
  </div>`;
}

export function notice(kind: 'bad' | 'warn', title: string, { message, remedy }: Problem | Warning): Html {
  return html`<div class="notice ${kind}">
    <h3>${title}</h3>
    <p>${message}</p>
    <p class="remedy">${remedy}</p>
  </div>`;
}

export function verificationNotice({ status }: ObservedTwin): Html | null {
  const { twin, verification: found } = status;
  if (!found) return null;
  if (found.problem) return notice('warn', `${twin} · not verified · ${moment(found.at)}`, found.problem);
  if (differingRows(status) === 0) return null;
  return notice('bad', `${twin} · differs from the source · ${moment(found.at)}`, {
    message: `Rows missing: ${whole(found.missing)}, extra: ${whole(found.extra)}, different: ${whole(found.different)}.`,
    remedy: `Run “twinsync verify ${twin}” to see them, and add --repair to mend them.`,
  });
}

export function pauseNotice(twins: readonly ObservedTwin[]): Html | null {
  const paused = twins.flatMap(({ status }) => (status.pausedAt === null ? [] : status));
  const [since] = paused.flatMap(({ pausedAt }) => pausedAt ?? []).sort();
  if (since === undefined) return null;
  const [soonest] = paused.toSorted(
    (a, b) => (a.retentionLeftSeconds ?? Infinity) - (b.retentionLeftSeconds ?? Infinity),
  );
  const who = paused.length > 5 ? counted(paused.length, 'twin') : paused.map(({ twin }) => twin).join(', ');
  const deadline = soonest && retentionWarning(soonest)[0]?.message;
  return notice('warn', `${who} · paused · ${moment(since)}`, {
    message: ['Changes wait at the source.', deadline ?? []].flat().join(' '),
    remedy: 'Run “twinsync resume” to go on.',
  });
}

function progressOf({ scan }: TwinStatus): Html | null {
  if (!scan) return null;
  const expected = scan.estimatedRows === null ? '' : ` of about ${whole(scan.estimatedRows)}`;
  return html`<progress value="${scan.rangesDone}" max="${Math.max(1, scan.ranges)}"></progress>
    <small>${scan.reason}: ${whole(scan.rowsRead)}${expected} rows</small>`;
}

function twinRow({ status, trend }: ShownTwin): Html {
  const warnings =
    status.warnings.length > 0 &&
    html`<small class="warn">${counted(status.warnings.length, 'warning')}</small>`;
  return html`<tr>
    <th scope="row">
      <a href="${linkTo(status)}">${status.twin}</a>
      <small class="code">${status.source} → ${status.tables.join(', ')}</small>
    </th>
    <td data-label="Phase"><span class="pill ${status.phase}">${status.phase}</span>${progressOf(status)}</td>
    <td data-label="Feed">${FEED_NAMES[status.feed]}${warnings}</td>
    <td data-label="Lag" class="lag">
      <div class="trend">
        <span>${duration(status.lagSeconds)}</span>${sparkline(trend.lagSeconds, LAG_FLOOR_SECONDS)}
      </div>
    </td>
    <td data-label="Rows per second" class="rate">
      <div class="trend">
        <span>${short(trend.rowsPerSecond.at(-1) ?? 0)}</span>${sparkline(trend.rowsPerSecond, RATE_FLOOR)}
      </div>
    </td>
    <td data-label="Parked" class="${status.parked > 0 ? 'warn' : 'quiet'}">${whole(status.parked)}</td>
  </tr>`;
}

function table(headings: readonly string[], rows: readonly Html[]): Html {
  return html`<table>
    <thead>
      <tr>
        ${headings.map((heading) => html`<th scope="col">${heading}</th>`)}
      </tr>
    </thead>
    <tbody>
      ${rows}
    </tbody>
  </table>`;
}

/** Lists the twins that need attention first. */
export function twinTable(twins: readonly ShownTwin[]): Html {
  const urgency = ({ status }: ShownTwin): number =>
    status.problem ? 2 : Number(status.parked + differingRows(status) > 0);
  const rows = twins.toSorted((a, b) => urgency(b) - urgency(a)).map(twinRow);
  return table(['Twin', 'Phase', 'Feed', 'Lag', 'Rows per second', 'Parked'], rows);
}

export function causeTable(causes: readonly ParkedCause[]): Html {
  const rowOf = (cause: ParkedCause): Html =>
    html`<tr>
      <th scope="row">
        <a href="${linkTo(cause)}">${cause.twin}</a> <small class="code">${subjectOf(cause)}</small>
      </th>
      <td data-label="Cause" class="wide">
        ${cause.message}
        <small>${cause.isRoot ? cause.remedy : 'They only wait for other parked rows.'}</small>
      </td>
      <td data-label="Rows">${whole(cause.rows)}</td>
      <td data-label="Waiting for them">${whole(cause.waiting)}</td>
    </tr>`;
  return table(['Twin', 'Cause', 'Rows', 'Waiting for them'], causes.map(rowOf));
}

export function parkedTable(rows: readonly ParkedRow[]): Html {
  const rowOf = (row: ParkedRow): Html =>
    html`<tr>
      <th scope="row">
        <a href="${linkTo(row)}">${row.twin}</a> <small class="code">${row.sourceKey.join(', ')}</small>
      </th>
      <td data-label="Reason" class="wide">${row.message} <small>${row.code} · ${row.remedy}</small></td>
      <td data-label="Attempts">${row.attempts}</td>
      <td data-label="Since" class="time">${moment(row.parkedAt)}</td>
      <td data-label="Next retry" class="time">${row.retryAt ? moment(row.retryAt) : 'at the next scan'}</td>
    </tr>`;
  return table(['Twin and source key', 'Reason', 'Attempts', 'Since', 'Next retry'], rows.map(rowOf));
}

export function facts({ record, status }: ObservedTwin): Html {
  const { syncedAt, verification, retentionLeftSeconds: left } = status;
  const verdict = verification
    ? `${whole(verification.read)} source rows at ${moment(verification.at)}: ${counted(differingRows(status), 'difference')}`
    : 'Not by the daemon. verifyIntervalMs sets a schedule.';
  const entries = {
    Feed: status.feedReason,
    Guarantee: record.description.guarantee,
    'Complete as of': syncedAt ? moment(syncedAt) : 'Not yet',
    Verified: verdict,
    'Retention left': left === null ? 'The source discards nothing that this feed needs.' : duration(left),
  };
  return html`<dl>
    ${Object.entries(entries).map(
      ([term, text]) =>
        html`<dt>${term}</dt>
          <dd>${text}</dd>`,
    )}
  </dl>`;
}
