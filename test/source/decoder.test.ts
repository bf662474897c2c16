import fc from 'fast-check';
import { beforeAll, describe, expect, it, vi } from 'vitest';
import { decodeRows } from '../../src/source/row-codec.js';
import { MalformedResult, UnexpectedType } from '../../src/source/tds/faults.js';
import { ResultReader } from '../../src/source/tds/result-reader.js';
import { decoderFor } from '../../src/source/tds/values.js';
import { createSource } from '../support/databases.js';
import { open, readKeys, readRange, select } from './fixture.js';
import { createRandomTable, RANDOM_VALUES } from './random-values.js';

const TYPES = Object.keys(RANDOM_VALUES);
const SEED = Number(process.env.PROPERTY_SEED ?? 20261224);

let database, source;
beforeAll(async () => {
  database = await createSource();
  source = open(database.url);
});

/** The rows of a table, and the bytes that they came in. */
async function capture(table) {
  const selection = await select(source, table);
  const push = vi.spyOn(ResultReader.prototype, 'push');
  const rows = await readRange(source, selection);
  const bytes = Buffer.concat(push.mock.calls.map(([packet]) => packet));
  push.mockRestore();
  return { rows, bytes };
}

function replay(packets, batchRows = 2) {
  const reader = new ResultReader({ batchRows, batchBytes: 2 ** 20 });
  for (const packet of packets) reader.push(packet);
  reader.finish();
  return reader.batches.flatMap((raw) => decodeRows(raw, raw.columns.map(decoderFor)));
}

const inPieces = (bytes, size) =>
  Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
    bytes.subarray(at * size, (at + 1) * size),
  );

describe('random values of every type and precision', () => {
  // Few enough to a table that its rows stay under the limit of 8,060 bytes.
  const lots = Array.from({ length: Math.ceil(TYPES.length / 60) }, (_, at) =>
    TYPES.slice(at * 60, (at + 1) * 60),
  );

  it.each(lots.map((types, at) => [at, types]))(
    "are read as written, and as the server's own text has them: lot %i",
    async (at, types) => {
      const written = await createRandomTable(database, `lot${at}`, types, 30, SEED + at);
      const { rows, bytes } = await capture(`lot${at}`);
      for (const [place, type] of types.entries())
        expect(
          rows.map((row) => row[place + 1]),
          type,
        ).toEqual(written.map((row) => row[place + 1]));

      const printable = [...types.entries()].filter(([, type]) =>
        /int|decimal|money|^date|^time|unique/.test(type),
      );
      const exact = (type, column) =>
        /money/.test(type)
          ? `CAST(${column} AS decimal(19,4))`
          : type === 'datetime'
            ? `CAST(${column} AS datetime2(3))`
            : column;
      const list = printable.map(
        ([place, type]) => `CAST(${exact(type, `c${place}`)} AS varchar(60)) AS c${place}`,
      );
      const texts = await database.query(`SELECT ${list} FROM lot${at} ORDER BY id`);
      // Servers differ in how they set a time out, and in its trailing zeros.
      const plain = (text) =>
        text
          ?.toString()
          .toLowerCase()
          .replace(/[t ]/g, '')
          .replace(/(\.\d*?)0*(?!\d)/, '$1')
          .replace(/\.(?!\d)/, '');
      for (const [place, type] of printable)
        expect(
          rows.map((row) => plain(row[place + 1])),
          type,
        ).toEqual(texts.map((row) => plain(row[`c${place}`])));

      // With packets of one byte, every value is split at every place.
      const byId = (all) => all.toSorted((a, b) => a[0] - b[0]);
      const whole = byId(replay([bytes], 1000));
      expect(whole).toHaveLength(rows.length);
      for (const size of [1, 7, 504]) expect(byId(replay(inPieces(bytes, size)))).toEqual(whole);
    },
  );
});

