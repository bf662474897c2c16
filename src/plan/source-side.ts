import { asTwinsyncError, TwinsyncError } from '../common/errors.js';
import { groupBy } from '../common/group-by.js';
import { required } from '../common/required.js';
import type { SourceColumn, SourceRow } from '../common/values.js';
import type { Locate, TwinSpec } from '../model/spec.js';
import { keyFolder, keyText } from '../source/keys.js';
import type { Feed, Selection, Source, SourceCatalog, SourceRelation } from '../source/types.js';
import { packKey } from '../state/keys.js';
import type { SyncedWith } from '../state/synced-with.js';
import { sameNames } from '../target/ddl.js';
import { type Found, findRelations, type Home, unlessPassing } from './source-relations.js';
import { followForeignKeys, type KeyOrders } from './foreign-keys.js';

/** A twin whose table, columns and feed have been found in its source. */
export interface SourcedTwin {
  readonly spec: TwinSpec;
  readonly source: Source;
  readonly identity: SyncedWith['source'];
  /** The language of the session, in which views are read. */
  readonly language: string;
  readonly selection: Selection;
  readonly keyIsDeclared: boolean;
  readonly locate: Locate;
  readonly feed: Feed;
  /** Returns the source key of a row, or of a bare key, as one string with letter case and padding normalised. */
  readonly keyOf: (row: SourceRow) => string;
  /** Shared by all the twins of its source database. */
  readonly keyOrders: KeyOrders;
}

export type SourceOutcome = SourcedTwin | TwinsyncError[];

/** Runs a step, and notes its failure instead of throwing, so that every problem can be told at once. */
export function noting<Result>(errors: TwinsyncError[], step: () => Result): Result | undefined {
  try {
    return step();
  } catch (error) {
    errors.push(asTwinsyncError(error));
    return undefined;
  }
}

export const isKeyless = (spec: TwinSpec): boolean => spec.outputs.some((output) => output.key.length === 0);

/** Reads each database's catalog once for all of a source's twins. Throws where the source itself fails. */
export async function matchToSource(
  source: Source,
  specs: readonly TwinSpec[],
): Promise<Map<string, SourceOutcome>> {
  const { found, failed } = await findRelations(source, specs);
  const outcomes = new Map<string, SourceOutcome>([...failed].map(([name, error]) => [name, [error]]));
  for (const [home, own] of groupBy(found, (one) => one.home))
    for (const [name, outcome] of await matchToDatabase(home, own)) outcomes.set(name, outcome);
  return outcomes;
}

async function matchToDatabase(
  { source, identity, language, catalog }: Home,
  twins: readonly Found[],
): Promise<Map<string, SourceOutcome>> {
  const outcomes = new Map<string, SourceOutcome>();
  const selected: Omit<SourcedTwin, 'feed'>[] = [];
  const found = new Map(twins.map((one) => [one.spec.name, one]));
  const keyOrders = new Map<string, readonly number[]>();
  const holdsSourceKey = (reference: string): boolean => keyOrders.has(reference);
  const sideOf = (twin: string): { relation: SourceRelation; key: readonly string[] } | undefined => {
    const { spec, relation } = found.get(twin) ?? {};
    return spec && relation && { relation, key: noting([], () => sourceKeyOf(spec, relation)) ?? [] };
  };
  for (const { spec, relation } of twins) {
    const errors: TwinsyncError[] = [];
    const followed = noting(errors, () => followForeignKeys(spec, relation, sideOf));
    for (const [reference, order] of followed ?? []) keyOrders.set(reference, order);
    const columns = select(spec, relation, catalog, errors);
    if (columns && spec.where !== undefined)
      await source.checkCondition(columns.selection).catch((thrown: unknown) => {
        unlessPassing(thrown);
        errors.push(asTwinsyncError(thrown));
      });
    if (columns && errors.length === 0) {
      const locate = Object.assign(columns.locate, { holdsSourceKey });
      selected.push({
        spec,
        source,
        identity,
        language,
        keyOrders,
        ...columns,
        locate,
        keyOf: keyPacker(columns.selection),
      });
    } else outcomes.set(spec.name, errors);
  }
  const feeds = await source.chooseFeeds(
    selected.map(({ selection, spec }) => ({ selection, choice: spec.feed })),
  );
  selected.forEach((twin, at) => {
    const feed = required(feeds[at], 'a feed');
    outcomes.set(twin.spec.name, feed instanceof Error ? [asTwinsyncError(feed)] : { ...twin, feed });
  });
  return outcomes;
}

function keyPacker(selection: Selection): SourcedTwin['keyOf'] {
  const folders = selection.key.map(keyFolder);
  const isSingle = folders.length === 1;
  return (row) =>
    isSingle && typeof row[0] === 'number'
      ? String(row[0])
      : packKey(keyText(selection, row).map((text, at) => folders[at]?.(text) ?? text));
}

function select(
  spec: TwinSpec,
  relation: SourceRelation,
  catalog: SourceCatalog,
  errors: TwinsyncError[],
): Pick<SourcedTwin, 'selection' | 'keyIsDeclared' | 'locate'> | undefined {
  const reads = spec.outputs.flatMap(({ fields, accepts }) => [
    ...fields.flatMap((field) => (field.is === 'stamp' ? [] : field.reads)),
    ...(accepts?.reads ?? []),
  ]);
  const keyNames = noting(errors, () => sourceKeyOf(spec, relation)) ?? [];
  const columns = new Map<string, SourceColumn>();
  for (const name of new Set([...keyNames, ...reads])) {
    noting(errors, () => columns.set(name, catalog.column(relation, name)));
  }
  if (errors.length > 0) return undefined;

  const columnOf = (name: string): SourceColumn => columns.get(name) ?? catalog.column(relation, name);
  const declared = [...new Set(keyNames.map(columnOf))];
  const index = [...relation.keys, ...(relation.nullableKeys ?? [])].find((key) =>
    sameNames(
      key.columns,
      declared.map(({ name }) => name),
    ),
  );
  const key = index ? index.columns.map(columnOf) : declared;
  const all = [...new Set([...key, ...columns.values()])];
  return {
    selection: { relation, key, others: all.slice(key.length), where: spec.where },
    keyIsDeclared: key.length > 0 && !index,
    locate: (name) => ({ index: all.indexOf(columnOf(name)), column: columnOf(name) }),
  };
}

/** The mapping's `sourceKey`, or else the table's own key. A view or a query has none, so there the twin's key stands in. */
function sourceKeyOf(spec: TwinSpec, relation: SourceRelation): readonly string[] {
  if (isKeyless(spec)) {
    if (spec.outputs.every((output) => output.key.length === 0)) return [];
    throw new TwinsyncError(
      'MAPPING_INVALID',
      'Only some of its tables have a key.',
      'Give all a key, or none.',
    );
  }
  const known = spec.sourceKey ?? (relation.keys[0] ?? relation.nullableKeys?.[0])?.columns;
  if (known) return known;
  const main = spec.outputs.find(({ name }) => name === spec.name) ?? required(spec.outputs[0], 'an output');
  const reads = main.fields.flatMap((field) =>
    field.is !== 'stamp' && main.key.includes(field.name) ? field.reads : [],
  );
  if (relation.kind !== 'table' && reads.length > 0) return reads;
  throw new TwinsyncError(
    'SOURCE_KEY_MISSING',
    `${relation.label} has no primary key, and no unique index.`,
    "Name the columns that identify a row, as in sourceKey: ['ID'], or write key: [] to replace the table whole.",
  );
}
