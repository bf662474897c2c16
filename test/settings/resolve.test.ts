import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { TUNING_SETTINGS } from '../../src/settings/index.js';
import { refusal, settings, URLS } from './helpers.js';

const labels = (endpoints) =>
  Object.fromEntries(Object.entries(endpoints).map(([name, { label }]) => [name, label]));

describe('precedence', () => {
  test('defaults, config file, .env, environment, options', async () => {
    const found = await settings({
      files: {
        'twinsync.config.ts': `const n: number = 11;
          export default { mappings: 'twins', logLevel: 'warn', source: 'mssql://u@config/d',
            tuning: { concurrency: n, batchRows: n, rangeRows: n, sourceConnections: n } };`,
        '.env':
          'TWINSYNC_CONCURRENCY=22\nTWINSYNC_BATCH_ROWS=22\nTWINSYNC_RANGE_ROWS=22\nTARGET_URL=postgres://file/d',
      },
      env: { TWINSYNC_CONCURRENCY: '33', TWINSYNC_BATCH_ROWS: '33', TARGET_URL: '' },
      tuning: { concurrency: 44, batchRows: undefined },
    });
    expect(found.tuning).toMatchObject({
      concurrency: 44,
      batchRows: 33,
      rangeRows: 22,
      sourceConnections: 11,
      pollIntervalMs: 250,
    });
    expect(found.mappingsDir).toMatch(/twins$/);
    expect(found.logLevel).toBe('warn');
    expect(found.tenants[0].sources.default.label).toBe('config:1433/d');
    expect(found.tenants[0].targets.default.label).toBe('file:5432/d');
  });

  test('a secret file in the environment wins over a value in .env', async () => {
    const found = await settings({
      files: {
        '.env': 'SOURCE_URL=mssql://u@file/d',
        url: '\uFEFFmssql://u@secret/d\r\n',
        token: 'abcdefgh\n',
      },
      env: { TARGET_URL: URLS.TARGET_URL, SOURCE_URL_FILE: 'url', TWINSYNC_STATUS_TOKEN_FILE: 'token' },
    });
    expect([found.tenants[0].sources.default.label, found.statusToken]).toEqual([
      'secret:1433/d',
      'abcdefgh',
    ]);
  });

  test('a side that is not needed may be absent', async () => {
    const config = { tenants: { a: { source: { database: 'a' }, sources: { crm: { env: 'CRM_URL' } } } } };
    const { tenants } = await settings({
      env: { TARGET_URL: URLS.TARGET_URL },
      config,
      need: { source: false },
    });
    expect([tenants[0].sources, labels(tenants[0].targets)]).toEqual([{}, { default: 'pg:5432/app' }]);
  });
});

describe('.env', () => {
  const password = async (content) =>
    (
      await settings({ files: { '.env': content }, env: {}, need: { target: false } })
    ).tenants[0].sources.default.config().password;
  const line = 'SOURCE_URL=Server=erp\\new;User=u;Password=a#b$HOME${x}é';
  const [, value] = /=(.*)/.exec(line);

  test.each([
    ['plain', line],
    ['BOM and CRLF', `\uFEFF${line}\r\nOTHER=1\r\n`],
    ['UTF-16', Buffer.from(`\uFEFF${line}\r\n`, 'utf16le')],
    ['UTF-16, big-endian', Buffer.from(`\uFEFF${line}\r\n`, 'utf16le').swap16()],
    ['export and spaces', `  export SOURCE_URL = ${value}  `],
    ['comments', `# SOURCE_URL=old\n${line} # live`],
    ['double quotes', `SOURCE_URL="${value}" # live`],
    ['single quotes', `SOURCE_URL='${value}'`],
    ["another program's lines", `KEY="a\nb=="\nOPEN="x\nnonsense\n${line}\nLAST="y"`],
  ])('%s', async (_, content) => {
    expect(await password(content)).toBe('a#b$HOME${x}é');
  });

  test('quotes keep a # after a space', async () => {
    expect(await password(`SOURCE_URL='Server=e;User=u;Password=a #b'`)).toBe('a #b');
  });

  test.each([
    ['SOURCE_URL: mssql://u:pw@e', /Line 1 of .env is not an assignment/],
    ['\nSOURCE_URL="mssql://u:pw@e', /line 2 of .env is not closed/],
    ['source_url=mssql://u:pw@e', /Did you mean "SOURCE_URL"/],
    ['SOURCE_ULR=mssql://u:pw@e', /SOURCE_ULR. Did you mean "SOURCE_URL"/],
    ['SOURCE_URL="${ERP_URL}"', /does not expand variables.*\{ env: 'ERP_URL' \}/],
    [
      'SOURCE_URL=mssql://u:pw@e\nDATABASE_URL=postgres://a@pg/d',
      /TARGET_URL is not set.*value of DATABASE_URL/,
    ],
    [Buffer.from(line, 'latin1'), /Save the file as UTF-8/],
    ['A='.padEnd(1_100_000, 'x'), /limit of 1 MB/],
  ])('refusal %#', async (content, reason) => {
    expect(await refusal({ files: { '.env': content }, env: {} })).toMatch(reason);
  });
});

