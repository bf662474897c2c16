import { TwinsyncError } from '../common/errors.js';

/** What a server says of itself, and of the session, after the login. */
export interface ServerFacts {
  /** As in "SQL Server 2016 (13.0.6300.2), Standard Edition". */
  readonly title: string;
  /** The year of the release whose T-SQL it speaks. Hosted services always speak the latest. */
  readonly year: number;
  readonly hasCdc: boolean;
  readonly language: string;
}

export interface ServerRecord {
  readonly version: string | null;
  readonly edition: string | null;
  readonly engine: number | null;
  readonly banner: string;
  readonly language: string | null;
}

const property = (name: string, type: string): string => `CAST(SERVERPROPERTY('${name}') AS ${type})`;

export const SERVER_SQL = `SELECT ${property('ProductVersion', 'nvarchar(128)')} AS version,
  ${property('Edition', 'nvarchar(128)')} AS edition, ${property('EngineEdition', 'int')} AS engine,
  @@VERSION AS banner, CAST(@@LANGUAGE AS nvarchar(128)) AS [language]`;

/** By major version. */
const YEARS: Readonly<Record<number, number>> = {
  ...{ 8: 2000, 9: 2005, 10: 2008, 11: 2012, 12: 2014 },
  ...{ 13: 2016, 14: 2017, 15: 2019, 16: 2022, 17: 2025 },
};
const LATEST = Infinity;
const [STANDARD, ENTERPRISE, EXPRESS] = [2, 3, 4];
const HOSTED: Readonly<Record<number, string>> = { 5: 'Azure SQL Database', 8: 'Azure SQL Managed Instance' };

/** Throws SOURCE_TOO_OLD for a version before 2008 R2. */
export function serverFacts({ version, edition, engine, banner, language }: ServerRecord): ServerFacts {
  const [major = 0, minor = 0, build = 0] = (version ?? '').split('.').map(Number);
  const common = { language: language ?? '' };
  // These call themselves version 12, whatever they can do.
  if (/babelfish/i.test(banner))
    return { ...common, title: 'Babelfish for PostgreSQL', year: LATEST, hasCdc: false };
  if (engine !== null && engine > EXPRESS)
    return { ...common, title: HOSTED[engine] ?? edition ?? 'Azure SQL', year: LATEST, hasCdc: true };

  const year = YEARS[major] ?? (major > 10 ? LATEST : 0);
  const isR2 = major === 10 && minor >= 50;
  const name = `SQL Server${YEARS[major] ? ` ${year}` : ''}${isR2 ? ' R2' : ''}`;
  const title = `${name} (${version ?? 'of unknown version'}), ${edition ?? 'of unknown edition'}`;
  if (year <= 2008 && !isR2) {
    throw new TwinsyncError(
      'SOURCE_TOO_OLD',
      `The source is ${title}, and twinsync needs 2008 R2 or later.`,
      'Upgrade the server, or restore its backups on a newer one and sync from there.',
    );
  }
  const isFrom2016Sp1 = year > 2016 || (year === 2016 && build >= 4001);
  const hasCdc =
    engine === ENTERPRISE || (engine === STANDARD && isFrom2016Sp1 && !/^web/i.test(edition ?? ''));
  return { ...common, title, year, hasCdc };
}
