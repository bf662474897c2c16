/** The version of SQL Server that the stand-in imitates. */
export const sourceVersion = process.env.TEST_SOURCE_VERSION ?? '2022';

/** The stand-in cannot keep its rows in such a target, and conda-forge builds its 13 without ICU. */
export const targetIsBefore15 = Number(process.env.TEST_TARGET_VERSION) < 15;

export type Engine = 'sql-server' | 'babelfish' | 'stand-in';

const FEATURES = [
  'changeTracking',
  'cdc',
  'minActiveRowversion',
  'snapshotOption', // ALTER DATABASE ... SET ALLOW_SNAPSHOT_ISOLATION, and error 3952 while it is off
  'spatial',
  'hierarchyid',
  'sevenDigits', // of a second, in time, datetime2 and datetimeoffset
  'backup',
  'datetimeTicks', // datetime rounds to 1/300 s
  'codePages', // varchar holds bytes of a code page, and nvarchar any UTF-16 unit
  'binaryStyles', // CONVERT of binary to hex
  'binaryChecksum',
  'addType', // sp_addtype
  'catalogCase', // names keep their case in the catalog
  'longNames', // of over 63 bytes
  'bracketInName',
  'noCheck', // NOCHECK CONSTRAINT
  'databaseCollation', // CREATE DATABASE ... COLLATE
  'instantCleanup', // Change Tracking's cleanup does not wait for the retention period
  'synonyms',
  'columnGrants',
  'staleViews', // a table's column may be altered under a view
  'languages', // other than English, for a login
  'masks',
  'origins', // sp_describe_first_result_set names the table that a column comes from
  'describesWith', // sp_describe_first_result_set takes a query that begins with WITH
  'nullKeys', // several rows with NULLs under a unique index of two columns, and ALTER COLUMN ... NULL
  'memoryOptimized', // such a table can be made with no file group for it
  'commandOrder', // CDC's __$command_id
] as const;
type Feature = (typeof FEATURES)[number];

// Listed rather than probed: a probe would turn a feature that broke into skipped tests.
const LACKS: Record<Engine, readonly Feature[]> = {
  'sql-server': ['instantCleanup', 'memoryOptimized'],
  babelfish: FEATURES,
  'stand-in': ['binaryChecksum'],
};

const SINCE: Partial<Record<Feature, string>> = {
  masks: '2016',
  memoryOptimized: '2014',
  origins: '2012',
  commandOrder: '2012',
};

export function featuresOf(engine: Engine) {
  const has = (feature: Feature) =>
    !LACKS[engine].includes(feature) && sourceVersion >= (SINCE[feature] ?? '');
  const entries = FEATURES.map((feature) => [feature, has(feature)]);
  return Object.fromEntries(entries) as Record<Feature, boolean>;
}

/** Tells the engine from its `@@VERSION`. */
export function engineOf(version: string): Engine {
  if (/babelfish/i.test(version)) return 'babelfish';
  return /stand-in/i.test(version) ? 'stand-in' : 'sql-server';
}
