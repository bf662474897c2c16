import { describe, expect, it } from 'vitest';
import { onBabelfish, sharedSource, skipNewerSyntax } from './helpers.js';

const bytes = (hex: string) => Buffer.from(hex, 'hex');
const LINE = 'E610000001148716D9CEF7D34740D7A3703D0A975EC08716D9CEF7D34740CBA145B6F3955EC0';

/** Values recorded from real servers: column type, literal, and what the driver then reads. */
const NATIVE = [
  ['bit', `'true'`, true],
  ['tinyint', '255', 255],
  ['smallint', '-32768', -32768],
  ['int', '-2147483648', -2147483648],
  ['bigint', '9876543219876543', '9876543219876543'],
  ['bigint', '9223372036854775807', '9223372036854775807'],
  ['float', '1.23456789012345e10', 12345678901.2345],
  ['float', '9.87654321e-10', 9.87654321e-10],
  ['real', '1.234567e10', 12345669632],
  ['real', '9.876e-10', 9.876000017783326e-10],
  ['char(6)', `'asdf'`, 'asdf  '],
  ['nchar(6)', `N''`, '      '],
  ['varchar(6)', `''`, ''],
  ['text', `''`, ''],
  ['ntext', `''`, ''],
  ['varchar(1000)', `'vcč'`, 'vcc'],
  ['nvarchar(1000)', `N'vcč'`, 'vcč'],
  ['varchar(10) COLLATE Cyrillic_General_CS_AS', `N'abcdШ'`, 'abcdШ'],
  ['binary(4)', '0x1234', bytes('12340000')],
  ['varbinary(8)', '0xDEADBEEF', bytes('DEADBEEF')],
  ['image', '0xDEADBEEFCAFEBABE', bytes('DEADBEEFCAFEBABE')],
  ['uniqueidentifier', `'8292f3cb-0cce-41e8-86aa-ae09bcc988e9'`, '8292F3CB-0CCE-41E8-86AA-AE09BCC988E9'],
  ['xml', `'<empty/>'`, '<empty/>'],
  ['hierarchyid', `'/'`, bytes('')],
  ['hierarchyid', `'/1/'`, bytes('58')],
  ['hierarchyid', `'/1/2/3/'`, bytes('5B5E')],
  ['hierarchyid', `'/2/1/'`, bytes('6AC0')],
  ['sql_variant', '11.16', 11.16],
  // What the driver loses of the native wire types, it must lose here too.
  ['decimal(18,0)', '9007199254740993', 9007199254740992],
  ['decimal(38,18)', '1000.03', 1000.0300000000001],
  ['money', '922337203685477.5807', 922337203685477.6],
  ['smallmoney', '-1.5', -1.5],
  ['date', `'0001-01-01'`, new Date('0001-01-01T00:00:00Z')],
  ['time(2)', `'10:23:45.678'`, new Date('1970-01-01T10:23:45.680Z')],
  ['smalldatetime', `'2011-12-4 10:04:23'`, new Date('2011-12-04T10:04:00Z')],
  ['datetime', `'1753-01-01 00:00:00.003'`, new Date('1753-01-01T00:00:00.003Z')],
  ['datetime2(7)', `'1991-08-31T12:34:54.1234567'`, new Date('1991-08-31T12:34:54.123Z')],
  ['datetimeoffset(7)', `'2014-02-14 22:59:59.9999999 +05:00'`, new Date('2014-02-14T17:59:59.999Z')],
  ['nvarchar(10)', `N'a' + NCHAR(0) + NCHAR(0xD83D)`, 'a\0\ud83d'],
  ['varchar(10)', 'CHAR(0x81)', '\ufffd'],
];

