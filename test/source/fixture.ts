import sql from 'mssql';
import { vi } from 'vitest';
import { silentLogger } from '../../src/common/log.js';
import { TUNING_SETTINGS } from '../../src/settings/tuning.js';
import type { Tuning } from '../../src/settings/types.js';
import { keyIdentifier, keyText, openSource, type Source } from '../../src/source/index.js';
import { cleanUpLater } from '../support/cleanup.js';
import { createSource, driverConfig, sourceEngine } from '../support/databases.js';

export const EVERYTHING = { after: null, upTo: null };

const defaults = Object.fromEntries(TUNING_SETTINGS.map((setting) => [setting.name, setting.default]));

export async function createSourceWithRowversions() {
  const database = await createSource();
  // Babelfish has the type, but only for a session that asks for it.
  if (sourceEngine === 'babelfish')
    await database.run(`EXEC sp_babelfish_configure '%escape_hatch_rowversion', 'ignore'`);
  return database;
}

export function open(url: string, tuning: Partial<Tuning> = {}) {
  const endpoint = { label: 'under test', config: () => driverConfig(url) };
  const source = openSource(endpoint, { ...defaults, ...tuning } as Tuning, silentLogger);
  cleanUpLater(() => source.close());
  return source;
}

/** By default the first key, and every other column but a rowversion. */
export function selectionOf(relation, key = relation.keys[0]?.columns ?? [], others?: string[]) {
  const column = (name) => relation.columns.find((one) => one.name === name);
  const rest = relation.columns.filter((one) => !key.includes(one.name) && one.type !== 'rowversion');
  return { relation, key: key.map(column), others: others?.map(column) ?? rest };
}

export async function select(source: Source, table: string, key?: string[], others?: string[]) {
  return selectionOf(await source.describe((await source.readCatalog()).relation(table)), key, others);
}

export async function collect<Item>(items: AsyncIterable<Item>) {
  const all: Item[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function readRange(source: Source, selection, range = EVERYTHING) {
  return sorted((await collect(source.readRange(selection, range))).flatMap((batch) => batch.rows()));
}

export async function readKeys(source: Source, selection, keys) {
  return sorted((await source.withSession((session) => collect(session.readKeys(selection, keys)))).flat());
}

export async function countRequests(work) {
  const query = vi.spyOn(sql.Request.prototype, 'query');
  try {
    await work();
    return query.mock.calls.length;
  } finally {
    query.mockRestore();
  }
}

export function sorted(rows) {
  const order = new Intl.Collator('en', { numeric: true });
  return [...rows].sort((one, other) => order.compare(JSON.stringify(one), JSON.stringify(other)));
}

export async function chooseFeed(source: Source, selection, choice) {
  const [feed] = await source.chooseFeeds([{ selection, choice }]);
  if (feed instanceof Error) throw feed;
  return feed;
}

export function settle(source: Source, ...feeds) {
  return source.awaitCapture(feeds, new AbortController().signal);
}

/** A copy of one relation that is kept by its feed, with its position stored as JSON. */
export async function follow(source: Source, selection, choice) {
  const feed = await chooseFeed(source, selection, choice);
  const [start] = await source.startPositions([feed]);
  const identify = (row) => keyIdentifier(selection)(keyText(selection, row));
  const copy = new Map((await readRange(source, selection)).map((row) => [identify(row), row]));

  const follower = {
    feed,
    position: JSON.parse(JSON.stringify(start)),
    rows: () => sorted([...copy.values()]),
    async poll() {
      await settle(source, feed);
      const [result] = await source.poll([follower]);
      if (result.quiet) follower.position = result.next;
      return result.quiet;
    },
    /** Applies one window, and gives what was in it. */
    async advance() {
      await settle(source, feed);
      return source.withWindow([follower], async ({ parts: [part], confirm }) => {
        if ('lost' in part) return part;
        const batches = await collect(part.changes());
        await confirm();
        for (const { rows, deletedKeys } of batches) {
          for (const key of deletedKeys) copy.delete(identify(key));
          for (const row of rows) copy.set(identify(row), row);
        }
        follower.position = JSON.parse(JSON.stringify(part.next));
        return {
          rows: sorted(batches.flatMap((batch) => batch.rows)),
          deletedKeys: sorted(batches.flatMap((batch) => batch.deletedKeys)),
          batches,
        };
      });
    },
  };
  return follower;
}
