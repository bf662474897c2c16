import { isDeepStrictEqual } from 'node:util';
import { FRESH } from './identity.js';
import { keyFields, printed } from './schema.js';

// Each function holds the rows of a target table against the model, and gives a line for each fault.

const show = (value) => JSON.stringify(value);

/** What must hold even after a run that has said why it is not in step. */
export function harmDone(table, records, rows) {
  const faults = [];
  for (const row of rows) {
    const was = table.synced.find(({ note }) => note === row.note);
    const allowed = records.find(({ key }) => key === row.key)?.notes ?? [];
    if (was && was.key !== row.key && !allowed.includes(row.note))
      faults.push(`wrong record: ${row.key} has the application's data of ${was.key}`);
    if (was && was.id !== row.id) faults.push(`id changed: ${row.key} had ${was.id} and has ${row.id}`);
    if (!isDeepStrictEqual(row.children, row.note === FRESH ? [] : [row.note]))
      faults.push(`child rows: ${row.key} has the note ${row.note} and the children ${show(row.children)}`);
  }
  for (const own of table.synced.filter(({ mine }) => mine)) {
    const row = rows.find(({ note }) => note === own.note);
    const isSame =
      row &&
      !row.deleted &&
      !row.parent &&
      Object.keys(own.cells).every((column) => own.cells[column] === row.cells[column]);
    if (!isSame) faults.push(`own row: ${show(own.cells)} became ${show(row)}`);
  }
  return faults;
}

/** What must hold after a run that says it is in step. */
export function differences(table, records, rows) {
  const faults = [];
  const live = rows.filter(({ deleted, mine }) => !deleted && !mine);
  const ownerOf = (note) => (note === FRESH ? 'nobody' : table.synced.find((row) => row.note === note)?.key);
  for (const { key, cells, notes, row: record } of records) {
    const [row, ...more] = live.filter((one) => one.key === key);
    if (!row || more.length > 0) {
      faults.push(`${row ? 'repeated' : 'missing'} row: ${key}`);
      continue;
    }
    if (!isDeepStrictEqual(row.cells, cells))
      faults.push(`values: ${show(row.cells)} should be ${show(cells)}`);
    const parent = record.parent ? keyCells(table.parent, record.parent) : null;
    if (!isDeepStrictEqual(row.parent, parent))
      faults.push(`reference: ${key} refers to ${show(row.parent)}, not ${show(parent)}`);
    if (!notes.includes(row.note)) {
      const kind = row.note === FRESH ? 'data lost' : 'wrong data';
      faults.push(
        `${kind}: ${key} has that of ${ownerOf(row.note)}, not of ${notes.map(ownerOf).join(' or ')}`,
      );
    }
  }
  for (const { key } of live) if (!records.some((one) => one.key === key)) faults.push(`extra row: ${key}`);
  for (const { key, note } of table.soft ? table.synced : [])
    if (!rows.some((row) => row.note === note)) faults.push(`data lost: ${key} was not soft-deleted`);
  return faults;
}

function keyCells(table, record) {
  const cells = printed(table, record);
  return Object.fromEntries(keyFields(table).map((field) => [field, cells[field]]));
}
