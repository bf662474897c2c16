import { asTwinsyncError, reactionTo, TwinsyncError } from '../common/errors.js';
import { required } from '../common/required.js';
import type { SourceColumn } from '../common/values.js';
import type { Locate, TwinSpec } from '../model/spec.js';
import type { Feed, Selection, Source, SourceCatalog, SourceRelation } from '../source/types.js';
import type { SyncedWith } from '../state/twins.js';
import { sameNames } from '../target/ddl.js';

/** A twin held against its source. */
export interface SourcedTwin {
  readonly spec: TwinSpec;
  readonly source: Source;
  readonly identity: SyncedWith['source'];
  readonly selection: Selection;
  readonly keyIsDeclared: boolean;
  readonly locate: Locate;
  readonly feed: Feed;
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

/** Reads the catalog once for all of a source's twins. Throws where the source itself fails. */
export async function holdAgainstSource(
  source: Source,
  specs: readonly TwinSpec[],
): Promise<Map<string, SourceOutcome>> {
  const identity = { ...(await source.identity()), address: source.label };
  const catalog = await source.readCatalog();
  const outcomes = new Map<string, SourceOutcome>();
  const selected: Omit<SourcedTwin, 'feed'>[] = [];
  for (const spec of specs) {
    const errors: TwinsyncError[] = [];
    const relation = await relationOf(source, catalog, spec, errors);
    const columns = relation && select(spec, relation, catalog, errors);
    if (columns) selected.push({ spec, source, identity, ...columns });
    else outcomes.set(spec.name, errors);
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

async function relationOf(
  source: Source,
  catalog: SourceCatalog,
  { source: from }: TwinSpec,
  errors: TwinsyncError[],
): Promise<SourceRelation | undefined> {
  if ('table' in from) return noting(errors, () => catalog.relation(from.table));
  return source.describeQuery(from.query).catch((thrown: unknown) => {
    const error = asTwinsyncError(thrown);
    if (reactionTo(error) === 'retry') throw error;
    errors.push(error);
    return undefined;
  });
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
  const index = relation.keys.find((key) =>
    sameNames(
      key.columns,
      declared.map(({ name }) => name),
    ),
  );
  const key = index ? index.columns.map(columnOf) : declared;
  const all = [...new Set([...key, ...columns.values()])];
  return {
    selection: { relation, key, others: all.slice(key.length) },
    keyIsDeclared: key.length > 0 && !index,
    locate: (name) => ({ index: all.indexOf(columnOf(name)), column: columnOf(name) }),
  };
}

/** The declared one, else the table's own. A view or a query has none, so there the twin's key declares it. */
function sourceKeyOf(spec: TwinSpec, relation: SourceRelation): readonly string[] {
  if (isKeyless(spec)) {
    if (spec.outputs.every((output) => output.key.length === 0)) return [];
    throw new TwinsyncError(
      'MAPPING_INVALID',
      'Only some of its tables have a key.',
      'Give all a key, or none.',
    );
  }
  const known = spec.sourceKey ?? relation.keys[0]?.columns;
  if (known) return known;
  const main = spec.outputs.find(({ name }) => name === spec.name) ?? required(spec.outputs[0], 'an output');
  const reads = main.fields.flatMap((field) =>
    field.is !== 'stamp' && main.key.includes(field.name) ? field.reads : [],
  );
  if (relation.kind !== 'table' && reads.length > 0) return reads;
  throw new TwinsyncError(
    'SOURCE_KEY_MISSING',
    `${relation.label} has no primary key, and no unique index on NOT NULL columns.`,
    "Name the columns that identify a row, as in sourceKey: ['ID'], or write key: [] to replace the table whole.",
  );
}
