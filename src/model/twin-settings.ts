import type { Composition } from './compose.js';
import { isPlainObject } from './definitions.js';
import { badMapping, expectChoice, expectNames, expectOptions, expectText } from './faults.js';
import { readSchedule } from './schedule.js';
import type { FeedChoice, TwinSpec } from './spec.js';

/** The options that apply to the twin as a whole, and not to one of its tables. */
export type TwinSettings = Omit<TwinSpec, 'name' | 'file' | 'outputs' | 'fingerprint' | 'formerFingerprint'>;

export function readSettings(place: string, options: Composition): TwinSettings {
  const database = (name: string): string => expectText(place, name, options.option(name) ?? 'default');
  const [where, onChange] = [options.option('where'), options.option('onChange')];
  if (onChange !== undefined && typeof onChange !== 'function')
    throw badMapping(place, 'onChange must be a function', 'Write async onChange({ changes, query }) { … }.');
  return {
    source: readSource(place, options.option('source')),
    sourceKey: readSourceKey(place, options.option('sourceKey')),
    sourceDatabase: database('sourceDatabase'),
    targetDatabase: database('targetDatabase'),
    feed: readFeed(place, options.option('feed')),
    schedule: readSchedule(place, options.option('schedule')),
    where:
      where === undefined ? undefined : expectText(place, 'where', where).replaceAll('\r\n', '\n').trim(),
    onChange: onChange as TwinSpec['onChange'],
    onBadRow: expectChoice(place, 'onBadRow', options.option('onBadRow') ?? 'park', ['park', 'stop']),
    adopt: readSwitch(place, 'adopt', options.option('adopt')),
    renames: readSwitch(place, 'renames', options.option('renames')),
  };
}

function readSwitch(place: string, name: string, given: unknown): boolean | undefined {
  if (given === undefined || typeof given === 'boolean') return given;
  throw badMapping(place, `${name} must be true or false`, 'Leave it out for the default.');
}

function readSource(place: string, source: unknown): TwinSpec['source'] {
  if (!isPlainObject(source)) return { table: expectText(place, 'source', source) };
  return { query: expectText(place, 'query', expectOptions(place, 'source', source, ['query']).query) };
}

function readSourceKey(place: string, given: unknown): string[] | undefined {
  if (given === undefined) return undefined;
  const columns = expectNames(place, 'sourceKey', given);
  if (columns.length > 0) return columns;
  throw badMapping(place, 'sourceKey is empty', 'Name its columns. For a table with no key, write key: [].');
}

function readCursor(place: string, given: unknown): string | [day: string, time: string] {
  if (!Array.isArray(given)) return expectText(place, 'cursor', given);
  const [day, time, ...more] = expectNames(place, 'cursor', given);
  if (day !== undefined && more.length === 0) return time === undefined ? day : [day, time];
  throw badMapping(
    place,
    'a cursor is one column, or two',
    "Write cursor: 'MODIFIED', or cursor: ['DAY', 'TIME'].",
  );
}

function readFeed(place: string, feed: unknown = 'auto'): FeedChoice {
  if (!isPlainObject(feed)) {
    if (feed === 'cursor')
      throw badMapping(place, 'a cursor needs a column', "Write feed: { cursor: 'COLUMN' }.");
    return expectChoice(place, 'feed', feed, ['auto', 'changeTracking', 'cdc', 'rowversion', 'scan']);
  }
  const options = expectOptions(place, 'feed', feed, ['cursor', 'overlap']);
  const cursor = readCursor(place, options.cursor);
  const { overlap } = options;
  if (overlap === undefined) return { cursor };
  if (typeof overlap === 'number' && Number.isFinite(overlap) && overlap >= 0) return { cursor, overlap };
  throw badMapping(
    place,
    'overlap must be a number, zero or more',
    "Give seconds, or the cursor's own units.",
  );
}
