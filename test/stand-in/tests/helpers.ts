import { beforeAll, beforeEach } from 'vitest';
import { createSource, sourceEngine, sourceSupports } from '../../support/databases.js';
import { sourceVersion } from '../../support/engines.js';

// These tests are ordinary T-SQL, so that a run against a real server shows where the stand-in is wrong.
// Babelfish has differences of its own, which are not their subject. docs/stand-in-evidence.md lists them.
export const onBabelfish = sourceEngine === 'babelfish' && process.env.TEST_DISAGREEMENTS !== '1';

export const runsCdcTests = sourceEngine === 'babelfish' ? !onBabelfish : sourceSupports.cdc;
export const isAtLeast = (version: string) => sourceVersion >= version;

const ARRIVALS = {
  2012: /IIF\(|CONCAT\(|FORMAT\(|TRY_CAST|FROMPARTS|OFFSET \d|SUM\(net\) OVER|describe_first/,
  2016: /OPENJSON|AT TIME ZONE|e0, 3\)|\.8566667/,
  2017: /STRING_AGG/,
  2022: /GENERATE_SERIES/,
};

/** For a suite whose tests are named by their T-SQL: skips those that the server is too old for. */
export function skipNewerSyntax() {
  beforeEach(({ task, skip }) => {
    skip(Object.entries(ARRIVALS).some(([version, words]) => !isAtLeast(version) && words.test(task.name)));
  });
}

/** Adds to a connection two short ways of looking at what a batch gives. */
export function probing(connection) {
  return {
    ...connection,
    /** The first result, a line for each row: `1|a|NULL`. */
    async lines(tsql: string) {
      const rows = await connection.query(tsql);
      return rows.map((row) =>
        Object.values(row)
          .flat()
          .map((value) => String(value ?? 'NULL'))
          .join('|'),
      );
    },
    /** The number of the batch's first error. */
    errorOf: (tsql: string) =>
      connection.run(tsql).then(
        () => 'no error',
        (error) => (error.precedingErrors?.[0] ?? error).number,
      ),
  };
}

/** One database for the tests of a suite. */
export function sharedSource(script = '') {
  const source = {};
  beforeAll(async () => {
    Object.assign(source, probing(await createSource()));
    await source.run(script);
  });
  return source;
}
