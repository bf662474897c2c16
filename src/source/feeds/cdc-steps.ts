import type { Connection } from '../connection.js';
import { chunksOf, Parameters } from '../sql.js';
import { type Lsn, toLsn } from './capture-instances.js';
import { type Stretch, stretchSql } from './cdc-stretch.js';

/** Each stretch takes two of a request's 2,098 parameters. */
const STRETCHES_PER_REQUEST = 1000;
/** The least share of a step for one table. Every step queries all tables, so tiny shares would make slow progress. */
const SMALLEST_SHARE = 1000;

interface Extent {
  /** The transaction in which the stretch has used up its share, or else its last. */
  readonly filled: Buffer | null;
  readonly latest: Buffer | null;
}

/**
 * The transaction with which a step of about `rows` changes ends; undefined where one step holds them all.
 * Each stretch gets an equal share, and the first to use it up ends the step. Only the stretches' own changes
 * count, so a step is never empty, and choosing it reads no more than the shares of the change tables' indexes.
 */
export async function endOfStep(
  connection: Connection,
  stretches: readonly Stretch[],
  rows: number,
): Promise<Lsn | undefined> {
  const share = Math.max(Math.ceil(rows / stretches.length), Math.min(rows, SMALLEST_SHARE));
  const ends: Lsn[] = [];
  for (const chunk of chunksOf(stretches, STRETCHES_PER_REQUEST)) {
    const parameters = new Parameters();
    const statements = chunk.map((stretch) => extentSql(stretchSql(stretch, parameters), share));
    for (const extent of await connection.records<Extent>(statements.join(';\n'), parameters)) {
      const filled = toLsn(extent.filled);
      if (filled !== null && filled !== toLsn(extent.latest)) ends.push(filled);
    }
  }
  return ends.sort()[0];
}

/** A stretch that already begins beyond `end` stays where it is. */
export function endingAt(stretch: Stretch, end: Lsn): Stretch {
  const upTo = end > stretch.after ? end : stretch.after;
  return { ...stretch, upTo, next: { ...stretch.next, lsn: upTo } };
}

function extentSql(from: string, share: number): string {
  const first = `SELECT TOP (${share}) c.[__$start_lsn] AS lsn FROM ${from} ORDER BY c.[__$start_lsn]`;
  return `SELECT (SELECT MAX(s.lsn) FROM (${first}) AS s) AS filled,
    (SELECT TOP (1) c.[__$start_lsn] FROM ${from} ORDER BY c.[__$start_lsn] DESC) AS latest`;
}
