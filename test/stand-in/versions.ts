import { fail } from './errors.js';

/** Each product's last service pack, or else its first release. */
export const VERSIONS = {
  '2005': '9.0.5000.0',
  '2008': '10.0.6000.29',
  '2008R2': '10.50.6000.34',
  '2012': '11.0.7001.0',
  '2014': '12.0.6024.0',
  '2016': '13.0.6300.2',
  '2017': '14.0.1000.169',
  '2019': '15.0.2000.5',
  '2022': '16.0.1000.6',
  '2025': '17.0.1000.7',
};
export const DEFAULT_VERSION = '2022';

export function versionNamed(name: string) {
  const product = VERSIONS[name];
  if (!product) throw new Error(`The version must be one of ${Object.keys(VERSIONS).join(', ')}.`);
  const [major, minor, build] = product.split('.').map(Number);
  return { name, product, major, wire: Buffer.of(major, minor, build >> 8, build & 0xff) };
}

const since = (major: number, names: string) => names.split(/\s+/).map((name) => [name, major]);

/** The major version that brought each function, procedure, view and column of a view. */
const SINCE = new Map([
  ...since(11, 'CONCAT IIF CHOOSE FORMAT EOMONTH DATEFROMPARTS DATETIMEFROMPARTS IS_ROLEMEMBER LAG LEAD'),
  ...since(11, 'FIRST_VALUE LAST_VALUE sp_describe_first_result_set sys.dm_exec_describe_first_result_set'),
  ...since(11, 'sys.tables.is_filetable sys.dm_exec_sessions.database_id'),
  ...since(11, 'sys.dm_exec_sessions.open_transaction_count'),
  ...since(12, 'sys.tables.is_memory_optimized'),
  ...since(13, 'DATEDIFF_BIG openjson string_split sys.security_predicates sys.tables.temporal_type'),
  ...since(13, 'sys.tables.history_table_id sys.tables.is_external sys.columns.generated_always_type'),
  ...since(13, 'sys.columns.encryption_type sys.columns.is_hidden sys.columns.is_masked'),
  ['AT TIME ZONE', 13],
  ...since(14, 'STRING_AGG TRIM CONCAT_WS'),
  ...since(16, 'LEAST GREATEST generate_series'),
]);

/** These also need the database's compatibility level to be that of their version. */
const BY_LEVEL = ['openjson', 'string_split', 'generate_series'];
const RANKINGS = ['ROW_NUMBER', 'RANK', 'DENSE_RANK', 'NTILE'];

export const knows = (session, name: string) => (SINCE.get(name) ?? 0) <= session.version.major;

/** The word at which an older parser would stop, and the version that brought it. */
function newerSyntax(node): [string, number] | undefined {
  if (node.offset && node.order) return ['OFFSET', 11];
  if (node.is === 'throw') return ['THROW', 11];
  if (node.is === 'alterRole') return ['MEMBER', 11];
  if (node.is === 'alterDatabase' && node.name === undefined) return ['CURRENT', 11];
  if (node.is === 'window' && node.order.length > 0 && !RANKINGS.includes(node.name)) return ['order', 11];
  if (node.ifExists) return ['IF', 13];
  if (node.is === 'createView' && node.mode === 'either') return ['OR', 13];
  if (node.mask) return ['MASKED', 13];
  return node.is === 'distinct' ? ['DISTINCT', 16] : undefined;
}

/** Fails a batch before any of it runs, as a server that is too old for it would. */
export function refuseNewer(session, node) {
  if (!node || typeof node !== 'object') return;
  const { major } = session.version;
  const { compatibility } = session.database;
  const [word, needed = 0] = newerSyntax(node) ?? [];
  if (needed > major) fail(102, `Incorrect syntax near '${word}'.`);
  const called = node.lenient
    ? 'TRY_CONVERT'
    : (node.written ?? (/^(call|window)$/.test(node.is) && node.name));
  if (node.lenient ? major < 11 : called && !knows(session, called))
    fail(195, `'${called}' is not a recognized built-in function name.`);
  if (node.is === 'function') {
    const name = node.path.join('.').toLowerCase();
    const lacksLevel = BY_LEVEL.includes(name) && compatibility < SINCE.get(name) * 10;
    if (!knows(session, name) || lacksLevel) fail(208, `Invalid object name '${name}'.`);
  }
  if (node.is === 'changeTable' && compatibility < 90) fail(156, "Incorrect syntax near 'CHANGES'.");
  for (const part of Object.values(node)) refuseNewer(session, part);
}
