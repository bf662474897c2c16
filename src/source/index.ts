import type { Logger } from '../common/log.js';
import type { SourceEndpoint, Tuning } from '../settings/types.js';
import { readCatalog } from './catalog.js';
import { describeQuery } from './columns.js';
import { readIdentity } from './database.js';
import { CaptureJob } from './feeds/capture-job.js';
import { chooseFeed } from './feeds/choose.js';
import { Feeds } from './feeds/feeds.js';
import { surveyDatabase } from './feeds/survey.js';
import { hasOrphans } from './orphans.js';
import { Pool } from './pool.js';
import { rangeReader } from './range-reader.js';
import { assertKeyIsUnique, cutRanges } from './ranges.js';
import { beginSession } from './session.js';
import type { Source } from './types.js';

export { historyIsBroken } from './feeds/history.js';
export { keyFolder, keyIdentifier, keyText, shownKey } from './keys.js';
export type * from './types.js';

/** Connects at first use, and again after an outage. Every failure is a `TwinsyncError`. */
export function openSource(endpoint: SourceEndpoint, tuning: Tuning, logger: Logger): Source {
  const pool = new Pool(endpoint, tuning, logger);
  const feeds = new Feeds(pool, new CaptureJob(pool, tuning, logger), tuning);

  return {
    label: endpoint.label,
    identity: () => pool.borrow(readIdentity),
    readCatalog: () => pool.borrow(readCatalog),
    describeQuery: (query) => pool.borrow((connection) => describeQuery(connection, query)),
    async chooseFeeds(requests) {
      const survey = await pool.borrow(surveyDatabase);
      return requests.map((request) => chooseFeed(survey, request));
    },
    startPositions: (chosen) => feeds.start(chosen),
    awaitCapture: (chosen, signal) => feeds.awaitCapture(chosen, signal),
    poll: (followers) => feeds.poll(followers),
    cutRanges: (selection, rowsEach) =>
      pool.borrow((connection) => cutRanges(connection, selection, rowsEach)),
    assertKeyIsUnique: (selection) => pool.borrow((connection) => assertKeyIsUnique(connection, selection)),
    hasOrphans: (relation, key) => pool.borrow((connection) => hasOrphans(connection, relation, key)),
    readRange: rangeReader(pool, endpoint.label, tuning, logger),
    withSession: (work) => pool.borrow(async (connection) => work(await beginSession(connection))),
    withWindow: (followers, work, options) => feeds.withWindow(followers, work, options),
    close() {
      pool.close();
      return Promise.resolve();
    },
  };
}
