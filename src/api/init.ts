import { mkdir, writeFile } from 'node:fs/promises';
import { join, relative, resolve } from 'node:path';
import { messageOf, TwinsyncError } from '../common/errors.js';
import { findHonouredKeys, generate, readExistingMappings, type Generated } from '../generate/index.js';
import { openSource } from '../source/index.js';
import type { SourceCatalog, SourceRelation } from '../source/types.js';
import { openTarget, readTargetCatalog, type TargetTable } from '../target/index.js';
import { closing, contextFor, type Context, type Options } from './context.js';

export interface InitOptions extends Options {
  /** The folder to write to. Default: `./mappings`. */
  readonly mappings?: string;
  /** Only these tables or views. Default: every table, and no view. */
  readonly tables?: readonly string[];
}

export interface InitResult {
  /** New files, relative to the working directory. */
  readonly written: string[];
  /** Files that already had twins, and are as they were. */
  readonly kept: string[];
  /** How many twins are new. */
  readonly twins: number;
  /** What a person should look at. */
  readonly notes: string[];
}

// Management Studio keeps its diagrams in these.
const TOOL_TABLES = ['dbo.sysdiagrams', 'dbo.dtproperties'];

/** Writes a twin for each source table that has none. It overwrites no file and changes neither database. */
export async function init(options: InitOptions = {}): Promise<InitResult> {
  const context = await contextFor(options, { target: false });
  const { mappingsDir } = context.settings;
  const { files, twins, notes, kept } = await draft(context, options);
  try {
    await mkdir(mappingsDir, { recursive: true });
    for (const [name, code] of files) await writeFile(join(mappingsDir, name), code, { flag: 'wx' });
  } catch (error) {
    const remedy = 'Name a folder that this user may write to, with --mappings.';
    throw new TwinsyncError('USAGE', `The mappings cannot be written: ${messageOf(error)}`, remedy);
  }
  const shown = (name: string): string => relative(resolve(options.cwd ?? '.'), join(mappingsDir, name));
  return { written: [...files.keys()].map(shown), kept: kept.map(shown), twins, notes: [...notes] };
}

async function draft(
  context: Context,
  { tables = [], signal }: InitOptions,
): Promise<Generated & { kept: readonly string[] }> {
  const { settings, logger } = context;
  const endpoint = settings.tenants[0]?.sources.default;
  if (!endpoint)
    throw new TwinsyncError('SETTINGS_INVALID', 'init reads the default source.', 'Set SOURCE_URL.');
  const source = openSource(endpoint, settings.tuning, logger);
  return closing(source, signal, async () => {
    const catalog = await source.readCatalog();
    const chosen = chooseRelations(catalog, tables);
    const targetTables = await readTarget(context, signal);
    const existing = await readExistingMappings(settings.mappingsDir, catalog, targetTables);
    const relations = chosen.filter((relation) => !existing.covered.has(relation));
    const honoured = await findHonouredKeys(source, relations);
    return { ...generate(relations, targetTables, existing, honoured), kept: existing.files };
  });
}

function chooseRelations(catalog: SourceCatalog, named: readonly string[]): SourceRelation[] {
  if (named.length > 0) return [...new Set(named.map((name) => catalog.relation(name)))];
  const tables = catalog.relations.filter(
    ({ kind, label }) => kind === 'table' && !TOOL_TABLES.includes(label),
  );
  if (tables.length > 0) return tables;
  throw new TwinsyncError(
    'SOURCE_TABLE_MISSING',
    'The source has no table that this login can see.',
    'Check the database in SOURCE_URL, and that the login has SELECT on its tables. Views must be named.',
  );
}

/** The first tenant's tables, under the schema names that a mapping would use. */
async function readTarget({ settings, logger }: Context, signal?: AbortSignal): Promise<TargetTable[]> {
  const [tenant] = settings.tenants;
  if (!tenant?.targets.default) return [];
  const target = openTarget(tenant.targets.default, settings.tuning, logger);
  const tables = await closing(target, signal, () => readTargetCatalog(target));
  const own = tenant.targetSchema;
  const { schema: inUrl } = tenant.targets.default;
  if (own === undefined && inUrl === undefined) return tables;
  // Undefined for a schema that no mapping can reach.
  const named = (schema: string): string | undefined => {
    if (schema === (own ?? inUrl)) return 'public';
    if (own === undefined) return schema === 'public' ? undefined : schema;
    return schema.startsWith(`${own}_`) ? schema.slice(own.length + 1) : undefined;
  };
  return tables.flatMap((table) => {
    const schema = named(table.schema);
    if (schema === undefined) return [];
    const foreignKeys = table.foreignKeys.flatMap((key) => {
      // A tenant's twins may refer to a table that all tenants share.
      const parents = named(key.parent.schema) ?? (own && key.parent.schema);
      return parents ? { ...key, parent: { ...key.parent, schema: parents } } : [];
    });
    return { ...table, schema, foreignKeys };
  });
}
