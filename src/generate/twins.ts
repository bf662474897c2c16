import type { TableName } from '../common/values.js';
import type { SourceForeignKey, SourceRelation } from '../source/types.js';
import { labelOf } from '../target/sql.js';
import { blankDraft, tableId, tableOf, type Parent, type TwinDraft } from './drafts.js';
import type { ExistingMappings } from './existing-mappings.js';
import { primaryOf, type Application } from './existing/application.js';
import { fillExistingTables } from './existing/index.js';
import type { TablePairs } from './existing/pair-tables.js';
import { addExactTimes, inZone, plainFields } from './fields.js';
import { addIndexes } from './indexes.js';
import { leftBehind, leftBehindComment, type LeftBehind } from './left-behind.js';
import { Names, pascalCase, plainName, schemaFor, whyRenamed } from './names.js';
import { surroundingsOf, type Setting } from './setting.js';
import { addSourceReferences, dropNeedlessCopies, makeRoomForReferences } from './source-references.js';
import { nameNewTables, plainTableName } from './table-names.js';

export interface Material {
  /** The source tables and views that get a twin. */
  readonly relations: readonly SourceRelation[];
  readonly pairs: TablePairs;
  readonly application: Application;
  readonly existing: ExistingMappings;
  /** Untrusted foreign keys that have no orphans. */
  readonly honoured: ReadonlySet<SourceForeignKey>;
  readonly setting: Setting;
}

interface Namers {
  readonly identifiers: Names;
  readonly fileNames: Names;
}

export interface Drafted extends Namers {
  readonly twins: readonly TwinDraft[];
  readonly left: readonly LeftBehind[];
  /** Source tables without whose twins some references could not be written. */
  readonly wanted: ReadonlySet<SourceRelation>;
  readonly mixinsFile: string;
}

// Windows keeps these file names for devices.
const DEVICES = ['con', 'prn', 'aux', 'nul', ...[...'123456789'].flatMap((n) => [`com${n}`, `lpt${n}`])];
// Code that is compiled to CommonJS uses these globals, so no twin may shadow them.
const GLOBALS = ['Object', 'Promise'];

export function draftTwins(material: Material): Drafted {
  const { relations, pairs, application, existing, setting } = material;
  const fileNames = new Names(
    [...DEVICES, ...existing.entries.map((name) => name.replace(/\.[cm]?[jt]s$/, ''))],
    '-',
  );
  const namers = { fileNames, identifiers: new Names([...GLOBALS, ...existing.twinNames], '') };
  const mixinsFile = `${fileNames.claim('mixins')}.ts`;
  const unpaired = relations.filter((relation) => !pairs.has(relation));
  const newTables = nameNewTables(unpaired, [...application.all, ...existing.tables], setting);
  const inPublic = (relation: SourceRelation): number =>
    Number(schemaFor(tableOf(relation).schema) === 'public');
  const twins = relations
    .toSorted((a, b) => inPublic(b) - inPublic(a))
    .map((relation) => startTwin(relation, material, newTables.get(relation), namers));

  const parents = [...twins, ...existing.parents];
  const wanted = new Set<SourceRelation>();
  fillExistingTables(
    twins,
    surroundingsOf(parents, pairs, application, setting, (relation) => wanted.add(relation)),
  );
  const left = finishNewTables(
    twins.filter(({ paired }) => !paired),
    parents,
    material,
  );
  return { ...namers, twins, left, wanted, mixinsFile };
}

function startTwin(
  relation: SourceRelation,
  { pairs, setting }: Material,
  newTable: TableName | undefined,
  { identifiers, fileNames }: Namers,
): TwinDraft {
  const { other: paired, guessed } = pairs.get(relation) ?? {};
  const table = paired ?? newTable ?? tableOf(relation);
  const own = newTable?.name ?? plainTableName(relation);
  const isTaken = identifiers.has(pascalCase(own)) && table.schema !== 'public';
  const identifier = identifiers.claim(pascalCase(isTaken ? `${plainName(table.schema, '')}_${own}` : own));
  const file = `${fileNames.claim(plainName(identifier, 'table').replaceAll('_', '-'))}.ts`;
  const start = { ...blankDraft(), relation, identifier, file, table };
  if (paired) {
    const comments = guessed
      ? [`A guess: ${labelOf(paired)} is for ${relation.label}, to judge by its name and columns.`]
      : [];
    return { ...start, paired, primary: primaryOf(paired), key: [], fields: [], comments };
  }
  const fields = inZone(plainFields(relation.columns), relation, setting);
  addExactTimes(relation, fields);
  const key = (relation.keys[0]?.columns ?? []).flatMap(
    (column) => fields.find(({ reads }) => reads[0] === column) ?? [],
  );
  const renamed = whyRenamed(plainTableName(relation), table.name);
  return {
    ...start,
    primary: key.flatMap(({ columns }) => columns),
    key: key.map(({ name }) => name),
    fields,
    renamed: renamed !== undefined,
    comments: renamed ? [renamed] : [],
  };
}

/** Finishes each step for all twins before the next, since a twin builds on its parents' fields. */
function finishNewTables(
  twins: readonly TwinDraft[],
  parents: readonly Parent[],
  { honoured, setting }: Material,
): LeftBehind[] {
  const bySource = new Map(parents.map((twin) => [tableId(tableOf(twin.relation)), twin]));
  const parentOf = (key: SourceForeignKey): Parent | undefined => bySource.get(tableId(key.parent));
  for (const twin of twins) makeRoomForReferences(twin, parentOf);
  for (const twin of twins) addSourceReferences(twin, honoured, parentOf);
  return twins.map((twin) => {
    const details = setting.details?.get(twin.relation);
    const left = leftBehind(twin.relation, details, addIndexes(twin, details));
    twin.comments.push(...leftBehindComment(left));
    dropNeedlessCopies(twin);
    return left;
  });
}