describe('tenants', () => {
  const config = {
    sources: { crm: { env: 'CRM_URL' } },
    tenants: {
      acme: { source: { database: 'Acme' }, targetSchema: 'acme' },
      bolt: {
        source: 'mssql://u@other/Bolt',
        sources: { crm: { database: 'b' } },
        target: { database: 'bolt' },
      },
    },
  };
  const files = { '.env': 'CRM_URL=mssql://u@crm/c' };

  test('share what they do not name', async () => {
    const { tenants } = await settings({ config, files });
    expect(
      tenants.map((each) => [each.name, labels(each.sources), labels(each.targets), each.targetSchema]),
    ).toEqual([
      ['acme', { default: 'erp:1433/Acme', crm: 'crm:1433/c' }, { default: 'pg:5432/app' }, 'acme'],
      ['bolt', { default: 'other:1433/Bolt', crm: 'crm:1433/b' }, { default: 'pg:5432/bolt' }, undefined],
    ]);
  });

  test('can be chosen', async () => {
    expect((await settings({ config, files, tenants: ['bolt'] })).tenants.map(({ name }) => name)).toEqual([
      'bolt',
    ]);
    expect(await refusal({ config, files, tenants: ['acne'] })).toMatch(/Did you mean "acme"/);
  });

  test.each([
    [{}, {}],
    [{}, { targetSchema: 'public' }],
    [{ target: 'postgres://a@LOCALHOST/d' }, { targets: { more: 'host=127.0.0.1 dbname=d user=b' } }],
  ])('may not write the same tables, even when only one runs: %j, %j', async (a, b) => {
    expect(await refusal({ config: { tenants: { a, b } }, tenants: ['a'] })).toMatch(
      /"a" and "b" would write/,
    );
  });
});

test.each([
  [{ env: {} }, /SOURCE_URL is not set.*SOURCE_URL=mssql:/],
  [{ env: { ...URLS, SOURCE_URL_FILE: 'url' } }, /Both SOURCE_URL and SOURCE_URL_FILE/],
  [{ env: { ...URLS, TWINSYNC_CONCURENCY: '2' } }, /Did you mean "TWINSYNC_CONCURRENCY"/],
  [{ env: { ...URLS, TWINSYNC_POLL_INTERVAL_MS: '5s' } }, /TWINSYNC_POLL_INTERVAL_MS must be a whole number/],
  [{ env: { ...URLS, TWINSYNC_LOG_LEVEL: 'warning' } }, /Did you mean "warn"/],
  [{ tuning: { concurrency: 0 } }, /from 1 to 256/],
  [{ tuning: { batchRow: 1 } }, /Did you mean "batchRows"/],
  [{ config: { tennants: {} } }, /Did you mean "tenants"/],
  [{ config: { tuning: { batchSize: 1 } } }, /tuning: unknown setting "batchSize"/],
  [{ config: { tenants: { a: { schema: 'a' } } } }, /tenants.a: unknown setting "schema"/],
  [{ config: { tenants: { a: { source: undefined } } } }, /tenants.a.source: it is undefined/],
  [{ config: { tenants: { 'a b': {} } } }, /up to 40 letters/],
  [{ config: { sources: { crm: { env: 'CRM_URL' } } } }, /needs CRM_URL/],
  [{ config: 'absent.ts' }, /does not exist/],
  [{ files: { 'twinsync.config.ts': 'export const a = 1;' } }, /no default export/],
])('refuses %j', async (options, reason) => {
  expect(await refusal(options)).toMatch(reason);
});

test('a syntax error in the config file gives its line, and not its text', async () => {
  const said = await refusal({
    files: { 'twinsync.config.ts': "\nexport default { source: 'mssql://u:Xyzzy@e };" },
  });
  expect(said).toMatch(/twinsync.config.ts:2 cannot be loaded/);
  expect(said).not.toContain('Xyzzy');
});

test("Kubernetes' service variables are not taken for settings", async () => {
  const env = {
    ...URLS,
    KUBERNETES_SERVICE_HOST: 'k',
    TWINSYNC_SERVICE_HOST: 'h',
    TWINSYNC_PORT_9464_TCP_ADDR: 'h',
  };
  expect((await settings({ env })).tenants).toHaveLength(1);
});

test('redact hides every secret, however it is spelled', async () => {
  const { redact } = await settings({
    sourceUrl: 'Server=e;User=u;Password={a"b@c.d}',
    redisUrl: 'redis://:cachepass@cache',
    env: { ...URLS, TWINSYNC_STATUS_TOKEN: 'token-1' },
  });
  expect(redact('a"b@c.d a%22b%40c.d a\\"b@c.d app:two@pg cachepass token-1 network')).toBe(
    '*** *** *** app:***@pg *** *** network',
  );
});

test('the manual gives every tuning setting with its default and bounds', () => {
  const manual = readFileSync(new URL('../../docs/settings.md', import.meta.url), 'utf8').replace(/ +/g, ' ');
  for (const { name, default: initial, min, max } of TUNING_SETTINGS) {
    expect(manual).toContain(`| \`${name}\` | ${initial} | ${min} to ${max} |`);
  }
});
