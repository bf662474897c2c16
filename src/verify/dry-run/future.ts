import type { MappedValue, Match } from '../../model/spec.js';
import { folded as foldedCell } from '../../plan/row-names.js';
import type { Looseness } from '../../target/find.js';
import type { Cell } from '../../target/sql.js';
import type { Share } from '../../sync/apply/map.js';
import type { Finder, FinderPart, Group, OutputPlan, Reference, TwinPlan } from '../../plan/types.js';
import { TextSet } from '../hashes.js';

function folded({ columns: [column], looseness }: FinderPart & { looseness: Looseness }, cell: Cell): Cell {
  return column ? foldedCell(column, looseness, cell) : cell;
}

/** What a finder would look for, normalised. It contains no generated id, so it can name a row not yet inserted. */
function soughtBy({ parts, sourceKeyOf }: Finder, match: Match | null): unknown {
  if (match && sourceKeyOf) return sourceKeyOf(match);
  return (
    match &&
    parts.map((part, at) => {
      if (!part.matched) return null;
      if ('finder' in part) return soughtBy(part.finder, match[at] as Match | null);
      return folded(part, part.encode(match[at] as MappedValue));
    })
  );
}

/** The `soughtBy` value with which a finder would find the row that this share becomes. */
function foundAs({ parts }: Finder, { layout, references }: OutputPlan, share: Share): unknown {
  return parts.map((part) => {
    const place = layout.columns.findIndex(({ name }) => name === part.columns[0]?.name);
    if (!('finder' in part)) return folded(part, share.cells[place] ?? null);
    return soughtBy(part.finder, share.matches[references.findIndex(({ at }) => at.includes(place))] ?? null);
  });
}

/** A row's key without generated ids, which is the same for the row's owner and for its column writers. */
export function keyAs({ layout, references, normalise }: OutputPlan, share: Share): string {
  const inKey = references.flatMap(({ at, finder }, index) =>
    at.some((place) => place < layout.key.length) ? [soughtBy(finder, share.matches[index] ?? null)] : [],
  );
  return JSON.stringify([layout.table.schema, layout.table.name, normalise(share.cells), inKey]);
}

const named = ({ table, parts }: Finder, sought: unknown): string =>
  JSON.stringify([table.schema, table.name, parts.map(({ columns }) => columns[0]?.name), sought]);

/** The rows that a group's run would write, as far as its references will look for them. */
export class FutureRows {
  private readonly rows = new TextSet();
  private readonly finders = new Map<OutputPlan, Finder[]>();
  /** The twins that refer to themselves or that an earlier twin refers to. Their rows must be collected in advance. */
  readonly metTooLate: readonly TwinPlan[];

  constructor({ twins }: Group) {
    const references = twins.flatMap((twin, rank) =>
      twin.outputs.flatMap((output) => output.references.map(({ finder }) => ({ rank, finder }))),
    );
    const pointingAt = ({ layout: { table } }: OutputPlan): typeof references =>
      references.filter(
        ({ finder }) =>
          !finder.creates && finder.table.schema === table.schema && finder.table.name === table.name,
      );
    for (const output of twins.flatMap(({ outputs }) => outputs)) {
      const distinct = new Map(pointingAt(output).map(({ finder }) => [named(finder, null), finder]));
      this.finders.set(output, [...distinct.values()]);
    }
    this.metTooLate = twins.filter(({ outputs }, own) =>
      outputs.flatMap(pointingAt).some(({ rank }) => rank <= own),
    );
  }

  add(output: OutputPlan, sourceKey: string, share: Share): void {
    for (const finder of this.finders.get(output) ?? [])
      this.rows.add(named(finder, finder.sourceKeyOf ? sourceKey : foundAs(finder, output, share)));
  }

  /** The first of the references that will still find nothing. A lookup makes what it misses. */
  stillMissing(output: OutputPlan, share: Share, references: readonly Reference[]): Reference | undefined {
    return references.find((reference) => {
      const { finder } = reference;
      const match = share.matches[output.references.indexOf(reference)] ?? null;
      return !finder.creates && !this.rows.has(named(finder, soughtBy(finder, match)));
    });
  }
}
