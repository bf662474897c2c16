import type { KeyedTable } from '../target/rows.js';
import {
  arrayLiteral,
  type Cells,
  isInScope,
  labelOf,
  listNames,
  quoteName,
  quoteTable,
  quoteText,
} from '../target/sql.js';
import type { Transaction } from '../target/transaction.js';
import { entriesOf, TARGET_KEY } from './key-map.js';
import { hasKey, keyPart } from './keys.js';
import { reread } from './rereads.js';

/** The parts of an output that the state and its table supply, which are known even if its twin has stopped. */
export interface Stored {
  readonly id: number;
  readonly layout: KeyedTable;
}

/** Rows of one output that point at another's, by a reference or a foreign key. */
export interface Link {
  readonly child: Stored;
  readonly columns: readonly string[];
  readonly parentColumns: readonly string[];
}

/** SQL for the rows `c` that point at the parent rows whose packed keys the query `parents` gives. */
function childrenOf({ layout: parent }: Stored, link: Link, parents: string): string {
  const points = link.columns.map(
    (name, at) => `c.${quoteName(name)} = t.${quoteName(link.parentColumns[at] ?? '')}`,
  );
  return `(${parents}) p JOIN ${quoteTable(parent.table)} t ON ${hasKey('t', parent.key, 'p.target_key')}
    JOIN ${quoteTable(link.child.layout.table)} c ON ${points.join(' AND ')} AND ${isInScope('c', link.child.layout.key)}`;
}

/** The keys of the rows that point at some parent rows, each with the packed key of its parent. */
export function findChildren(
  tx: Transaction,
  parent: Stored,
  link: Link,
  parentKeys: readonly string[],
): Promise<{ parent: string; key: Cells }[]> {
  const key = link.child.layout.key.map(({ name }) => `c.${quoteName(name)}::text`);
  return tx.query(
    `SELECT p.target_key AS parent, ARRAY[${key.join(', ')}] AS key
     FROM ${childrenOf(parent, link, 'SELECT unnest($1::text[]) AS target_key')}`,
    [arrayLiteral(parentKeys)],
  );
}

export async function areReferredTo(
  tx: Transaction,
  parent: Stored,
  links: readonly Link[],
  parentKeys: readonly string[],
): Promise<boolean> {
  for (const link of links) if ((await findChildren(tx, parent, link, parentKeys)).length > 0) return true;
  return false;
}

/**
 * Runs a statement on `found`, the parent keys and source keys of the children that stay. If `isSwept`, children whose
 * delete is due are left out. Finding entries reads the whole key map, so it first checks that any child stays.
 */
async function onChildren(
  tx: Transaction,
  from: string,
  { id, layout }: Stored,
  isSwept: boolean,
  statement: (found: string) => string,
): Promise<number> {
  const pending = `FROM twinsync.leaving WHERE output = ${id} AND`;
  const goes = `state = 'due' AND ${String(isSwept)}`;
  const doomed = `SELECT ${layout.key.map((column, at) => keyPart('target_key', column, at)).join(', ')} ${pending} ${goes}`;
  const staying = await tx.query(
    `SELECT ${listNames(layout.key, 'c')} FROM ${from} EXCEPT ${doomed} LIMIT 1`,
  );
  if (staying.length === 0) return 0;
  const entries = `SELECT ${TARGET_KEY} AS target_key, source_key FROM ${entriesOf(`ARRAY[${id}]`)} UNION ALL
    SELECT target_key, NULL ${pending} state <> 'foreign' AND NOT (${goes})`;
  const found = `SELECT p.target_key AS parent, ${id} AS output, e.source_key
    FROM ${from} JOIN (${entries}) e ON ${hasKey('c', layout.key, 'e.target_key')}`;
  return tx.withoutNestedLoops(() => tx.execute(statement(found)));
}

const pendingDeletes = ({ id }: Stored, state: string): string =>
  `SELECT target_key FROM twinsync.leaving WHERE output = ${id} AND state = '${state}'`;

/** Blocks the due deletes of rows that a synced row still refers to, since a cascade would silently delete that row. */
export function blockReferenced(
  tx: Transaction,
  parent: Stored,
  link: Link,
  childIsSwept: boolean,
): Promise<number> {
  const by = quoteText(labelOf(link.child.layout.table));
  const block = (found: string): string => `UPDATE twinsync.leaving SET state = 'blocked', blocked_by = ${by}
    WHERE output = ${parent.id} AND state = 'due' AND target_key IN (SELECT parent FROM (${found}) found)`;
  return onChildren(
    tx,
    childrenOf(parent, link, pendingDeletes(parent, 'due')),
    link.child,
    childIsSwept,
    block,
  );
}

/** Marks the children that block a delete to be read again, since the source may have changed or deleted them. */
export function rereadBlockers(tx: Transaction, parent: Stored, link: Link): Promise<number> {
  return onChildren(
    tx,
    childrenOf(parent, link, pendingDeletes(parent, 'blocked')),
    link.child,
    true,
    reread,
  );
}

/**
 * Notes parent rows whose key or matched column changed, so that their children are read again. A note is kept until
 * the child's twin is locked and not being scanned, so that children being written meanwhile are not missed.
 */
export async function noteRematched(
  tx: Transaction,
  parent: { readonly id: number; readonly links: readonly Link[] },
  targetKeys: readonly string[],
): Promise<void> {
  if (parent.links.length === 0 || targetKeys.length === 0) return;
  await tx.execute(
    'INSERT INTO twinsync.rematched SELECT $1, child, key FROM unnest($2::int[]) child, unnest($3::text[]) key',
    [parent.id, [...new Set(parent.links.map(({ child }) => child.id))], arrayLiteral(targetKeys)],
  );
}

/** Marks the rows of `children` to be read again if they refer to a parent row that `noteRematched` noted. */
export async function rereadRematched(
  tx: Transaction,
  parents: readonly (Stored & { readonly links: readonly Link[] })[],
  children: readonly number[],
): Promise<void> {
  if (parents.every(({ links }) => links.length === 0)) return;
  const pairs = await tx.query<{ parent: number; child: number }>(
    'SELECT DISTINCT parent, child FROM twinsync.rematched WHERE child = ANY($1)',
    [children],
  );
  for (const pair of pairs) {
    const parent = parents.find(({ id }) => id === pair.parent);
    if (!parent) continue;
    const these = `parent = ${pair.parent} AND child = ${pair.child}`;
    // A scan of the parent may add notes meanwhile; those are left for the next time.
    await tx.execute(`UPDATE twinsync.rematched SET taken = true WHERE ${these}`);
    const notes = `FROM twinsync.rematched WHERE ${these} AND taken`;
    // Children may still point at a row that the application has put outside its key's partial index.
    const key = parent.layout.key.map((column) => ({ ...column, scope: undefined }));
    const anyRow = { id: parent.id, layout: { table: parent.layout.table, key } };
    for (const link of parent.links.filter(({ child }) => child.id === pair.child))
      await onChildren(tx, childrenOf(anyRow, link, `SELECT target_key ${notes}`), link.child, true, reread);
    await tx.execute(`DELETE ${notes}`);
  }
}
