import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { join, relative, resolve, sep } from 'node:path';
import { TwinsyncError } from '../common/errors.js';
import { createImporter } from '../common/import-file.js';
import { readTextFile } from '../common/text-file.js';
import type { TableName } from '../common/values.js';
import { twinIn } from '../model/definitions.js';
import { loadMappings } from '../model/load.js';
import type { FieldSpec, TwinSpec } from '../model/spec.js';
import { columnsOf } from '../plan/fields.js';
import type { SourceCatalog, SourceRelation } from '../source/types.js';
import type { TargetTable } from '../target/index.js';
import { fieldsNamed, tableId, type FieldDraft, type Parent } from './drafts.js';
import { sourceLine } from './render.js';

/** What an earlier run, or a person, has already put in the mappings' folder. */
export interface ExistingMappings {
  /** The names in the folder. */
  readonly entries: readonly string[];
  /** The files that account for a source table, relative to the folder. */
  readonly files: readonly string[];
  readonly twinNames: readonly string[];
  readonly covered: ReadonlySet<SourceRelation>;
  /** The target tables that twins write. */
  readonly tables: readonly TableName[];
  readonly parents: readonly Parent[];
  /** The twins that read a table or view of the default source. */
  readonly twins?: readonly ExistingTwin[];
}

export interface ExistingTwin {
  readonly spec: TwinSpec;
  readonly relation: SourceRelation;
  /** Relative to the folder; undefined for one that is defined outside it. */
  readonly file: string | undefined;
}

export async function readExistingMappings(
  dir: string,
  catalog: SourceCatalog,
  targetTables: readonly TargetTable[],
  hashSecret?: string,
): Promise<ExistingMappings> {
  if (!existsSync(dir))
    return { entries: [], files: [], twinNames: [], covered: new Set(), tables: [], parents: [] };
  const specs = await loadMappings(dir, hashSecret).catch((error: unknown) => {
    if (error instanceof TwinsyncError && error.message.startsWith('No file in ')) return [];
    throw error;
  });
  const root = realpathSync(dir);
  const importFile = await createImporter();
  const entries = readdirSync(root, { withFileTypes: true });
  const files = new Set<string>();
  const covered = new Set<SourceRelation>();
  const parents = new Map<string, Parent>();
  const twins: ExistingTwin[] = [];

  for (const spec of specs) {
    const path = spec.file && resolve(spec.file);
    const file = path?.startsWith(root + sep) ? relative(root, path).replaceAll(sep, '/') : undefined;
    if (file) files.add(file);
    const name = 'table' in spec.source && spec.sourceDatabase === 'default' ? spec.source.table : undefined;
    const relation = name === undefined ? undefined : ifFound(() => catalog.relation(name));
    if (!relation) continue;
    covered.add(relation);
    twins.push({ spec, relation, file });
    if (!file) continue;
    const identifier = await exportedAs(spec.name, join(root, file), importFile);
    if (identifier === undefined || parents.has(identifier)) continue;
    const parent = asParent(spec, { relation, identifier, file }, catalog, targetTables);
    if (parent) parents.set(identifier, parent);
  }

  // A twin that is commented out was put aside on purpose.
  for (const { name } of entries.filter((entry) => entry.isFile() && entry.name.endsWith('.ts'))) {
    if (files.has(name)) continue;
    const lines = new Set(
      readTextFile(join(root, name))
        .split('\n')
        .map((line) => line.replace(/^\W+/, '').trim()),
    );
    for (const relation of catalog.relations.filter((each) => lines.has(sourceLine(each)))) {
      covered.add(relation);
      files.add(name);
    }
  }
  return {
    entries: entries.map(({ name }) => name),
    files: [...files].sort(),
    twinNames: [...specs.map(({ name }) => name), ...parents.keys()],
    covered,
    tables: specs
      .flatMap(({ outputs }) => outputs)
      .flatMap((each) => [each, ...each.companions].map(({ table }) => table)),
    parents: [...parents.values()],
    twins,
  };
}

async function exportedAs(
  twin: string,
  path: string,
  importFile: (path: string) => Promise<object>,
): Promise<string | undefined> {
  // A file in init's own form is not imported again, since that is slow with thousands of files.
  if (readTextFile(path).includes(`\nexport const ${twin} = twin('${twin}', {`)) return twin;
  const exported = Object.entries(await importFile(path));
  return exported.find(([as, value]) => as !== 'default' && twinIn(value)?.name === twin)?.[0];
}

/** Describes an existing twin as a parent. Undefined if it has a `filter` or variants, or another target database. */
function asParent(
  spec: TwinSpec,
  start: Pick<Parent, 'relation' | 'identifier' | 'file'>,
  catalog: SourceCatalog,
  targetTables: readonly TargetTable[],
): Parent | undefined {
  const output = spec.outputs.find(({ name }) => name === spec.name);
  if (!output || output.accepts || spec.targetDatabase !== 'default') return undefined;
  const parent = {
    ...start,
    table: output.table,
    key: output.key,
    sourceKey: spec.sourceKey?.map((name) => spelled(catalog, start.relation, name)),
    fields: output.fields.map((field) => asDraft(field, catalog, start.relation)),
    primary: [],
  };
  const table = targetTables.find((each) => tableId(each) === tableId(output.table));
  const ids = output.fields.flatMap((field) =>
    field.is === 'stamp' && field.stamp === 'id' ? field.column : [],
  );

  const keyColumns = fieldsNamed(parent, output.key).flatMap(({ columns }) => columns);
  const isGenerated = table?.columns.some(
    ({ name, sequence }) => sequence !== null && keyColumns.includes(name),
  );
  return {
    ...parent,
    sharesKeys: !(spec.adopt ?? !isGenerated),
    primary: table?.indexes.find(({ primary }) => primary)?.columns ?? [
      ...new Set(ids.length > 0 ? ids : keyColumns),
    ],
  };
}

/** Returns a column's name as the catalog spells it, which may differ from the mapping's spelling. */
export function spelled(catalog: SourceCatalog, relation: SourceRelation, name: string): string {
  return ifFound(() => catalog.column(relation, name))?.name ?? name;
}

export function asDraft(field: FieldSpec, catalog: SourceCatalog, relation: SourceRelation): FieldDraft {
  const reads = field.is === 'stamp' ? [] : field.reads.map((name) => spelled(catalog, relation, name));
  const nullable = field.nullable ?? false;
  return { name: field.name, columns: columnsOf(field), reads, nullable, maker: field.is, comments: [] };
}

/** Returns undefined if a table or column is missing. Reporting that is left to `check`. */
export function ifFound<Found>(find: () => Found): Found | undefined {
  try {
    return find();
  } catch (error) {
    if (error instanceof TwinsyncError) return undefined;
    throw error;
  }
}
