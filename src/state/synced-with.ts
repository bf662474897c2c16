import type { SourceIdentity } from '../source/types.js';
import type { TableVersion } from '../target/catalog.js';
import type { TypeBounds } from '../target/column-types.js';
import type { Looseness } from '../target/find.js';

/** Everything on both sides that a twin's rows were made from. `decide` compares it with the present. */
export interface SyncedWith {
  /** A hash of the fields below, except `seenAt`, the source's server and address, and unread columns. */
  readonly digest?: string;
  /** When the catalogs were read, in milliseconds on the target's clock. */
  readonly seenAt?: number;
  readonly fingerprint: string;
  readonly source: SourceIdentity & { readonly address: string };
  /** The source table or view, or a hash of the query. */
  readonly relation: string;
  readonly sourceKey: readonly string[];
  /** Every column of the relation, read or not. */
  readonly columns: Readonly<Record<string, { readonly type: string; readonly id?: number }>>;
  readonly reads: readonly string[];
  /** The login's settings that affect the values read: a language other than English, and masked columns. */
  readonly readAs?: string;
  /** The references that hold their parent's source key. */
  readonly bySourceKey: readonly string[];
  /** Keyed by the output's name without the twin's name at its start (see `partOf`). */
  readonly outputs: Readonly<Record<string, SyncedOutput>>;
  /** The tables that it writes or refers to, by name. Absent, like `digest`, in what state format 1 stored. */
  readonly tables?: Readonly<Record<string, SyncedTable>>;
}

export interface SyncedOutput {
  readonly table: string;
  readonly key: readonly string[];
  readonly looseness: readonly Looseness[];
  readonly keyFingerprint?: string;
  /** The tables whose ids are part of its key. */
  readonly keyParents?: readonly string[];
}

export interface SyncedTable extends Pick<TableVersion, 'oid' | 'files'> {
  /** The columns that the twin writes or searches. */
  readonly columns: Readonly<Record<string, TypeBounds & { readonly number: number }>>;
}

export const partOf = (twin: string, output: string): string => output.slice(twin.length);

/** The form in which state format 1 stored a synced-with. */
interface FormerSyncedWith extends Pick<SyncedWith, 'fingerprint' | 'source'> {
  readonly columns: Readonly<Record<string, string>>;
  /** JSON: the relation, then a pair of name and type for each column. */
  readonly sourceKey: string;
  /** `columns` reads as in "company exact, code case". */
  readonly targetKeys: Readonly<Record<string, { readonly table: string; readonly columns: string }>>;
}

export type StoredSyncedWith = SyncedWith | FormerSyncedWith;

/**
 * Converts a stored synced-with of either format. One of format 1 stays incomplete until the twin's next job rewrites
 * it, since only a plan has the missing fields.
 */
export function fromStored(twin: string, stored: StoredSyncedWith | null): SyncedWith | null {
  if (!stored || !('targetKeys' in stored)) return stored;
  const [relation, ...sourceKey] = JSON.parse(stored.sourceKey) as [string, ...[string, string][]];
  const outputs = Object.entries(stored.targetKeys).map(
    ([output, { table, columns }]): [string, SyncedOutput] => {
      const parts = [...columns.matchAll(/(.+?) (exact|spaces|case)(?:, |$)/gs)];
      const key = parts.map(([, name = '']) => name);
      return [partOf(twin, output), { table, key, looseness: parts.map(([, , how]) => how as Looseness) }];
    },
  );
  return {
    fingerprint: stored.fingerprint,
    source: stored.source,
    relation,
    sourceKey: sourceKey.map(([name]) => name),
    columns: Object.fromEntries(Object.entries(stored.columns).map(([name, type]) => [name, { type }])),
    reads: [],
    bySourceKey: [],
    outputs: Object.fromEntries(outputs),
  };
}
