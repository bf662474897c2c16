import type { Layout } from '../target/rows.js';
import { arrayLiteral, labelOf, listNames, quoteName, quoteTable, quoteText } from '../target/sql.js';
import type { Transaction } from '../target/transaction.js';
import { holdersOf, TARGET_KEY } from './key-map.js';
import { hasKey, keyPart } from './keys.js';
import { requeue } from './parked.js';

interface Stored {
  readonly id: number;
  readonly layout: Layout;
}

/** Rows of one output that point at another's, by a reference or a foreign key. */
export interface Link {
  readonly child: Stored;
  readonly columns: readonly string[];
  readonly parentColumns: readonly string[];
}

/** SQL for the rows `c` that point at the parent rows with the packed keys in `parents`. */
function references(parent: Layout, link: Link, parents: string): string {
  const points = link.columns.map(
    (name, at) => `c.${quoteName(name)} = t.${quoteName(link.parentColumns[at] ?? '')}`,
  );
  return `(${parents}) p JOIN ${quoteTable(parent.table)} t ON ${hasKey('t', parent.key, 'p.target_key')}
    JOIN ${quoteTable(link.child.layout.table)} c ON ${points.join(' AND ')}`;
}

/** SQL for the keys of the child's rows that are due to go. */
function doomed({ child }: Link): string {
  const parts = child.layout.key.map((column, at) => keyPart('target_key', column, at));
  return `SELECT ${parts.join(', ')} FROM twinsync.leaving WHERE output = ${child.id} AND state = 'due'`;
}

/**
 * Runs a statement on `found`: the pairs of a parent's key and the source key of a child that stays. Finding a
 * child's entry takes a pass over its key map, so it is first asked whether any such child exists.
 */
async function onChildren(
  tx: Transaction,
  parent: Layout,
  link: Link,
  parents: string,
  statement: (found: string) => string,
): Promise<number> {
  const { id, layout } = link.child;
  const from = references(parent, link, parents);
  const staying = await tx.query(
    `SELECT ${listNames(layout.key, 'c')} FROM ${from} EXCEPT ${doomed(link)} LIMIT 1`,
  );
  if (staying.length === 0) return 0;
  const entries = `SELECT ${TARGET_KEY} AS target_key, source_key FROM twinsync.key_map m WHERE output = ${id} UNION ALL
    SELECT target_key, NULL FROM twinsync.leaving WHERE output = ${id} AND state IN ('blocked', 'parked')`;
  const found = `SELECT p.target_key AS parent, ${id} AS output, e.source_key
    FROM ${from} JOIN (${entries}) e ON ${hasKey('c', layout.key, 'e.target_key')}`;
  // The planner's figures for the state tables are stale within a transaction, and a nested loop would not end.
  await tx.execute('SET LOCAL enable_nestloop = off');
  const touched = await tx.execute(statement(found));
  await tx.execute('SET LOCAL enable_nestloop = DEFAULT');
  return touched;
}

const pendingDeletes = ({ id }: Stored, state: string): string =>
  `SELECT target_key FROM twinsync.leaving WHERE output = ${id} AND state = '${state}'`;

/** Blocks the due pending deletes that a synced row still points at: a cascade would take that row along unseen. */
export function blockReferenced(tx: Transaction, parent: Stored, link: Link): Promise<number> {
  const by = quoteText(labelOf(link.child.layout.table));
  return onChildren(
    tx,
    parent.layout,
    link,
    pendingDeletes(parent, 'due'),
    (found) =>
      `UPDATE twinsync.leaving SET state = 'blocked', blocked_by = ${by}
     WHERE output = ${parent.id} AND state = 'due' AND target_key IN (SELECT parent FROM (${found}) found)`,
  );
}

/** Has the children that hold rows back read again, since they may be out of date themselves. */
export function requeueBlockers(tx: Transaction, parent: Stored, link: Link): Promise<number> {
  return onChildren(tx, parent.layout, link, pendingDeletes(parent, 'blocked'), requeue);
}

/**
 * Notes rows that references would no longer find as they did, because a key or a matched column changed. The
 * note lasts until the child's twin is locked and not being scanned, so no child that is being written is missed.
 */
export async function noteRematched(
  tx: Transaction,
  parent: number,
  links: readonly Link[],
  targetKeys: readonly string[],
): Promise<void> {
  if (links.length === 0 || targetKeys.length === 0) return;
  await tx.execute(
    'INSERT INTO twinsync.rematched SELECT $1, child, key FROM unnest($2::int[]) child, unnest($3::text[]) key',
    [parent, [...new Set(links.map(({ child }) => child.id))], arrayLiteral(targetKeys)],
  );
}

/** Has those rows of `children` read again that point at rematched rows. */
export async function requeueRematched(
  tx: Transaction,
  parents: readonly (Stored & { readonly links: readonly Link[] })[],
  children: readonly number[],
): Promise<number> {
  if (parents.every(({ links }) => links.length === 0)) return 0;
  const pairs = await tx.query<{ parent: number; child: number }>(
    'SELECT DISTINCT parent, child FROM twinsync.rematched WHERE child = ANY($1)',
    [children],
  );
  let requeued = 0;
  for (const pair of pairs) {
    const notes = `FROM twinsync.rematched WHERE parent = ${pair.parent} AND child = ${pair.child}`;
    // A scan of the parent may add notes meanwhile; those are left for the next time.
    await tx.execute(`UPDATE twinsync.rematched SET taken = true WHERE parent = $1 AND child = $2`, [
      pair.parent,
      pair.child,
    ]);
    const parent = parents.find(({ id }) => id === pair.parent);
    for (const link of parent?.links.filter(({ child }) => child.id === pair.child) ?? []) {
      if (parent)
        requeued += await onChildren(
          tx,
          parent.layout,
          link,
          `SELECT target_key ${notes} AND taken`,
          requeue,
        );
    }
    await tx.execute(`DELETE ${notes} AND taken`);
  }
  return requeued;
}

/** Has the source rows behind some normalised keys read again. */
export function requeueHolders(
  tx: Transaction,
  outputs: readonly number[],
  normalisedKeys: readonly string[],
): Promise<number> {
  return tx.execute(
    requeue(`SELECT m.output, m.source_key FROM unnest($2::text[]) b (claim), ${holdersOf('$1', 'b.claim')}`),
    [outputs, arrayLiteral(normalisedKeys)],
  );
}
