import type { Connection } from '../connection.js';
import { allowsSnapshot } from '../database.js';
import { hasCode } from '../errors.js';
import { chunksOf, Parameters } from '../sql.js';

/** Gives an item's query from FROM on, with two parameters at most. */
type Probe<Item> = (item: Item, parameters: Parameters) => string;

export type Prober = <Item>(
  connection: Connection,
  items: readonly Item[],
  probe: Probe<Item>,
) => Promise<Set<Item>>;

const PROBES_PER_REQUEST = 1000;
/** The time to compile a union grows faster than its length. */
const PROBES_PER_STATEMENT = 25;
/** This lock timeout lasts only until the request ends. */
const WAIT_BRIEFLY = 'SET LOCK_TIMEOUT 1000;\n';

/** The items whose query finds a row, in one request for each thousand. */
export const probeInWindow: Prober = (connection, items, probe) =>
  itemsWithRows(connection, items, probe, '');

/**
 * Like `probeInWindow`, but one locked or forbidden table must not hold up a poll. After such a failure it returns
 * every item, so that the error comes up in the window of the table that caused it.
 */
export const probeInPoll: Prober = async (connection, items, probe) => {
  if (items.length === 0) return new Set();
  const snapshot = await allowsSnapshot(connection);
  if (snapshot) await connection.beginSnapshot();
  try {
    return await itemsWithRows(connection, items, probe, snapshot ? '' : WAIT_BRIEFLY);
  } catch (thrown) {
    if (hasCode(thrown, 'SOURCE_BUSY', 'SOURCE_DENIED', 'SOURCE_SCHEMA_CHANGED', 'SOURCE_FAILED'))
      return new Set(items);
    throw thrown;
  } finally {
    await connection.endSnapshot();
    await connection.resetIsolation();
  }
};

async function itemsWithRows<Item>(
  connection: Connection,
  items: readonly Item[],
  probe: Probe<Item>,
  preamble: string,
): Promise<Set<Item>> {
  const found: Item[] = [];
  for (const chunk of chunksOf(items, PROBES_PER_REQUEST)) {
    const parameters = new Parameters();
    const probes = chunk.map(
      (item, place) => `SELECT ${place} AS place WHERE EXISTS (SELECT 1 FROM ${probe(item, parameters)})`,
    );
    const statements = chunksOf(probes, PROBES_PER_STATEMENT).map((some) => some.join(' UNION ALL '));
    const hits = await connection.records<{ place: number }>(preamble + statements.join(';\n'), parameters);
    const places = new Set(hits.map(({ place }) => place));
    found.push(...chunk.filter((_, place) => places.has(place)));
  }
  return new Set(found);
}
