import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from '../catalog/database.js';
import type { Server } from '../server.js';
import { insertRowsLater } from '../storage/rows.js';
import { toBigEndian } from '../values/bytes.js';
import { encodingOf } from '../values/collations.js';
import { fitMoment, now, SECOND } from '../values/time.js';
import { DATETIME, isLegacyLob, MAX } from '../values/types.js';

// A commit only reaches the database's log. The capture job moves it to the change tables later.
const POLL_MS = 100;
const IDLE_ENTRY_AFTER = 5n * SECOND;
const [DELETE, INSERT, BEFORE_UPDATE, AFTER_UPDATE] = [1, 2, 3, 4];

/** LSNs leave gaps, so that the one after a commit's is nobody's. */
export const nextLsn = (cdc) => toBigEndian((cdc.lsn += 8n), 10);

function maskOf(flags: boolean[]) {
  return toBigEndian(
    flags.reduce((mask, set, bit) => (set ? mask | (1n << BigInt(bit)) : mask), 0n),
    Math.ceil(flags.length / 8),
  );
}

/** One statement's changes in the order of their commands, each with its operations and row images. */
function commandsOf({ table, inserted, updated, deleted, assigned }, cdc) {
  const uniqueSlots = table.indexes
    .filter(({ unique, clustered }) => unique || clustered)
    .flatMap(({ slots }) => slots);
  const pairs = updated
    .filter(({ before, after }) => before.some((value, slot) => value !== after[slot]))
    .map((pair) => ({ ...pair, seqval: nextLsn(cdc) }));
  // A change to a unique key is deferred: first all old rows are deleted, then all new ones inserted.
  const deferred = pairs.some(({ before, after }) =>
    uniqueSlots.some((slot) => assigned.includes(slot) && before[slot] !== after[slot]),
  );
  const single = (operation) => (row) => ({ seqval: nextLsn(cdc), images: [[operation, row]] });
  const updates = deferred
    ? [
        ...pairs.map(({ seqval, before }) => ({ seqval, images: [[DELETE, before]] })),
        ...pairs.map(({ seqval, after }) => ({ seqval, images: [[INSERT, after]] })),
      ]
    : pairs.map(({ seqval, before, after }) => ({
        seqval,
        images: [
          [BEFORE_UPDATE, before],
          [AFTER_UPDATE, after],
        ],
      }));
  return [...deleted.map(single(DELETE)), ...updates, ...inserted.map(single(INSERT))];
}

/** On its way to the change table, text passes through a variable in the database's own code page. */
function captured(value, type, { collation }: Database) {
  const isNarrow = type.kind === 'text' && type.collation !== collation && value !== null;
  return isNarrow ? encodingOf(type).narrow(encodingOf({ ...type, collation }).narrow(value)) : value;
}

function changeRows({ columns, source }, { seqval, images }, commandId: number) {
  const [[, first], [, second] = []] = images;
  const changed = columns.map(({ slot }) => !second || first[slot] !== second[slot]);
  if (!changed.includes(true)) return [];
  return images.map(([operation, row]) => {
    const values = columns.map(({ slot, type, absent }, at) => {
      const withheld = isLegacyLob(type)
        ? operation === DELETE || operation === BEFORE_UPDATE
        : type.length === MAX && operation === BEFORE_UPDATE && !changed[at];
      return absent || withheld ? null : captured(row[slot], type, source.database);
    });
    return [null, null, null, seqval, operation, maskOf(changed), ...values, commandId];
  });
}

export function logForCapture({ cdc }: Database, changes, transactionId: number) {
  const logged = changes.filter(({ instances }) => instances.length > 0);
  if (!cdc || logged.length === 0) return;
  const firstLsn = nextLsn(cdc);
  const rows = new Map();
  let commandId = 0;
  for (const change of logged) {
    for (const command of commandsOf(change, cdc)) {
      commandId++;
      for (const instance of change.instances)
        (rows.get(instance) ?? rows.set(instance, []).get(instance)).push(
          ...changeRows(instance, command, commandId),
        );
    }
  }
  cdc.log.push({
    firstLsn,
    lsn: nextLsn(cdc),
    time: now(),
    transactionId: toBigEndian(BigInt(transactionId), 6),
    rows,
  });
}

function recordScan(cdc, startedAt: bigint, transactions: number) {
  const last = cdc.scans.at(-1);
  if (transactions === 0 && last?.tran_count === 0)
    return Object.assign(last, { end_time: now(), empty_scan_count: last.empty_scan_count + 1 });
  const scan = {
    session_id: (last?.session_id ?? 0) + 1,
    start_time: startedAt,
    end_time: now(),
    tran_count: transactions,
    empty_scan_count: +(transactions === 0),
  };
  return (cdc.scans = [...cdc.scans.slice(-31), scan]);
}

async function capture(server: Server, database: Database) {
  const { cdc } = database;
  const startedAt = now();
  const transactions = cdc.log.length;
  if (transactions === 0 && startedAt - cdc.lastEntryAt > IDLE_ENTRY_AFTER) {
    cdc.log.push({
      firstLsn: toBigEndian(0n, 10),
      lsn: nextLsn(cdc),
      time: startedAt,
      transactionId: '\0',
      rows: new Map(),
    });
  }
  const commits = [...cdc.log];
  if (commits.length > 0) {
    await server.inBackground(database, async (session) => {
      for (const instance of cdc.instances) {
        const rows = commits.flatMap(({ lsn, rows: all }) =>
          (all.get(instance) ?? []).map((row) => row.with(1, lsn)),
        );
        insertRowsLater(session, instance.changeTable, rows);
      }
      const time = (commit) => fitMoment(commit.time, DATETIME);
      insertRowsLater(
        session,
        cdc.timeMapping,
        commits.map((commit) => [
          null,
          commit.lsn,
          time(commit),
          time(commit),
          commit.transactionId,
          commit.firstLsn,
        ]),
      );
    });
    cdc.log.splice(0, commits.length);
    if (cdc.instances.every(({ startLsn }) => startLsn <= commits.at(-1).lsn)) cdc.lastEntryAt = startedAt;
  }
  recordScan(cdc, startedAt, transactions);
}

/** One scan of the log. Scans of one database take turns. */
export const scanLog = (server: Server, database: Database) =>
  server.inTurn(database.cdc, () => capture(server, database));

/** Plays SQL Server Agent until the function that it returns is called. */
export function runCaptureJobs(server: Server) {
  let stopped = false;
  const loop = (async () => {
    while (!stopped) {
      await sleep(POLL_MS, undefined, { ref: false });
      const running = [...server.databases.values()].filter(({ cdc }) => cdc?.jobs?.running);
      // A scan that fails, as when its table is being dropped, leaves the log as it was for the next one.
      await Promise.allSettled(running.map((database) => scanLog(server, database)));
    }
  })();
  return () => {
    stopped = true;
    return Promise.race([loop, sleep(POLL_MS * 2)]);
  };
}
