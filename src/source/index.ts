import type { Logger } from '../common/log.js';
import type { SourceEndpoint, Tuning } from '../settings/types.js';
import { readCatalog } from './catalog.js';
import { checkCondition } from './condition.js';
import type { Connection } from './connection.js';
import { readCatalogSign, readIdentity } from './database.js';
import { describeQuery, describeRelation } from './describe.js';
import { interrupted } from './errors.js';
import { CaptureJob } from './feeds/capture-job.js';
import { chooseFeed } from './feeds/choose.js';
import { Feeds } from './feeds/feeds.js';
import { surveyDatabase } from './feeds/survey.js';
import { hasOrphans } from './orphans.js';
import { Pace } from './pace.js';
import { Pool } from './pool.js';
import { rangeReader } from './range-reader.js';
import { assertKeyIsUnique, cutRanges } from './ranges.js';
import { sessionOn } from './session.js';
import { Snapshots } from './snapshots.js';
import type { KeyRange, Source } from './types.js';

export { historyIsBroken } from './feeds/history.js';
export { keyFolder, keyIdentifier, keyText, shownKey } from './keys.js';
export type * from './types.js';

/** Connects at first use, and again after an outage. Every failure is a `TwinsyncError`. */
export function openSource(
  endpoint: SourceEndpoint,
  tuning: Tuning,
  logger: Logger,
  pace = new Pace(endpoint.maxRowsPerSecond),
): Source {
  const pool = new Pool(endpoint, tuning, logger, pace);
  const snapshots = new Snapshots(pool);
  const feeds = new Feeds(pool, snapshots, new CaptureJob(pool, tuning, logger), tuning);
  const others = new Map<string, Source>();

  return {
    label: endpoint.label,
    identity: () => pool.borrow(readIdentity),
    server: () =>
      pool.borrow(({ server: { title, language }, isEncrypted }) =>
        Promise.resolve({ title, language, isEncrypted }),
      ),
    inDatabase(name) {
      if (pool.closed.aborted) throw interrupted();
      const other = others.get(name) ?? openSource(withDatabase(endpoint, name), tuning, logger, pace);
      others.set(name, other);
      return other;
    },
    readCatalog: () => pool.borrow(readCatalog),
    catalogSign: () => pool.borrow(readCatalogSign),
    describe: (relation) => pool.borrow((connection) => describeRelation(connection, relation)),
    describeQuery: (query) => pool.borrow((connection) => describeQuery(connection, query)),
    checkCondition: (selection) => pool.borrow((connection) => checkCondition(connection, selection)),
    async chooseFeeds(requests) {
      const survey = await pool.borrow((connection) => surveyDatabase(connection, requests));
      return requests.map((request) => chooseFeed(survey, request));
    },
    startPositions: (chosen) => feeds.start(chosen),
    awaitCapture: (chosen, signal) => feeds.awaitCapture(chosen, signal),
    poll: (followers) => feeds.poll(followers),
    cutRanges(selection, rowsEach) {
      const cut = (connection: Connection): Promise<KeyRange[]> =>
        cutRanges(connection, selection, Math.min(rowsEach, pace.rowsPerSecond));
      // A table's steps are short. Reading a view whole also shows, before any row is written, if it allows a snapshot.
      return selection.relation.kind === 'table' ? pool.borrow(cut) : snapshots.read(selection, cut);
    },
    assertKeyIsUnique: (selection) =>
      snapshots.read(selection, (connection) => assertKeyIsUnique(connection, selection)),
    hasOrphans: (relation, key) => pool.borrow((connection) => hasOrphans(connection, relation, key)),
    readRange: rangeReader(pool, snapshots, endpoint.label, tuning, logger),
    withSession: (work, reads) =>
      pool.borrow((connection) =>
        snapshots.during(connection, reads ? [reads] : [], () => work(sessionOn(connection))),
      ),
    withWindow: (followers, work, options) => feeds.withWindow(followers, work, options),
    async close() {
      pool.close();
      await Promise.all([...others.values()].map((other) => other.close()));
    },
  };
}

function withDatabase(endpoint: SourceEndpoint, database: string): SourceEndpoint {
  const label = `${endpoint.label.replace(/\/.*/s, '')}/${database}`;
  return { ...endpoint, label, config: () => ({ ...endpoint.config(), database }) };
}
