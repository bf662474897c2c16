import type { ScanProgress } from '../api/progress.js';
import { columns, counted, digits, duration, twinLabel } from './format.js';
import type { Paint } from './paint.js';
import type { Runner } from './runner.js';

const BAR_WIDTH = 20;
const MAX_BARS = 8;
const LINE_EVERY_MS = 10_000;
const RATE_OVER_MS = 30_000;

interface Sample {
  readonly at: number;
  readonly rows: number;
}

export interface Measured {
  readonly label: string;
  readonly rows: number;
  /**
   * The share that is done. It stops at 0.99, since the total is an estimate, and is undefined if there is no total.
   */
  readonly share: number | undefined;
  readonly rowsPerSecond: number | undefined;
  readonly secondsLeft: number | undefined;
}

/** Turns counts into rates. Rows that an earlier run had read do not count towards the rate. */
export class Meter {
  private samples = new Map<string, Sample[]>();

  measure(scans: readonly ScanProgress[], now: number): Measured[] {
    const earlier = this.samples;
    this.samples = new Map();
    return scans.map((scan) => {
      const { rowsRead: rows, estimatedRows: total } = scan;
      const label = twinLabel(scan);
      const samples = (earlier.get(label) ?? []).filter((sample) => sample.rows <= rows);
      // The count moves a range at a time, so a rate is taken between the moments when it moved.
      if (samples.at(-1)?.rows !== rows) samples.push({ at: now, rows });
      while (samples.length > 2 && now - (samples[1]?.at ?? now) > RATE_OVER_MS) samples.shift();
      this.samples.set(label, samples);
      const [first = { at: now, rows }, last = first] = [samples[0], samples.at(-1)];
      const rate = last.at > first.at ? ((rows - first.rows) * 1000) / (last.at - first.at) : undefined;
      return {
        label,
        rows,
        share: total ? Math.min(rows / total, 0.99) : undefined,
        rowsPerSecond: rate,
        secondsLeft: rate && total && total > rows ? (total - rows) / rate : undefined,
      };
    });
  }
}

function facts({ share, rows, rowsPerSecond, secondsLeft }: Measured): string[] {
  return [
    share === undefined ? '' : `${Math.floor(share * 100)}%`.padStart(3),
    counted(rows, 'row'),
    rowsPerSecond === undefined ? '' : `${digits(rowsPerSecond)} rows/s`,
    secondsLeft === undefined ? '' : `${duration(secondsLeft)} left`,
  ];
}

export function plainLine(scan: Measured): string {
  return `${scan.label}: ${facts(scan).filter(Boolean).join(', ').trim()}`;
}

/**
 * One line for each scan, with those that have begun first. A progress library would take over the stream, which the
 * bars share with redacted logs, and would estimate badly from counts that move a whole range at a time.
 */
export function bars(scans: readonly Measured[], most: number, paint: Paint): string[] {
  const shown = scans.toSorted((a, b) => Math.sign(b.rows) - Math.sign(a.rows)).slice(0, most);
  const rows = shown.map((scan) => {
    const filled = Math.floor((scan.share ?? 0) * BAR_WIDTH);
    const bar = paint('cyan', '█'.repeat(filled)) + paint('dim', '░'.repeat(BAR_WIDTH - filled));
    return [scan.label, bar, ...facts(scan)];
  });
  const hidden = scans.length - shown.length;
  return [...columns(rows), ...(hidden > 0 ? [paint('dim', `and ${digits(hidden)} more`)] : [])];
}

/** Bars on a terminal, and elsewhere a line now and then. */
export function showProgress(runner: Runner): (scans: readonly ScanProgress[]) => void {
  const { output } = runner;
  const meter = new Meter();
  let toldAt = performance.now();
  return (scans) => {
    if (runner.logLevel !== 'info' && runner.logLevel !== 'debug') return;
    const now = performance.now();
    const measured = meter.measure(output.clean(scans), now);
    if (output.isTerminal) {
      const room = Math.max(1, Math.min(MAX_BARS, (process.stderr.rows || Infinity) - 2));
      output.showFooter(bars(measured, room, output.paintLog));
    } else if (now - toldAt >= LINE_EVERY_MS) {
      toldAt = now;
      for (const scan of measured) if (scan.rows > 0) output.tell(plainLine(scan));
    }
  };
}
