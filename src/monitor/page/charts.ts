import { SAMPLE_MS } from '../history.js';
import { duration } from './format.js';
import { html, type Html } from './html.js';

const HEIGHT = 100;
/** Keeps a flat line and a peak clear of the edges. */
const MARGIN = 4;

/** A line over time. The scale is never finer than `floor`, so that noise does not look like trouble. */
export function sparkline(values: readonly number[], floor: number): Html {
  const top = Math.max(floor, ...values);
  const width = Math.max(1, values.length - 1);
  const points = values.map((value, at) => `${at},${Math.round(HEIGHT - (value / top) * HEIGHT)}`).join(' ');
  const box = `0 ${-MARGIN} ${width} ${HEIGHT + 2 * MARGIN}`;
  return html`<svg class="spark" viewBox="${box}" preserveAspectRatio="none" aria-hidden="true">
    ${values.length > 1 && html`<polygon points="0,${HEIGHT} ${points} ${width},${HEIGHT}" />`}
    <polyline points="${points}" />
  </svg>`;
}

export function captionOf(values: readonly number[], format: (value: number) => string): string {
  if (values.length < 2) return 'no history yet';
  return `peak ${format(Math.max(...values))} in ${duration(((values.length - 1) * SAMPLE_MS) / 1000)}`;
}

/** Combines series point by point. They are aligned at their ends, since all end at the present. */
export function merged(
  all: readonly (readonly number[])[],
  join: (a: number, b: number) => number,
): number[] {
  const length = all.reduce((longest, series) => Math.max(longest, series.length), 0);
  return Array.from({ length }, (_, at) =>
    all.reduce((sum, series) => join(sum, series.at(at - length) ?? 0), 0),
  );
}
