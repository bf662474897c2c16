import { realpathSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { join, relative, resolve } from 'node:path';
import { asTwinsyncError, messageOf, TwinsyncError } from '../common/errors.js';
import { createImporter } from '../common/import-file.js';
import { draftFiles, type Drafts, type Request } from '../generate/run.js';
import { findProblems } from '../generate/problems.js';
import { NO_TARGET, viewTarget } from '../generate/target-view.js';
import { twinIn } from '../model/definitions.js';
import type { AnyTwin } from '../model/index.js';
import { loadMappings } from '../model/load.js';
import { specsOf } from '../model/register.js';
import type { TwinSpec } from '../model/spec.js';
import { zoneNamed } from '../model/zone.js';
import { Databases } from '../runtime/databases.js';
import { openInspector } from '../source/inspector.js';
import { openTarget } from '../target/index.js';
import { closing, contextFor, type Context, type Options } from './context.js';

export interface InitOptions extends Options {
  /** The folder to write to. Default: `./mappings`. */
  readonly mappings?: string;
  /**
   * Limits `init` to these tables or views. Each may be a pattern such as `AR_*`, or name its target, as in
   * `SO_HDR=orders`. Default: every table.
   */
  readonly tables?: readonly string[];
  /** Names or patterns of tables to leave out. */
  readonly exclude?: readonly string[];
  /** The time zone of the source's local times, such as `Europe/Paris`. */
  readonly zone?: string;
  /**
   * Adds fields for new source columns to existing twins. New twins are then written only for the tables in `tables`.
   */
  readonly update?: boolean;
}

export interface InitResult {
  /** New files, relative to the working directory. */
  readonly written: string[];
  /** Files in which twins got new fields. */
  readonly updated: string[];
  /** Files that already had twins, and are as they were. */
  readonly kept: string[];
  /** How many twins are new. */
  readonly twins: number;
  /** Things for the user to review. The items of `todo` are repeated at the end. */
  readonly notes: string[];
  /** What the user must still do before `check` passes and everything can be synced. */
  readonly todo: string[];
}

/** Writes a twin for each source table that has none. It changes neither database, and only `update` edits a file. */
export async function init(options: InitOptions = {}): Promise<InitResult> {
  assertZone(options.zone);
  const context = await contextFor(options, { target: false });
  const { mappingsDir: dir, hashSecret } = context.settings;
  const drafts = await draft(context, { ...options, dir, hashSecret }, options.signal);
  const { files, edited } = drafts;
  try {
    await mkdir(dir, { recursive: true });
    for (const [name, code] of files) await writeFile(join(dir, name), code, { flag: 'wx' });
    for (const [name, { after }] of edited) await writeFile(join(dir, name), after);
  } catch (error) {
    const remedy = 'Name a folder that this user may write to, with --mappings.';
    throw new TwinsyncError('USAGE', `The mappings cannot be written: ${messageOf(error)}`, remedy);
  }
  const todo = [...drafts.todo, ...(await problemsIn(drafts, context, options.signal))];
  const shown = (name: string): string => relative(resolve(options.cwd ?? '.'), join(dir, name));
  return {
    written: [...files.keys()].map(shown),
    updated: [...edited.keys()].map(shown),
    kept: drafts.kept.map(shown),
    twins: drafts.twins,
    notes: [...drafts.notes, ...todo],
    todo,
  };
}

function assertZone(zone: string | undefined): void {
  try {
    if (zone !== undefined) zoneNamed(zone);
  } catch {
    throw new TwinsyncError(
      'USAGE',
      `--zone: there is no time zone "${zone}".`,
      'Give its IANA name, such as Europe/Paris, America/New_York or UTC.',
    );
  }
}

/** Reads the first tenant's databases. */
async function draft({ settings, logger }: Context, request: Request, signal?: AbortSignal): Promise<Drafts> {
  const [tenant] = settings.tenants;
  if (!tenant?.sources.default)
    throw new TwinsyncError('SETTINGS_INVALID', 'init reads the default source.', 'Set SOURCE_URL.');
  const source = openInspector(tenant.sources.default, settings.tuning);
  const target = tenant.targets.default && openTarget(tenant.targets.default, settings.tuning, logger);
  const close = async (): Promise<void> => void (await Promise.all([source.close(), target?.close()]));
  return closing({ close }, signal, () =>
    draftFiles(request, source, async () => (target ? viewTarget(target, tenant) : NO_TARGET)),
  );
}

/** Compares what was just written with both databases, as `check` would. */
async function problemsIn(
  drafts: Drafts,
  { settings, logger }: Context,
  signal?: AbortSignal,
): Promise<string[]> {
  const { mappingsDir: dir, tenants, hashSecret } = settings;
  const all = drafts.edited.size > 0 ? await loadOrUndo(dir, drafts, hashSecret) : undefined;
  if (!tenants[0]?.targets.default || (!all && drafts.toCheck.length === 0)) return [];
  const root = realpathSync(dir);
  const names = new Map(
    [...drafts.files.keys(), ...drafts.edited.keys()].map((name) => [join(root, name), name]),
  );
  try {
    const specs = all ?? (await loadFiles(dir, drafts.toCheck, hashSecret));
    const files = new Map(specs.map(({ name, file = '' }) => [name, names.get(resolve(file))]));
    const databases = new Databases({ ...settings, tenants: tenants.slice(0, 1) }, specs, logger);
    const problems = await closing(databases, signal, () =>
      Promise.all(databases.pipelines.map((pipeline) => findProblems(pipeline, (twin) => files.get(twin)))),
    );
    return problems.flat();
  } catch (thrown) {
    if (signal?.aborted) throw thrown;
    // The files are written, so this is no failure of the command.
    return [`The twins could not be checked: ${messageOf(thrown)} Run twinsync check.`];
  }
}

/** For files that init wrote, each of which exports one twin. */
async function loadFiles(dir: string, names: readonly string[], hashSecret?: string): Promise<TwinSpec[]> {
  const importFile = await createImporter();
  const exported: unknown[] = [];
  for (const name of names) exported.push(...Object.values(await importFile(join(dir, name))));
  return specsOf(
    exported.filter((value): value is AnyTwin => twinIn(value) !== undefined),
    hashSecret,
  );
}

/** Loads the edited mappings. If they fail to load, it restores the user's files and throws. */
async function loadOrUndo(dir: string, { edited }: Drafts, hashSecret?: string): Promise<TwinSpec[]> {
  try {
    return await loadMappings(dir, hashSecret);
  } catch (thrown) {
    for (const [name, { before }] of edited) await writeFile(join(dir, name), before);
    const { code, message } = asTwinsyncError(thrown);
    const remedy =
      'The files are as they were. Leave that table out with --exclude, and add its fields by hand.';
    throw new TwinsyncError(code, `With the new fields the mappings would not load: ${message}`, remedy);
  }
}
