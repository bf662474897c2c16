import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { groupBy } from '../../common/group-by.js';
import { readTextFile } from '../../common/text-file.js';
import type { OutputSpec } from '../../model/spec.js';
import { columnsOf } from '../../plan/fields.js';
import type { SourceCatalog, SourceForeignKey, SourceRelation } from '../../source/types.js';
import type { TargetTable } from '../../target/index.js';
import { printable } from '../code.js';
import { tableId, tableOf } from '../drafts.js';
import { spelled, type ExistingMappings, type ExistingTwin } from '../existing-mappings.js';
import { Application } from '../existing/application.js';
import { surroundingsOf, type Setting } from '../setting.js';
import { applyEdits, encoderLike } from './edits.js';
import type { Neighbours } from './new-fields.js';
import { Rewrite } from './rewrite.js';
import { MappingSyntax } from './syntax.js';
import { updateTwin } from './twin.js';

export interface UpdateInputs {
  readonly dir: string;
  readonly catalog: SourceCatalog;
  /** The source tables whose twins are to be updated. */
  readonly relations: readonly SourceRelation[];
  readonly targetTables: readonly TargetTable[];
  readonly existing: ExistingMappings;
  readonly honoured: ReadonlySet<SourceForeignKey>;
  /** By twin, the columns that its source had when it was last synced. */
  readonly synced: ReadonlyMap<string, readonly string[]>;
  readonly setting: Setting;
}

export interface Updated {
  /** By file name. */
  readonly files: Map<string, { readonly before: Buffer; readonly after: Buffer }>;
  readonly notes: string[];
  readonly todo: string[];
}

/** Gives existing twins a field for each new source column. All else in their files stays, byte for byte. */
export function updateTwins(inputs: UpdateInputs): Updated {
  const { dir, catalog, existing } = inputs;
  const all = existing.twins ?? [];
  const neighbours = neighboursOf(inputs);
  const read = new Map(
    [...groupBy(all, ({ relation }) => relation)].map(([relation, twins]) => [
      relation,
      readBy(twins, catalog),
    ]),
  );
  const chosen = new Set(inputs.relations);
  const lacking = all.filter(
    ({ relation }) =>
      chosen.has(relation) && relation.columns.some(({ name }) => !read.get(relation)?.has(name)),
  );
  const updated: Updated = { files: new Map(), notes: [], todo: [] };
  for (const [file, twins] of groupBy(lacking, (twin) => twin.file)) {
    const opened = file === undefined ? undefined : open(dir, file);
    for (const twin of twins) {
      const { notes, todo } = updateTwin(
        twin,
        opened?.rewrite,
        { read: read.get(twin.relation) ?? new Set(), synced: inputs.synced.get(twin.spec.name) },
        neighbours,
      );
      const located = (text: string): string =>
        printable(`${file ?? twin.spec.file ?? twin.spec.name}: ${text}`);
      updated.notes.push(...notes.map(located));
      updated.todo.push(...todo.map(located));
    }
    if (!opened || opened.rewrite.edits.length === 0) continue;
    const { rewrite, before, encode } = opened;
    updated.files.set(rewrite.file, {
      before,
      after: encode(applyEdits(rewrite.syntax.text, rewrite.edits)),
    });
  }
  return updated;
}

/** Undefined for a file that cannot be parsed, or written back as it is. */
function open(
  dir: string,
  file: string,
): { rewrite: Rewrite; before: Buffer; encode: (text: string) => Buffer } | undefined {
  const [before, text] = [readFileSync(join(dir, file)), readTextFile(join(dir, file))];
  const encode = encoderLike(before, text);
  try {
    return encode && { rewrite: new Rewrite(file, new MappingSyntax(text)), before, encode };
  } catch (thrown) {
    if (thrown instanceof SyntaxError) return undefined;
    throw thrown;
  }
}

function readBy(twins: readonly ExistingTwin[], catalog: SourceCatalog): Set<string> {
  return new Set(
    twins.flatMap(({ spec, relation }) =>
      spec.outputs
        .flatMap(({ fields, accepts }) => [...fields, accepts])
        .flatMap((part) => (part && 'reads' in part ? part.reads : []))
        .map((name) => spelled(catalog, relation, name)),
    ),
  );
}

function neighboursOf({ catalog, existing, targetTables, honoured, setting }: UpdateInputs): Neighbours {
  const bySource = new Map(existing.parents.map((twin) => [tableId(tableOf(twin.relation)), twin]));
  const outputs = groupBy(existing.twins?.flatMap(({ spec }) => spec.outputs) ?? [], ({ table }) =>
    tableId(table),
  );
  return {
    catalog,
    honoured,
    around: surroundingsOf(
      existing.parents,
      new Map(),
      new Application(targetTables, setting.ownTables),
      setting,
    ),
    parentOf: (key) => bySource.get(tableId(key.parent)),
    writtenIn: ({ table }: OutputSpec) =>
      (outputs.get(tableId(table)) ?? []).flatMap(({ fields, softDelete }) => [
        ...fields.flatMap(columnsOf),
        ...(softDelete ? [softDelete] : []),
      ]),
  };
}
