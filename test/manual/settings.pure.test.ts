import { expect, test } from 'vitest';
import { PEM, settings, URLS } from '../settings/helpers.js';
import { examplesOf, shellLinesOf, USER_PAGES } from './pages.js';

const [SOURCES, ...TARGETS] = examplesOf('docs/settings.md', 'text').map((code) => code.trim().split('\n'));
const ASSIGNMENTS = [...new Set(USER_PAGES.flatMap(shellLinesOf).filter((line) => /^[A-Z_]+=/.test(line)))];

async function endpointsWith(line) {
  const env = { ...URLS, [line.split('=')[0]]: undefined };
  const { tenants, alerts } = await settings({ env, files: { '.env': line, 'ca.pem': PEM } });
  return { source: tenants[0].sources.default, target: tenants[0].targets.default, alerts };
}

test.each([
  ...ASSIGNMENTS,
  ...SOURCES.map((text) => `SOURCE_URL=${text}`),
  ...TARGETS.flat().map((text) => `TARGET_URL=${text}`),
])('%s is taken from .env', async (line) => {
  const { source, target, alerts } = await endpointsWith(line);
  const [found, expected] = {
    SOURCE_URL: [source.label, /^erp.*\/Books$/],
    TARGET_URL: [target.label, /^(localhost|db|\/var).*\/app$/],
    TWINSYNC_ALERT_URL: [alerts?.url, /hooks\.example\.com/],
  }[line.split('=')[0]];
  expect(found).toMatch(expected);
});

test('the config file names its sources, tenants and tuning', async () => {
  const [config, another] = examplesOf('docs/settings.md', 'ts');
  const env = { ...URLS, CRM_URL: 'mssql://a:b@crm/Sales', BOLT_URL: 'mssql://a:b@bolt/Books' };
  const { tenants, tuning } = await settings({ env, files: { 'twinsync.config.ts': config } });
  expect(
    tenants.map(({ name, sources, targets, targetSchema }) =>
      [name, sources.default.label, sources.crm.label, targets.default.label, targetSchema].join(' ').trim(),
    ),
  ).toEqual([
    'acme erp:1433/Acme crm:1433/Sales pg:5432/app acme',
    'bolt bolt:1433/Books crm:1433/Sales pg:5432/bolt',
  ]);
  expect([tuning.concurrency, another]).toEqual([8, undefined]);
});
