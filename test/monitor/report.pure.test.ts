import { expect, test } from 'vitest';
import { History, SAMPLES } from '../../src/monitor/history.js';
import { metricsText } from '../../src/monitor/metrics.js';
import { tableDiagram } from '../../src/monitor/page/diagrams.js';
import { twinTable } from '../../src/monitor/page/sections.js';
import { statusesOf } from '../../src/monitor/report.js';

const TUNING = { pollIntervalMs: 250, scanIntervalMs: 60_000 };

function observed(name, { description, ...more } = {}, ageMs = 0) {
  const record = {
    ...{ id: 1, tenant: '', name, now: 100_000, registeredAt: 0, syncedAt: 99_000, scan: null, parked: 0 },
    ...{
      counts: {},
      problem: null,
      stopped: false,
      advancing: true,
      rewritten: [],
      costs: {},
      pausedAt: null,
      ...more,
    },
    description: {
      ...{ source: `dbo.${name}`, group: name, feed: 'changeTracking', retentionSeconds: 1000, warnings: [] },
      outputs: [{ table: name, columns: [] }],
      ...description,
    },
  };
  return { record, status: statusesOf([record], ageMs)[0], trend: { lagSeconds: [], rowsPerSecond: [] } };
}
const snapshotOf = (...twins) => ({ observations: [{ tenant: '', target: 'db', twins }], queues: new Map() });

test('lag grows and retention shrinks with the age of the last read', () => {
  expect(observed('A', {}, 9000).status).toMatchObject({ lagSeconds: 10, retentionLeftSeconds: 990 });
});

test('a copy shows its progress, and its retention counts from its own start', async () => {
  const copy = observed('A', {
    syncedAt: null,
    scan: { reads: 'rows', reason: 'first copy', startedAt: 90_000, estimatedRows: 4000 },
    ranges: { total: 4, done: 1, rowsRead: 1000 },
  });
  expect(copy.status).toMatchObject({ phase: 'copying', lagSeconds: 100, retentionLeftSeconds: 990 });
  expect(await metricsText(snapshotOf(copy), TUNING)).toContain(
    'scan_progress_ratio{tenant="",twin="A"} 0.25\n',
  );
  expect(twinTable([copy]).markup).toMatch(/<progress value="1" max="4">.*1,000 of about 4,000 rows/);
});

test("a scan feed's expected lag covers its interval and two scans", async () => {
  const scanned = observed('A', { description: { feed: 'scan' }, scannedAt: 10_000, scanEndedAt: 30_000 });
  expect(await metricsText(snapshotOf(scanned), TUNING)).toContain(
    'expected_lag_seconds{tenant="",twin="A"} 100.25\n',
  );
});

test('history gives rates, and is bounded', () => {
  const history = new History();
  for (let at = 0; at < SAMPLES + 50; at++) {
    history.add(snapshotOf(observed('A', { counts: { inserted: at * 40, deleted: at * 10 } })), at * 5000);
  }
  expect(history.of(observed('A').status).rowsPerSecond).toEqual(Array(SAMPLES).fill(10));
});

test('in a diagram of 100 twins that share tables and refer in cycles, no box hides another', () => {
  const twins = Array.from({ length: 100 }, (_, at) => {
    const columns = [{ refers: `T${(at * 7 + 1) % 90}` }, { refers: `lookup${at % 5}` }];
    const outputs = [
      { table: `T${at % 90}`, columns },
      ...(at % 10 ? [] : [{ table: `extra${at}`, columns: [] }]),
    ];
    return observed(`Twin${at}`, { description: { source: `dbo.s${at % 80}`, outputs } });
  });
  const { markup } = tableDiagram(twins);
  const corners = [...markup.matchAll(/<rect x="(\d+)" y="(\d+)"/g)];
  expect(new Set(corners.map(([corner]) => corner)).size).toBe(80 + 100 + 90 + 10 + 5);
  expect(Math.max(...corners.map(([, , y]) => Number(y)))).toBeLessThan(
    Number(/viewBox="0 0 \d+ (\d+)/.exec(markup)[1]),
  );
});
