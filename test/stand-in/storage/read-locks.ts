import { setTimeout as sleep } from 'node:timers/promises';
import type { Table } from '../catalog/database.js';
import { fail } from '../errors.js';
import type { Row } from '../query/scope.js';
import type { Session } from '../session.js';

// Under locking READ COMMITTED a reader keeps its lock on a page until it moves to the next. That shows only
// while its client does not take the rows.

export function takesReadLocks({ options }: Session, table: Table, hints: string[]) {
  const isDirty = hints.includes('NOLOCK') || hints.includes('READUNCOMMITTED');
  return options.ISOLATION === 'READ COMMITTED' && !table.database.readsCommittedSnapshot && !isDirty;
}

/** Holds a writer up for as long as a stalled reader stands on one of its rows. */
export async function waitForReaders(session: Session, table: Table, rows: Row[]) {
  const isInTheWay = ({ stalled, pagesRead }: Session) => {
    const ids = stalled && new Set(pagesRead.get(table)?.map(([id]) => id));
    return ids && rows.some(([id]) => ids.has(id));
  };
  const { LOCK_TIMEOUT: timeout } = session.options;
  for (let waited = 0; [...session.server.sessions].some(isInTheWay); waited += 10) {
    if (timeout >= 0 && waited >= timeout) fail(1222, 'Lock request time out period exceeded.');
    await sleep(10);
    session.throwIfCancelled();
  }
}