/** The same, for values that only their text shows exactly. */
const AS_TEXT = [
  ['decimal(5,2)', '123', '123.00'],
  ['decimal(5,2)', '0', '0.00'],
  ['numeric(10,5)', '-12345.12', '-12345.12000'],
  ['numeric(10,5)', '99999.99999', '99999.99999'],
  ['numeric', '2', '2'],
  ['money', '$922337203685477.5807', '922337203685477.5807'],
  ['money', '-$1234567891234.29', '-1234567891234.2900'],
  ['money', '1.22229', '1.2223'],
  ['smallmoney', '$214748.3647', '214748.3647'],
  ['smallmoney', '-1.22229', '-1.2223'],
  ['date', `'0001-01-01'`, '0001-01-01'],
  ['date', `'9999-12-31'`, '9999-12-31'],
  ['time(2)', `'10:23:45.678'`, '10:23:45.68'],
  ['time(7)', `'12:34:54.1234567'`, '12:34:54.1234567'],
  ['time(7)', `'23:59:59.9999999'`, '23:59:59.9999999'],
  ['smalldatetime', `'1991-08-31T12:34:56.789'`, '1991-08-31 12:35:00.000'],
  ['datetime', `'1991-08-31T12:34:56.789'`, '1991-08-31 12:34:56.790'],
  ['datetime', `'1991-08-31T12:34:54.111'`, '1991-08-31 12:34:54.110'],
  ['datetime', `'1998-1-1 23:59:59.992'`, '1998-01-01 23:59:59.993'],
  ['datetime', `'1998-1-1 23:59:59.995'`, '1998-01-01 23:59:59.997'],
  ['datetime', `'1998-1-1 23:59:59.999'`, '1998-01-02 00:00:00.000'],
  ['datetime', `'1753-01-01 00:00:00'`, '1753-01-01 00:00:00.000'],
  ['datetime', `'9999-12-31 23:59:59.997'`, '9999-12-31 23:59:59.997'],
  ['datetime2(7)', `'1991-08-31T12:34:54.1234567'`, '1991-08-31 12:34:54.1234567'],
  ['datetime2(7)', `'0001-01-01 00:00:00.000'`, '0001-01-01 00:00:00.0000000'],
  ['datetime2(7)', `'9999-12-31 23:59:59.9999999'`, '9999-12-31 23:59:59.9999999'],
  ['datetimeoffset(7)', `'1991-08-31T12:34:54.125-06:00'`, '1991-08-31 12:34:54.1250000 -06:00'],
  ['datetimeoffset(7)', `'1900-01-01T23:59:59.999+05:30'`, '1900-01-01 23:59:59.9990000 +05:30'],
  ['datetimeoffset(7)', `'9999-12-31 23:59:59.9999999 +14:00'`, '9999-12-31 23:59:59.9999999 +14:00'],
  ['geography', `geography::STGeomFromText('LINESTRING(-122.360 47.656, -122.343 47.656)', 4326)`, LINE],
];

const EXPRESSIONS = [
  ['CONVERT(varchar, $1234.5678)', '1234.57'],
  ['CONVERT(varchar, $1234.5678, 1)', '1,234.57'],
  ['CONVERT(varchar, 1234567.891e0)', '1.23457e+006'],
  ['CONVERT(varchar, 0.1e0, 3)', '1.0000000000000001e-001'],
  [`CONVERT(varchar, CAST('2024-04-03T13:05:59' AS datetime))`, 'Apr  3 2024  1:05PM'],
  [`CONVERT(varchar, CAST('2024-04-03T13:05:59' AS datetime), 126)`, '2024-04-03T13:05:59'],
  [`CONVERT(varchar, CAST('2024-04-03T13:05:59+02:00' AS datetimeoffset(0)), 127)`, '2024-04-03T11:05:59Z'],
  [`CONVERT(varchar, CAST('2024-04-03T13:05:59+02:00' AS datetimeoffset))`, '2024-04-03 13:05:59.0000000 +0'],
  [`CONVERT(varchar, CONVERT(date, '03/04/2024', 103), 112)`, '20240403'],
  [
    `CAST(CAST(CAST('2024-01-01T00:00:00.857' AS datetime) AS datetime2) AS varchar)`,
    '2024-01-01 00:00:00.8566667',
  ],
  [
    `IIF(CAST('2024-01-01T00:00:00.857' AS datetime) = CAST('2024-01-01T00:00:00.8566667' AS datetime2), 1, 0)`,
    '0',
  ],
  [
    `CAST(CAST('2015-10-25T02:00:00' AS datetime2(0)) AT TIME ZONE 'Central European Standard Time' AS varchar)`,
    '2015-10-25 02:00:00 +02:00',
  ],
  [`CAST(DATEADD(month, 1, CAST('2024-01-31' AS date)) AS varchar)`, '2024-02-29'],
  [`DATEDIFF(year, '2023-12-31', '2024-01-01')`, '1'],
  [`DATENAME(weekday, '2024-02-29')`, 'Thursday'],
  ['CONVERT(varchar, 0x0A1B, 1)', '0x0A1B'],
  [
    `CONVERT(varchar, CAST(CAST('00112233-4455-6677-8899-AABBCCDDEEFF' AS uniqueidentifier) AS binary(16)), 2)`,
    '33221100554477668899AABBCCDDEE',
  ],
  ['CAST(1.0 / 3 AS varchar)', '0.333333'],
  ['-7 / 2', '-3'],
  [
    `FORMAT(-42, 'D4') + FORMAT(CAST('Jan 5 2020 3PM' AS datetime), ' dd/MM/yyyy HH:mm')`,
    '-0042 05/01/2020 15:00',
  ],
  ['CAST(DATETIME2FROMPARTS(2024, 1, 2, 3, 4, 5, 6, 2) AS varchar)', '2024-01-02 03:04:05.06'],
  ['CAST(ROUND(748.58, -1) AS varchar)', '750.00'],
  ['CAST(2.9 AS int)', '2'],
  [`TRY_CAST('x' AS int)`, 'NULL'],
  [`IIF('abc' = 'ABC  ', 1, 0)`, '1'],
  [`IIF('abc' = 'ABC' COLLATE Latin1_General_CS_AS, 1, 0)`, '0'],
  [`IIF(N'é' = N'e', 1, 0)`, '0'],
  [`IIF(N'é' = N'e' COLLATE Latin1_General_CI_AI, 1, 0)`, '1'],
  [`IIF('Straße' = 'Strasse', 1, 0)`, '0'],
  [`IIF(N'Straße' = N'Strasse', 1, 0)`, '1'],
  [`IIF('abc' LIKE 'A_[b-d]', 1, 0)`, '1'],
  [`IIF('abc' LIKE 'abc ', 1, 0)`, '0'],
  ['IIF(1 NOT IN (2, NULL), 1, 0)', '0'],
  [`CONCAT(1, NULL, 'a', 2.50)`, '1a2.50'],
  [`'a' + NULL`, 'NULL'],
  [`ISNULL(CAST(NULL AS varchar(2)), 'abcd')`, 'ab'],
  [`CONCAT(LEN('ab  '), DATALENGTH(N'ab  '))`, '28'],
  [`LEN(REPLICATE('x', 9000))`, '8000'],
  [`REPLACE('aXbx', 'x', '--')`, 'a--b--'],
  [`SUBSTRING('abcd', 0, 3)`, 'ab'],
  [`CAST('/1/-5/2.1/300/' AS hierarchyid).ToString()`, '/1/-5/2.1/300/'],
  [
    `geometry::STGeomFromText('POLYGON((0 0, 1 0, 1 1, 0 0))', 0).STAsText()`,
    'POLYGON ((0 0, 1 0, 1 1, 0 0))',
  ],
  [`geometry::Parse('POINT(1 2 3 4)').AsTextZM()`, 'POINT (1 2 3 4)'],
  [`SQL_VARIANT_PROPERTY(CAST(1.25 AS sql_variant), 'BaseType')`, 'numeric'],
];

