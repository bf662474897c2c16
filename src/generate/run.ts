import type { SourceInspector } from '../source/inspector.js';
import type { SourceRelation } from '../source/types.js';
import { printable } from './code.js';
import { givenPairs } from './existing/given-pairs.js';
import { Evidence, findHonouredKeys, generate, readExistingMappings, type Generated } from './index.js';
import { selectRelations } from './select.js';
import { NO_TARGET, type TargetView } from './target-view.js';
import { updateTwins, type Updated } from './update/index.js';

const WITHOUT_TARGET =
  'TARGET_URL is not set, so these twins make new tables. To fill your own tables, set it, delete the files and run init again.';

export interface Request {
  /** The mappings' folder. */
  readonly dir: string;
  readonly tables?: readonly string[];
  readonly exclude?: readonly string[];
  readonly zone?: string;
  readonly update?: boolean;
  /** Without it, existing mappings that use `.hash()` do not load. */
  readonly hashSecret?: string;
}

export interface Drafts extends Generated {
  readonly edited: Updated['files'];
  /** The files that already have twins, and are not edited. */
  readonly kept: readonly string[];
}

/** Reads both databases, and gives the text of the files. It writes nothing. */
export async function draftFiles(
  { dir, tables = [], exclude = [], zone, update = false, hashSecret }: Request,
  source: SourceInspector,
  readTarget: () => Promise<TargetView>,
): Promise<Drafts> {
  const listed = await source.readCatalog();
  const wanted = new Set(selectRelations(listed, tables, exclude).chosen);
  const target = await readTarget();
  if (update && listed.relations.some(({ kind }) => kind !== 'table'))
    for (const relation of (
      await readExistingMappings(dir, listed, target.tables, hashSecret)
    ).covered.keys())
      wanted.add(relation);
  const describe = async (each: SourceRelation): Promise<SourceRelation> =>
    each.kind !== 'table' && wanted.has(each) ? source.describe(each) : each;
  const catalog = listed.with(await Promise.all(listed.relations.map(describe)));
  const { chosen, targets, excluded, notes } = selectRelations(catalog, tables, exclude);
  const existing = await readExistingMappings(dir, catalog, target.tables, hashSecret);
  // A user who has picked a few of an ERP's tables does not want twins for the rest with every update.
  const onlyUpdates = update && tables.length === 0;
  const fresh = new Set(onlyUpdates ? [] : chosen.filter((relation) => !existing.covered.has(relation)));
  const covered = (onlyUpdates ? catalog.relations : chosen).filter(
    (each) => existing.covered.has(each) && !excluded.has(each),
  );
  const relations = update ? covered : [];

  const evidence = new Evidence({ ...source, ...target });
  const honoured = await findHonouredKeys(source, [...fresh, ...relations]);
  const setting = {
    ...{ zone, evidence, excluded, takenNames: target.takenNames, ownTables: target.ownTables },
    given: givenPairs(targets, target.tables, existing),
    details: fresh.size > 0 ? await source.readDetails([...fresh]) : undefined,
    others: catalog.relations.filter(
      (each) => each.kind === 'table' && !fresh.has(each) && !existing.covered.has(each),
    ),
  };
  const generated = await evidence.settle(() =>
    generate([...fresh], target.tables, existing, honoured, setting),
  );
  const known = { ...existing, parents: [...existing.parents, ...generated.parents] };
  const updated = await evidence.settle(() =>
    updateTwins({
      dir,
      catalog,
      relations,
      targetTables: target.tables,
      existing: known,
      honoured,
      synced: target.synced,
      setting,
    }),
  );
  const isZoneUnused = zone !== undefined && !update && covered.length > 0;
  return {
    ...generated,
    edited: updated.files,
    kept: existing.files.filter((file) => !updated.files.has(file)),
    notes: [
      ...notes.map(printable),
      ...[...fresh].flatMap(({ label, unreadable }) =>
        unreadable
          ? printable(`The login may not read ${unreadable.join(', ')} of ${label}, so they are left out.`)
          : [],
      ),
      ...updated.notes,
      ...generated.notes,
      ...(target === NO_TARGET && generated.twins > 0 ? [WITHOUT_TARGET] : []),
      ...(isZoneUnused ? ['--zone reaches the twins that are already there only with --update.'] : []),
    ],
    todo: [...updated.todo, ...generated.todo],
  };
}
