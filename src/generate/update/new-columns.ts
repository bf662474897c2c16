import type { SourceColumn } from '../../common/values.js';
import type { SourceRelation } from '../../source/types.js';
import { printable } from '../code.js';
import { unpairedMark } from '../existing/unpaired.js';

/** What shows whether a twin's author has seen a column. */
export interface History {
  /** The source columns that any twin of the table reads, in a field or a filter. */
  readonly read: ReadonlySet<string>;
  /** The columns that the table had when the twin was last synced. Undefined if it never was. */
  readonly synced: readonly string[] | undefined;
  /** The comments inside the twin. */
  readonly comments: readonly string[];
}

export interface Unread {
  /** New columns, which get a field. */
  readonly fresh: readonly SourceColumn[];
  /** Columns that were there before, and so are assumed to be left out on purpose. */
  readonly older: readonly SourceColumn[];
  /** New columns that a user's comment names. They get no field. */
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

/** Classifies the columns that no twin reads. */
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
