import { createRequire } from 'node:module';
import { describe, expect, it } from 'vitest';
import { decodeRows } from '../../src/source/row-codec.js';
import { ResultReader } from '../../src/source/tds/result-reader.js';
import { decoderFor } from '../../src/source/tds/values.js';

// Streams written by hand from MS-TDS, in the forms that neither test server sends. The driver's parser must agree.

const StreamParser = createRequire(import.meta.url)('tedious/lib/token/stream-parser.js');
const hex = (...parts) => Buffer.from(parts.join('').replaceAll(' ', ''), 'hex');
const COLLATION = '0904d00034';
const columns = (types) =>
  `81 ${types.length.toString(16).padStart(2, '0')}00 ${types.map((type) => `00000000 0100 ${type} 01 6300`).join('')}`;
const done = (rows, status = '1000') =>
  `fd ${status} c100 ${rows.toString(16).padStart(2, '0')}00000000000000`;
const message = (token) => `${token} 1000 01000000 01 10 0100 2100 00 00 01000000`;

function read(bytes, size = 1) {
  const reader = new ResultReader({ batchRows: 1000, batchBytes: 2 ** 20 });
  const tokens = [];
  for (let at = 0; at < bytes.length; at += size) tokens.push(...reader.push(bytes.subarray(at, at + size)));
  reader.finish();
  const rows = reader.batches.flatMap((raw) => decodeRows(raw, raw.columns.map(decoderFor)));
  return { rows, tokens: tokens.map(([first]) => first.toString(16)) };
}

async function readByDriver(bytes) {
  const rows = [];
  const options = { tdsVersion: '7_4', useUTC: true, lowerCaseGuids: true };
  for await (const token of StreamParser.parseTokens([bytes], {}, options))
    if (/ROW$/.test(token.name)) rows.push(token.columns.map(({ value }) => value));
  return rows;
}

/** As the driver gives it, which is lossy. */
const likeDriver = (value, theirs) =>
  theirs instanceof Date
    ? new Date(/[+-]..:..$/.test(value) ? value : `${value}Z`)
    : typeof theirs === 'number'
      ? Number(value)
      : value;

it.each([
  ['tinyint', '30', 'ff', 255],
  ['bit', '32', '01', true],
  ['smallint', '34', '0080', -32768],
  ['int', '38', 'feffffff', -2],
  ['bigint', '7f', '0000000000000080', '-9223372036854775808'],
  ['real', '3b', '0000c03f', 1.5],
  ['float', '3e', '000000000000f8bf', -1.5],
  ['smallmoney', '7a', 'ffffffff', '-0.0001'],
  ['money', '3c', '01000000 02000000', '429496.7298'],
  ['the least money', '6e08', '08 00000080 00000000', '-922337203685477.5808'],
  ['smalldatetime', '3a', '0100 3d00', '1900-01-02T01:01:00'],
  ['datetime', '3d', 'ffffffff 2b010000', '1899-12-31T00:00:00.997'],
  ['decimal in fewer bytes than declared', '6c 11 26 02', '05 00 39300000', '-123.45'],
  ['a zero with a minus', '6a 05 05 02', '05 00 00000000', '0.00'],
  ['datetimeoffset across midnight', '2b 00', '08 000000 010000 c4ff', '0001-01-01T23:00:00-01:00'],
  ['uniqueidentifier', '2410', '10 000102030405060708090a0b0c0d0e0f', '03020100-0504-0706-0809-0a0b0c0d0e0f'],
  [
    'nvarchar(max) of a known length, in odd chunks',
    `e7 ffff ${COLLATION}`,
    '0400000000000000 01000000 61 03000000 006200 00000000',
    'ab',
  ],
  ['an empty varbinary(max)', 'a5 ffff', '0000000000000000 00000000', Buffer.alloc(0)],
  ['xml with a schema', 'f1 01 016400 016f00 01006300', 'feffffffffffffff 02000000 7800 00000000', 'x'],
  [
    'ntext of a table with two parts',
    `63 feffff7f ${COLLATION} 02 01006400 01007400`,
    `10 ${'00'.repeat(24)} 02000000 7800`,
    'x',
  ],
])('reads %s', async (_, type, value, expected) => {
  const bytes = hex(columns([type, '38']), `d1 ${value} 07000000`, done(1));
  expect(read(bytes).rows).toEqual([[expected, 7]]);
  const [[theirs]] = await readByDriver(bytes);
  expect(likeDriver(expected, theirs)).toEqual(theirs === 0 ? 0 : theirs);
});

it('reads rows whose NULLs are in a bitmap, beside those whose are not', async () => {
  const types = [...Array(8).fill('2601'), `e7 ffff ${COLLATION}`, '2601'];
  const bytes = hex(
    columns(types),
    'd2 7e02 0101 0108 0200000000000000 02000000 6100 00000000',
    'd2 ff01 0109',
    `d1 ${'00'.repeat(8)} ffffffffffffffff 0109`,
    done(3),
  );
  const nulls = (count) => Array(count).fill(null);
  const expected = [
    [1, ...nulls(6), 8, 'a', null],
    [...nulls(9), 9],
    [...nulls(9), 9],
  ];
  for (let size = 1; size < bytes.length; size++) expect(read(bytes, size).rows).toEqual(expected);
  expect(await readByDriver(bytes)).toEqual(expected);
});

describe('other tokens', () => {
  const START = `${columns(['38'])} a9 0200 0100 d1 01000000`;

  it('may come between the rows, and go to the driver in order', () => {
    const between = `${message('ab')} e3 0300 120000 e4 02000000 0000`;
    const bytes = hex(
      done(0, '0100'),
      START,
      between,
      'd1 02000000',
      done(2, '1100'),
      '79 00000000',
      done(0, '0000'),
    );
    expect(read(bytes)).toEqual({ rows: [[1], [2]], tokens: ['fd', 'ab', 'e3', 'fd', '79', 'fd'] });
  });

  it('may end the result with an error, which the driver reports', () => {
    expect(read(hex(START, message('aa'), done(0, '0200')))).toEqual({ rows: [], tokens: ['aa', 'fd'] });
  });

  it.each([
    ['fewer rows than were sent', [START, done(2)]],
    ['a failure that no message explains', [START, done(0, '0200')]],
    ['no result at all', [done(0, '0000')]],
    ['an end that promises more', [START, done(1, '1100')]],
    ['a row after the end', [START, done(1, '1100'), 'd1 02000000', done(0, '0000')]],
    ['a second result', [START, done(1, '1100'), START, done(1)]],
    [
      'chunks that do not add up',
      [columns(['a5 ffff']), 'd1 0200000000000000 01000000 61 00000000', done(1)],
    ],
    ['text in a code page', [columns([`a7 0a00 ${COLLATION}`]), 'd1 0100 e9', done(1)]],
  ])('are refused with %s', (_, parts) => {
    expect(() => read(hex(...parts))).toThrow(/^(it |a |text in)/);
  });
});
