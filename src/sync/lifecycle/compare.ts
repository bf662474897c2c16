import type { SyncedTable, SyncedWith } from '../../state/synced-with.js';
import { isWider, type TypeBounds } from '../../target/column-types.js';

// The individual comparisons between a twin's synced-with and the present, which `decide` combines.

/** A failover changes the server but not the address; a new address may lead to the same server. */
export function isSameSource(was: SyncedWith['source'], is: SyncedWith['source']): boolean {
  return (
    was.database.toLowerCase() === is.database.toLowerCase() &&
    (was.guid === null || is.guid === null || was.guid === is.guid) &&
    (was.server === is.server || was.address === is.address)
  );
}

const INTEGERS = ['tinyint', 'smallint', 'int', 'bigint'];

/** Whether a source column of type `was` gives the same text for every value once it is of type `is`. */
function keepsValues(was: string, is: string): boolean {
  const parse = (text: string): { type: string; size: number; rest: string } => {
    const [, type = '', size = 'Infinity', rest = ''] = /^(\w+)(?:\((\d+))?\)?(.*)$/s.exec(text) ?? [];
    return { type, size: Number(size), rest };
  };
  const [before, now] = [parse(was), parse(is)];
  if (INTEGERS.includes(before.type)) return INTEGERS.indexOf(now.type) >= INTEGERS.indexOf(before.type);
  // Fixed widths are left out, since their padding grows.
  const mayGrow = /^(n?varchar|varbinary|decimal|numeric)$/.test(before.type) && before.type === now.type;
  return was === is || (mayGrow && now.size >= before.size && now.rest === before.rest);
}

const columnOf = <Column>(
  columns: Readonly<Record<string, Column>> | undefined,
  name: string,
): Column | undefined => (columns && Object.hasOwn(columns, name) ? columns[name] : undefined);

export function sourceKeysDiffer(was: SyncedWith, is: SyncedWith): boolean {
  const typeIn = ({ columns }: SyncedWith, name: string): string => columnOf(columns, name)?.type ?? '';
  return (
    JSON.stringify(was.sourceKey) !== JSON.stringify(is.sourceKey) ||
    is.sourceKey.some((name) => !keepsValues(typeIn(was, name), typeIn(is, name)))
  );
}

/** Describes a change to a source column that the twin reads, if it may alter values without the feed showing it. */
export function sourceColumnChange(was: SyncedWith, is: SyncedWith): string | undefined {
  for (const name of is.reads) {
    const [before, now] = [columnOf(was.columns, name), columnOf(is.columns, name)];
    if (!before || !now) continue;
    if (!keepsValues(before.type, now.type))
      return `the source column ${name} was ${before.type} and is now ${now.type}`;
    if (before.id !== undefined && before.id !== now.id)
      return `the source column ${name} was dropped and added again`;
  }
  return undefined;
}

/** Finds a table in the stored synced-with, by OID in case it was renamed, and otherwise by name. */
function formerTable(was: SyncedWith, is: SyncedWith, table: string): SyncedTable | undefined {
  const oid = is.tables?.[table]?.oid;
  return Object.values(was.tables ?? {}).find((one) => one.oid === oid) ?? was.tables?.[table];
}

const holdsAllOf = (now: TypeBounds, before: TypeBounds): boolean =>
  (now.type === before.type && now.size === before.size && now.scale === before.scale) ||
  isWider(now, before);

/** Describes a change to a target table that may have lost it rows or values, if there is one. */
export function tableChange(was: SyncedWith, is: SyncedWith, table: string): string | undefined {
  const [before, now] = [formerTable(was, is, table), is.tables?.[table]];
  if (now?.oid === 0 || (before && before.oid !== now?.oid)) return `${table} was dropped and made again`;
  if (!was.tables || !now) return undefined;
  if (!before) return `${table} has taken the place of another table`;
  // A new partition's file number equals its OID until it is truncated or rewritten.
  const hasOtherFile = ([part, file]: [string, number]): boolean =>
    file !== 0 && file !== (before.files[part] ?? Number(part));
  if (
    Object.entries(now.files).some(hasOtherFile) ||
    Object.keys(before.files).some((part) => !(part in now.files))
  )
    return `${table} was truncated or rewritten`;
  for (const [name, column] of Object.entries(now.columns)) {
    const former = columnOf(before.columns, name);
    if (former && former.number !== column.number)
      return `column "${name}" of ${table} was dropped and added again`;
    if (former && !holdsAllOf(column, former)) return `column "${name}" of ${table} has another type`;
  }
  return undefined;
}

const comparesAlike = (was: string, is: string): boolean =>
  was === is ||
  [/^(varchar|text)$/, /^(int\d|numeric)$/].some((family) => family.test(was) && family.test(is));

/**
 * What has become of an output's stored keys:
 * - `same`: they are still valid;
 * - `new`: there are none for this table;
 * - `rekeyed`: they find the rows, by the columns `formerKey`, but the rows are to have other keys;
 * - `lost`: they no longer find anything.
 */
export type OutputChange =
  | { readonly is: 'same' | 'new' | 'lost' }
  | { readonly is: 'rekeyed'; readonly formerKey: readonly string[] };

export function outputChange(
  was: SyncedWith | null,
  is: SyncedWith,
  part: string,
  mappingIsEdited: boolean,
  shapeOf: (table: string) => { readonly columns: readonly string[] } | undefined,
): OutputChange {
  const [before, now] = [was?.outputs[part], is.outputs[part]];
  if (!was || !before || !now) return { is: 'new' };
  const [tableBefore, table] = [was.tables?.[before.table], is.tables?.[now.table]];
  const isSameTable = tableBefore !== undefined && tableBefore.oid === table?.oid;
  if (before.table !== now.table && !isSameTable) return { is: 'new' };

  const nameNow = (name: string): string => {
    const number = isSameTable ? columnOf(tableBefore.columns, name)?.number : undefined;
    return Object.entries(table?.columns ?? {}).find(([, column]) => column.number === number)?.[0] ?? name;
  };
  const formerKey = before.key.map(nameNow);
  if (table?.oid === 0 && formerKey.join() !== now.key.join()) return { is: 'new' };
  if (!formerKey.every((name) => shapeOf(now.table)?.columns.includes(name))) return { is: 'lost' };

  const isSameColumn = (name: string, at: number): boolean => {
    const [former, column] = [
      columnOf(tableBefore?.columns, before.key[at] ?? ''),
      columnOf(table?.columns, name),
    ];
    return (
      name === formerKey[at] &&
      now.looseness[at] === before.looseness[at] &&
      (!former || !column || comparesAlike(former.type, column.type))
    );
  };
  const isSameKey =
    before.key.length === now.key.length &&
    now.key.every(isSameColumn) &&
    (before.keyFingerprint === undefined ? !mappingIsEdited : before.keyFingerprint === now.keyFingerprint) &&
    // A parent table that was recreated or truncated may give its rows different ids.
    !now.keyParents?.some((parent) => tableChange(was, is, parent));
  return isSameKey ? { is: 'same' } : { is: 'rekeyed', formerKey };
}