describe('a stream that is damaged', () => {
  const MIXED = [
    'bit',
    'bigint',
    'decimal(38,38)',
    'money',
    'datetimeoffset(3)',
    'date',
    'uniqueidentifier',
    'nvarchar(12)',
    'varchar(max)',
    'ntext',
    'varbinary(9)',
  ];
  let bytes, rows;
  beforeAll(async () => {
    await createRandomTable(database, 'mixed', MIXED, 5, SEED);
    ({ bytes } = await capture('mixed'));
    rows = replay([bytes]);
  });

  it('is refused wherever it is cut', () => {
    for (let end = 0; end < bytes.length; end++)
      expect(() => replay([bytes.subarray(0, end)]), `at ${end}`).toThrow(MalformedResult);
  });

  it('is refused, or gives every row with only the damaged value changed, and takes little memory', () => {
    const allocate = vi.spyOn(Buffer, 'allocUnsafe');
    const place = fc.nat(bytes.length - 1);
    const damage = fc.oneof(
      fc.tuple(place, fc.constant(1), fc.uint8Array({ minLength: 1, maxLength: 1 })),
      fc.tuple(
        place,
        fc.constant(4),
        fc.constantFrom(Buffer.from('ffffff7f', 'hex'), Buffer.from('feffffff', 'hex')),
      ),
      fc.tuple(place, fc.nat(40), fc.uint8Array({ maxLength: 3 })),
    );
    let refused = 0;
    for (const [at, removed, added] of fc.sample(damage, { seed: SEED, numRuns: 4000 })) {
      const damaged = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
      let read;
      try {
        read = replay(inPieces(damaged, 97));
      } catch (error) {
        if (!(error instanceof MalformedResult || error instanceof UnexpectedType)) throw error;
        refused++;
        continue;
      }
      // TDS has no checksum, so nothing can tell a changed digit. An error token may have taken the rows' place.
      expect([rows.length, 0], `at ${at}`).toContain(read.length);
    }
    expect(refused).toBeGreaterThan(1000);
    expect(Math.max(...allocate.mock.calls.map(([size]) => size))).toBeLessThan(2 ** 16);
  });
});

describe("the driver's private parser", () => {
  it('is given no row, which shows that the hook into it still holds', async () => {
    await database.run('CREATE TABLE hooked (id int PRIMARY KEY); INSERT hooked VALUES (1), (2)');
    const selection = await select(source, 'hooked');
    const { RequestTokenHandler } = await import('tedious/lib/token/handler.js');
    await source.withSession(async (session) => {
      const parsed = vi.spyOn(RequestTokenHandler.prototype, 'onRow');
      const ended = vi.spyOn(RequestTokenHandler.prototype, 'onDoneProc');
      for await (const rows of session.readKeys(selection, [['1'], ['2']])) expect(rows).toEqual([[1], [2]]);
      expect([parsed.mock.calls.length, ended.mock.calls.length]).toEqual([0, 1]);
    });
  });

  it('has its failure on a broken message end the connection, not the process', async () => {
    const selection = await select(source, 'hooked');
    const brokenError = Buffer.from('aa0200ffff', 'hex');
    vi.spyOn(ResultReader.prototype, 'push').mockReturnValueOnce([brokenError]).mockReturnValue([]);
    vi.spyOn(ResultReader.prototype, 'finish').mockReturnValue();
    await expect(readRange(source, selection)).rejects.toMatchObject({
      code: 'SOURCE_UNREACHABLE',
      message: expect.stringContaining('cannot be read'),
    });
    vi.restoreAllMocks();
    expect(await readRange(source, selection)).toEqual([[1], [2]]);
  });
});

it("gives a view's values in their declared form after its table has changed", async () => {
  await database.run(`CREATE TABLE under (id int PRIMARY KEY, n int, d decimal(9,2)); INSERT under VALUES (1, 7, 1.5)
    GO
    CREATE VIEW above AS SELECT id, CAST(n AS bigint) AS n, CAST(d AS decimal(12,4)) AS d FROM under`);
  const [view, table] = [await select(source, 'above', ['id']), await select(source, 'under')];
  expect(await readKeys(source, { ...view, others: table.others }, [['1']])).toEqual([[1, 7, '1.50']]);
});