const ERRORS = [
  [`CAST('x' AS int)`, 245],
  [`CAST('x' AS decimal)`, 8114],
  [`CAST('x' AS date)`, 241],
  [`CAST('1752-12-31' AS datetime)`, 242],
  [`CAST('2024-01-01T00:00:00.1234' AS datetime)`, 241],
  ['CAST(256 AS tinyint)', 220],
  ['2147483647 + 1', 8115],
  ['CAST(CAST(1 AS decimal(38,30)) AS varchar)', 8115],
  ['1 / 0', 8134],
  [`IIF('a' COLLATE Latin1_General_BIN = 'a' COLLATE Latin1_General_CS_AS, 1, 0)`, 468],
  ['IIF((1, 2) > (1, 1), 1, 0)', 4145],
  ['(SELECT 1 UNION ALL SELECT 2)', 512],
  ['CAST(NEWID() AS int)', 529],
];

describe.skipIf(onBabelfish)('values', () => {
  const source = sharedSource();
  skipNewerSyntax();
  const stored = async (type, literal, read) => {
    const [{ value }] = await source.query(
      `DECLARE @t TABLE (c ${type}); INSERT @t VALUES (${literal}); SELECT ${read} AS value FROM @t`,
    );
    return value;
  };

  it.each(NATIVE)('%s holds %s', async (type, literal, expected) => {
    expect(await stored(type, literal, 'c')).toEqual(expected);
  });

  it.each(AS_TEXT)('%s holds exactly %s', async (type, literal, expected) => {
    const value = type === 'geography' ? 'CAST(c AS varbinary(max))' : 'c';
    const style = /date|time/.test(type) ? 121 : 2;
    expect(await stored(type, literal, `CONVERT(varchar(100), ${value}, ${style})`)).toBe(expected);
  });

  it('sends NULL in every type', async () => {
    const types = [
      ...new Set([...NATIVE, ...AS_TEXT].map(([type]) => type)),
      'nvarchar(max)',
      'varbinary(max)',
    ];
    await source.run(
      `CREATE TABLE nulls (${types.map((type, at) => `c${at} ${type}`)}); INSERT nulls DEFAULT VALUES`,
    );
    expect(await source.lines('SELECT * FROM nulls')).toEqual([types.map(() => 'NULL').join('|')]);
  });

  it.each(EXPRESSIONS)('%s is %s', async (expression, expected) => {
    expect(await source.lines(`SELECT ${expression} AS value`)).toEqual([expected]);
  });

  it.each(ERRORS)('%s is error %i', async (expression, number) => {
    expect(await source.errorOf(`SELECT ${expression} AS value`)).toBe(number);
  });

  it('orders GUIDs by their last six bytes first', async () => {
    const guids = [
      'FF000000-0000-0000-0000-000000000000',
      '00000001-0000-0000-0000-000000000000',
      '00000000-0000-0000-0001-000000000000',
      '00000000-0000-0000-0000-000000000001',
    ];
    await source.run(
      `CREATE TABLE guids (g uniqueidentifier PRIMARY KEY); INSERT guids VALUES ${guids.toSorted().map((guid) => `('${guid}')`)}`,
    );
    expect(await source.lines('SELECT g FROM guids ORDER BY g')).toEqual(guids);
  });
});
