import type { SourceIdentity } from '../source/types.js';
import type { TableVersion } from '../target/catalog.js';
import type { TypeBounds } from '../target/column-types.js';
import type { Looseness } from '../target/find.js';

/** All that a twin's rows were made from, on both sides. Held against the present, it tells what has changed. */
export interface SyncedWith {
  /** A hash of what follows, but for the source's address and the columns that are not read. */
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
  /** What about the login shapes the values: a language other than English, and masks. */
  readonly readAs?: string;
  /** The references that hold their parent's source key. */
  readonly bySourceKey: readonly string[];
  /** By the part of an output's name that follows its twin's. */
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
  /** Those that the twin writes or searches. */
  readonly columns: Readonly<Record<string, TypeBounds & { readonly number: number }>>;
}

export const partOf = (twin: string, output: string): string => output.slice(twin.length);

/** What state format 1 stored instead. */
interface FormerSyncedWith extends Pick<SyncedWith, 'fingerprint' | 'source'> {
  readonly columns: Readonly<Record<string, string>>;
  /** JSON: the relation, then a pair of name and type for each column. */
  readonly sourceKey: string;
  /** `columns` reads as in "company exact, code case". */
  readonly targetKeys: Readonly<Record<string, { readonly table: string; readonly columns: string }>>;
}

export type StoredSyncedWith = SyncedWith | FormerSyncedWith;

/** The stored form is rewritten by the twin's next job, since only a plan can fill in the rest. */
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
