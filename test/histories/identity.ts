import { keyIn, passes, printed } from './schema.js';

// Which target row each source record must have after a sync. It knows the rules, and nothing of twinsync's state.

/** Stands for a new row, with none of the application's data. */
export const FRESH = null;

export const seesDeletes = (feed) => feed === 'changeTracking' || feed === 'cdc';

/** The source's records as the rules see them. `name` is the twin's key before any transform. */
export const recordsOf = (table) =>
  table.rows.map((row) => {
    const cells = printed(table, row);
    const name = table.byCode ? row.code : row.id;
    return {
      id: row.id,
      code: row.code,
      name,
      key: keyIn(table, cells),
      cells,
      live: passes(table, row),
      row,
    };
  });

/**
 * The live records, each with the `notes` that its row may have. More than one means that the rules leave it open.
 * `table.synced` holds the target's rows after the last sync, and `table.round` what has happened since.
 */
export function expectedRecords(table, feed) {
  const { round, synced } = table;
  const records = recordsOf(table);
  const live = synced.filter(({ deleted, mine }) => !deleted && !mine);
  const reloaded = seesDeletes(feed) ? 'no' : looksReloaded(table, records);
  const sure = (row) => [row.note];
  const unsure = (row) => [row.note, FRESH];

  /** The row that the record's source key had, unless history is broken. */
  const bySourceKey = ({ id }) => {
    const isBroken = round.broken || reloaded === 'yes' || (seesDeletes(feed) && round.deleted.has(id));
    return isBroken ? undefined : live.find(({ record }) => record.id === id);
  };
  // A respelled source key may arrive as a delete and an insert.
  const isDoubtful = ({ id }) => reloaded === 'perhaps' || (seesDeletes(feed) && round.respelled.has(id));
  const holderOf = (row) => records.find(({ name }) => name === row.record.name);

  const moved = (record) => {
    const row = bySourceKey(record);
    if (!row || holderOf(row)?.live) return undefined;
    // A record that the filter leaves out may or may not count as having the old key.
    return isDoubtful(record) || holderOf(row) ? unsure(row) : sure(row);
  };

  const takenOver = (record) => {
    const row = table.unique && live.find(({ cells }) => cells.code === record.cells.code);
    if (!row || round.broken || holderOf(row)?.live) return undefined;
    const isNew = !round.before.some(({ id }) => id === record.id);
    return isNew && !holderOf(row) && !round.edit ? sure(row) : unsure(row);
  };

  const usual = (record) => {
    const row = synced.find(({ key }) => key === record.key);
    return row ? sure(row) : (moved(record) ?? takenOver(record) ?? [FRESH]);
  };

  // Where an edit meets other changes to the keys, "by its source key" and "the key says who a row is" both apply.
  const afterEdit = (record) => {
    const own = bySourceKey(record);
    const namesake = live.find((row) => row.record.name === record.name);
    if (own && own === namesake && !isDoubtful(record)) return sure(own);
    const buried = synced.find(({ key, deleted }) => deleted && key === record.key);
    const others = own ? [own.note] : [];
    if (buried) return [buried.note, ...others];
    if (!namesake) return [...(moved(record) ?? takenOver(record) ?? [FRESH]), ...others];
    const goesOn = records.some((other) => other !== record && bySourceKey(other) === namesake);
    if (round.edit === 'constant' && !goesOn) return [...sure(namesake), ...others];
    // No row has the transformed key, so a record with no row of its own may be a deleted one under a new source key.
    return [...unsure(namesake), ...others, ...((!own && takenOver(record)) || [])];
  };

  return records
    .filter((record) => record.live)
    .map((record) => ({ ...record, notes: (round.edit ? afterEdit : usual)(record) }));
}

/** Whether so many source keys changed their target key that nothing moves: 'yes', 'no' or 'perhaps'. */
function looksReloaded({ round, synced }, records) {
  const isMany = (changed, rows) => changed >= 2 && (changed >= 10 || changed * 2 > rows);
  const changed = round.before.flatMap((was) => {
    const now = records.find(({ id }) => id === was.id);
    return now && now.name !== was.name ? [{ counts: was.live && now.live }] : [];
  });
  // Rows that are filtered out, soft-deleted or the application's may or may not be counted.
  const fewest = round.before.filter(({ live }) => live).length;
  const most = round.before.length + synced.filter(({ deleted, mine }) => deleted || mine).length;
  if (isMany(changed.filter(({ counts }) => counts).length, most)) return 'yes';
  return isMany(changed.length, fewest) ? 'perhaps' : 'no';
}

/** Whether rows that stay pass their unique codes round in a circle. */
export function swapsCodes(table, feed) {
  const records = expectedRecords(table, feed);
  const waitsFor = (record) => {
    const holder = table.synced.find(({ cells }) => cells.code === record.cells.code);
    return holder && records.find((other) => other !== record && other.notes.includes(holder.note));
  };
  return records.some((start) => {
    let at = waitsFor(start);
    for (let steps = 0; at && at !== start && steps < records.length; steps++) at = waitsFor(at);
    return at === start;
  });
}
