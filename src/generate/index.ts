import type { SourceForeignKey, SourceRelation } from '../source/types.js';
import type { TargetTable } from '../target/index.js';
import { printable } from './code.js';
import { isOnHold, tableId, type Parent, type TwinDraft } from './drafts.js';
import type { ExistingMappings } from './existing-mappings.js';
import { Application } from './existing/application.js';
import { pairTables } from './existing/pair-tables.js';
import { leftBehindNote } from './left-behind.js';
import { findMixins } from './mixins.js';
import { inFile, notesOn, todoFor, unpairedNote } from './notes.js';
import { renderMixins, renderTwin } from './render.js';
import type { Setting } from './setting.js';
import { draftTwins, type Drafted, type Material } from './twins.js';

export { Evidence, findHonouredKeys } from './evidence.js';
export { readExistingMappings } from './existing-mappings.js';

export interface Generated {
  /** The code of each new file, by name. No name clashes with a file that is already in the folder. */
  readonly files: ReadonlyMap<string, string>;
  readonly twins: number;
  /** The new twins, for later ones to refer to. */
  readonly parents: readonly Parent[];
  /** The files whose twins the target may not take as they are. */
  readonly toCheck: readonly string[];
  /** What a person should look at. */
  readonly notes: readonly string[];
  /** What the user must still do before everything can be synced. */
  readonly todo: readonly string[];
}

/** Writes a twin for each of these relations, and for the parents that their existing tables cannot do without. */
export function generate(
  relations: readonly SourceRelation[],
  targetTables: readonly TargetTable[],
  existing: ExistingMappings,
  honoured: ReadonlySet<SourceForeignKey> = new Set(),
  setting: Setting = {},
): Generated {
  const application = new Application(targetTables, setting.ownTables);
  const filled = new Set(existing.tables.map(tableId));
  const free = application.tables.filter((table) => !filled.has(tableId(table)));
  const pairs = pairTables(relations, setting.others ?? [], free, application, setting.given);
  const { twins, left, identifiers, mixinsFile } = withParents({
    relations,
    pairs,
    application,
    existing,
    honoured,
    setting,
  });
  const asked = new Set(relations);
  const paired = new Set(twins.map((twin) => twin.paired));
  const isAmongExisting = twins.some((twin) => twin.paired);
  for (const twin of twins.filter((each) => isAmongExisting && !each.paired)) {
    twin.comments.unshift('Not paired with a table of the target, so a sync creates one.');
  }
  const mixins = findMixins(twins, identifiers);
  const files = new Map(mixins.length > 0 ? [[mixinsFile, renderMixins(mixins)]] : []);
  for (const twin of twins) files.set(twin.file, renderTwin(twin, mixins, mixinsFile));

  const unpaired = twins.length === 0 ? [] : free.filter((table) => !paired.has(table));
  const notes = [
    ...twins
      .filter(({ relation }) => !asked.has(relation))
      .flatMap((twin) =>
        inFile(twin, [
          `written too, since a reference finds its rows only through a twin of ${twin.relation.label}.`,
        ]),
      ),
    ...notesOn(twins),
    ...leftBehindNote(left),
    ...unpairedNote(twins, unpaired),
  ];
  return {
    files,
    twins: twins.filter((twin) => !isOnHold(twin)).length,
    parents: twins,
    toCheck: filesToCheck(twins),
    notes: notes.map(printable),
    todo: twins.flatMap(todoFor).map(printable),
  };
}

/**
 * Picks every twin of an existing table, and one new table in each schema, to test the right to create tables there.
 */
function filesToCheck(twins: readonly TwinDraft[]): string[] {
  const fresh = new Map(twins.flatMap((twin) => (twin.paired ? [] : [[twin.table.schema, twin]])));
  return [...twins.filter((twin) => twin.paired && !isOnHold(twin)), ...fresh.values()].map(
    ({ file }) => file,
  );
}

function withParents(material: Material): Drafted {
  const { relations, setting } = material;
  const drafted = draftTwins(material);
  const more = [...drafted.wanted].filter(
    (relation) =>
      setting.others?.includes(relation) && !setting.excluded?.has(relation) && !relations.includes(relation),
  );
  return more.length === 0 ? drafted : withParents({ ...material, relations: [...relations, ...more] });
}
