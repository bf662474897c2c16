import { asTwinsyncError, reactionTo, TwinsyncError } from '../common/errors.js';
import type { TwinSpec } from '../model/spec.js';
import { splitDatabase } from '../source/names.js';
import type { Source, SourceCatalog, SourceRelation } from '../source/types.js';
import type { SyncedWith } from '../state/synced-with.js';

/** A database in which twins' tables lie. */
export interface Home {
  readonly source: Source;
  readonly identity: SyncedWith['source'];
  readonly language: string;
  readonly catalog: SourceCatalog;
}

export interface Found {
  readonly spec: TwinSpec;
  readonly home: Home;
  readonly relation: SourceRelation;
}

type Place = Omit<Found, 'spec'>;

async function enter(source: Source): Promise<Home> {
  const identity = { ...(await source.identity()), address: source.label };
  return {
    source,
    identity,
    language: (await source.server()).language,
    catalog: await source.readCatalog(),
  };
}

/**
 * Finds what each twin reads. A table of another database is read through a connection to that one, since
 * feeds, snapshots and catalogs all belong to one database.
 */
export async function findRelations(
  source: Source,
  specs: readonly TwinSpec[],
): Promise<{ found: Found[]; failed: Map<string, TwinsyncError> }> {
  const main = await enter(source);
  const homes = new Map([[main.identity.database.toLowerCase(), Promise.resolve(main)]]);
  const homeNamed = (database: string): Promise<Home> => {
    const home =
      homes.get(database.toLowerCase()) ?? enter(source.inDatabase(database)).catch(closedDatabase(database));
    homes.set(database.toLowerCase(), home);
    return home;
  };

  const locate = async (start: Home, written: string): Promise<Place> => {
    const { database, rest = written } = splitDatabase(written) ?? {};
    const home = database === undefined ? start : await homeNamed(database);
    const relation = home.catalog.relation(rest);
    // A synonym has no keys and no feeds, so the object behind it is read instead where possible.
    const base = relation.standsFor && (await locate(home, relation.standsFor).catch(unlessPassing));
    return (
      base || { home, relation: relation.kind === 'table' ? relation : await home.source.describe(relation) }
    );
  };

  const found: Found[] = [];
  const failed = new Map<string, TwinsyncError>();
  for (const spec of specs) {
    const from = spec.source;
    try {
      const place =
        'table' in from
          ? await locate(main, from.table)
          : { home: main, relation: await source.describeQuery(from.query) };
      found.push({ spec, ...place });
    } catch (thrown) {
      unlessPassing(thrown);
      failed.set(spec.name, asTwinsyncError(thrown));
    }
  }
  return { found, failed };
}

/** Rethrows a transient failure, so that it is retried, and ignores any other. */
export function unlessPassing(thrown: unknown): undefined {
  if (reactionTo(asTwinsyncError(thrown)) === 'retry') throw thrown;
}

function closedDatabase(database: string): (thrown: unknown) => never {
  return (thrown) => {
    if (asTwinsyncError(thrown).code !== 'SOURCE_LOGIN_FAILED') throw thrown;
    throw new TwinsyncError(
      'SOURCE_TABLE_MISSING',
      `The source has no database "${database}" that this login can use.`,
      'Check the first part of the name, and that the login is a user of that database.',
    );
  };
}
