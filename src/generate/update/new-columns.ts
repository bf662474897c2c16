import type { SourceColumn } from '../../common/values.js';
import type { SourceRelation } from '../../source/types.js';
import { printable } from '../code.js';
import { unpairedMark } from '../existing/unpaired.js';

/** What shows whether a twin's author has seen a column. */
export interface History {
  /** The columns that some twin reads, or is keyed by. */
  readonly read: ReadonlySet<string>;
  /** Those that the table had when the twin was last synced, if it ever was. */
  readonly synced: readonly string[] | undefined;
  /** The comments inside the twin. */
  readonly comments: readonly string[];
}

export interface Unread {
  /** To be added. */
  readonly fresh: readonly SourceColumn[];
  /** They were there before, and so are taken as left out on purpose. */
  readonly older: readonly SourceColumn[];
  /** New, but named in a person's comment. */
  readonly named: readonly SourceColumn[];
}

function mentions(comment: string, name: string): boolean {
  const escaped = name.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&');
  // In quotes, as in a field that is commented out, or else as a word in the very same spelling.
  return (
    new RegExp(`['"\`]${escaped}['"\`]`, 'iu').test(comment) ||
    new RegExp(`(?<![\\p{L}\\p{N}_])${escaped}(?![\\p{L}\\p{N}_])`, 'u').test(comment)
  );
}

/** Sorts the columns that are not read. */
export function unreadColumns({ columns }: SourceRelation, { read, synced, comments }: History): Unread {
  const own = comments.filter((comment) => !/^(Not paired in the|A guess:)/.test(comment));
  // A table gets its new columns at the end, so those before one that is read were there when the twin was written.
  const lastRead = columns.findLastIndex(({ name }) => read.has(name));
  const unread: Record<keyof Unread, SourceColumn[]> = { fresh: [], older: [], named: [] };
  for (const [at, column] of columns.entries()) {
    const { name } = column;
    if (read.has(name)) continue;
    const isWaiting = comments.some((comment) => comment.startsWith(printable(unpairedMark('source', name))));
    const wasThere = !isWaiting && (synced ? synced.includes(name) : at < lastRead);
    const isNamed = own.some((comment) => mentions(comment, name));
    unread[wasThere ? 'older' : isNamed ? 'named' : 'fresh'].push(column);
  }
  return unread;
}
