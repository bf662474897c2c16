import assert from 'node:assert/strict';
import { createSource, type Source } from '../test/support/databases.js';
import { CURSOR, updateLedger } from './catch-up.js';
import { assertSameTotals, createLedger, plainMapping, Scratch } from './ledger.js';
import { interleave, printSamples, twinsyncWith, usageOf, type Way } from './measure.js';

const [LARGE_ROWS, LARGE_ROW_BYTES] = [24, 20_000_000];
const FILES = `import { t, twin } from 'twinsync';
  export const File = twin('File', { source: 'dbo.files', key: ['id'], fields: { id: t.int('id'), body: t.binary('body') } });`;

/** One run of each: what is of interest here is memory, which varies little. */
export async function sizes(source: Source, rows: number): Promise<void> {
  const scratch = new Scratch();
  const [plain, cursor, files] = [plainMapping(), plainMapping(CURSOR), FILES].map(twinsyncWith);
  const sync = (cli: typeof plain, from: Source) =>
    usageOf(cli!({ source: from.url, target: scratch.target.url }, 'sync', 'once'));
  const copyOf = (name: string, from: Source): Way => ({
    name,
    prepare: () => scratch.renew(),
    run: () => sync(plain, from),
    check: () => assertSameTotals(from, scratch.target),
  });
  const base = copyOf('The plain first copy', source);
  const tenfold = await createLedger(rows * 10);
  const large = await createSource();
  await large.run(`CREATE TABLE dbo.files (id int PRIMARY KEY, body varbinary(max) NOT NULL)`);
  for (let id = 1; id <= LARGE_ROWS; id++) {
    await large.run(
      `INSERT dbo.files VALUES (${id}, CAST(REPLICATE(CAST('z' AS varchar(max)), ${LARGE_ROW_BYTES}) AS varbinary(max)))`,
    );
  }
  const ways: Way[] = [
    base,
    copyOf('Ten times the rows', tenfold),
    {
      ...base,
      name: `${LARGE_ROWS} rows of 20 MB`,
      run: () => sync(files, large),
      check: async () =>
        assert.equal(
          await scratch.target.value('SELECT sum(length(body))::float8 FROM file'),
          LARGE_ROWS * LARGE_ROW_BYTES,
        ),
    },
    {
      ...base,
      name: 'One change of every row',
      prepare: () =>
        scratch
          .renew()
          .then(() => sync(cursor, source))
          .then(() => updateLedger(source, 1)),
      run: () => sync(cursor, source),
    },
  ];
  const samples = await interleave(ways, 1);
  const { seconds, peakMb } = samples.get(base)!;
  printSamples('Size', samples, (way, one) =>
    way === base
      ? ''
      : `${(one.seconds / seconds).toFixed(2)} times its time, ${(one.peakMb! / peakMb!).toFixed(2)} its memory`,
  );
  await Promise.all([scratch.target.drop(), tenfold.drop(), large.drop()]);
}
