import { syncOnce } from 'twinsync';
import { expect, test } from 'vitest';
import { createProject } from '../support/cli.js';
import { setUp, written } from '../sync/harness.js';
import { examplesOf } from './pages.js';

const IMPORT = "import { t, twin } from 'twinsync';\n";

/** The tables that the examples read, with one row each. */
const TABLES = [
  [
    'AR_CUST',
    `CUST_NO char(6) PRIMARY KEY, CR_LIMIT money, STAT char(1), EMAIL varchar(40), SEG varchar(9), DT_CREATE datetime, USR_MOD char(8)`,
    `'C001', 100, 'H', 'Ann@Example.com', NULL, '20240701 09:30', NULL`,
  ],
  [
    'AR_INV',
    `INV_NO int PRIMARY KEY, CUST_NO char(6), TOT_AMT money, TOTAL money, PAID bit, FISCAL_YEAR int, DT_CREATE datetime, USR_MOD char(8), DT_MOD datetime, TM_MOD int`,
    `7, 'C001', 19.99, 19.99, 0, 2024, '20240701 09:30', 'ann', '20240701', 93000`,
  ],
  ['GL_ENTRY', 'ENTRY_NO bigint PRIMARY KEY, AMT money, MOD_DATE int, MOD_TIME int', '1, 5, 20240701, 93000'],
  [
    'SHIP',
    `SHIP_ID bigint PRIMARY KEY, DUE_YMD int, DT_SENT datetime, DT_SIGN datetimeoffset(0), QTY int, QTY_SENT int, STREET char(9), ZIP char(4)`,
    `1, 99999999, '19000101', '2024-07-01T09:30:00+02:00', 3, 2, 'High St', NULL`,
  ],
  [
    'PATIENT',
    'PAT_ID int PRIMARY KEY, INS_NO char(9), NAME varchar(9), BIRTH date',
    "1, 'X1', 'Ann', '19800101'",
  ],
  ['VISIT', 'VISIT_ID int PRIMARY KEY, INS_NO char(9)', "1, 'X1'"],
  ['MEMBER', 'MEM_NO int PRIMARY KEY, NAME varchar(9)', "1, 'Ann'"],
  [
    'ARTICLE',
    'ID int PRIMARY KEY, TAGS varchar(9), SIZES varchar(9), COLOURS varchar(9)',
    `1, 'a,b', '1;2', '["red"]'`,
  ],
  ['DEPOT', 'DEP_NO varchar(4) PRIMARY KEY, CITY varchar(9), CTRY char(3)', "'D1', 'Paris', 'FR'"],
  ['SO_HEAD', 'SO_NO int PRIMARY KEY, STAT char(1), DT_ORDER date', "1, 'O', GETDATE()"],
  ['AR_PAY', 'PAY_NO int PRIMARY KEY, AMT money', '1, 5'],
  ['PARTY', 'PTY_NO int PRIMARY KEY, TYP char(1), BIRTH date, VAT varchar(9)', "1, 'C', NULL, 'FR1'"],
  ['AP_VEND', 'VEND_NO char(4) PRIMARY KEY, NAME varchar(9), IBAN varchar(9)', "'V1', 'Bolt', 'FR76'"],
  ['QUOTE', 'QUO_NO int PRIMARY KEY, DT_POST datetime, PREV_NO int', "1, '20240701', 0"],
  ...['Acme', 'Borealis'].flatMap((company) => [
    [`[${company}$Item]`, 'No_ varchar(4) PRIMARY KEY', "'I1'"],
    [`[${company}$Stock]`, '[Item No_] varchar(4) PRIMARY KEY, Quantity decimal(9, 2)', "'I1', 3"],
  ]),
];

async function openTables(names = TABLES.map(([name]) => name)) {
  const scripts = TABLES.filter(([name]) => names.includes(name)).map(
    ([name, columns, row]) => `CREATE TABLE dbo.${name} (${columns}); INSERT dbo.${name} VALUES (${row})`,
  );
  const { options, rows } = await setUp({ source: scripts.join(';') });
  const sync = (code) => {
    const { dir } = createProject({ 'mappings/examples.ts': code });
    return syncOnce(
      options(undefined, { cwd: dir, env: { TWINSYNC_HASH_SECRET: 'a secret for the manual' } }),
    );
  };
  return { sync, rows };
}

test('every twin of the page on mappings syncs its row', async () => {
  const { sync, rows } = await openTables();
  const result = await sync(examplesOf('docs/mappings.md', 'ts').join('\n'));
  expect(result.outcome).toBe('synced');
  expect(Object.keys(written(result))).toHaveLength(result.twins.length);
  expect(await rows('SELECT code, status, email, segment FROM crm.customer')).toEqual([
    ['C001', 'on_hold', 'ann@example.com', 'none'],
  ]);
  expect(await rows('SELECT due_on, sent_on, signed_offset, is_short, address FROM shipment')).toEqual([
    [null, null, 120, true, { street: 'High St', zip: null }],
  ]);
  expect(await rows('SELECT name FROM visit JOIN patient ON insurance_number = patient_id')).toEqual([
    ['***'],
  ]);
  expect(await rows('SELECT tags, sizes, colours FROM article')).toEqual([[['a', 'b'], [1, 2], ['red']]]);
});

test("the README's twin syncs", async () => {
  const { sync, rows } = await openTables(['AR_CUST']);
  await sync(examplesOf('README.md', 'ts').join('\n'));
  expect(await rows('SELECT code, credit_limit, status FROM crm.customer')).toEqual([
    ['C001', '100.0000', 'on_hold'],
  ]);
});

test('the twin of the page on feeds syncs, also with each option that is shown alone', async () => {
  const [whole, ...fragments] = [...examplesOf('docs/feeds.md', 'ts'), ...examplesOf('docs/dba.md', 'ts')];
  const options = fragments.flatMap((code) => code.trim().split('\n'));
  const extensions = options.map(
    (option, at) => `export const With${at} = twin('With${at}', { ...base, ${option}\n});`,
  );
  const base = "const base = { source: 'dbo.AR_INV', key: ['number'], fields: { number: t.int('INV_NO') } };";
  const { sync } = await openTables(['AR_INV']);
  const { twins } = await sync([IMPORT, whole, base, ...extensions].join('\n'));
  expect(twins.map(({ feed, inserted }) => `${feed} ${inserted}`).sort()).toEqual([
    ...Array(4).fill('cursor 1'),
    ...Array(2).fill('scan 1'),
  ]);
});
