import { TwinsyncError } from '../common/errors.js';
import type { SourceCatalog, SourceRelation } from '../source/types.js';
import { isBookkeeping } from './bookkeeping.js';
import { tableOf } from './drafts.js';
import { ifFound } from './existing-mappings.js';

export interface Selected {
  readonly chosen: readonly SourceRelation[];
  /** The target tables that the user named for some of them, as in `SO_HDR=orders`. */
  readonly targets: ReadonlyMap<SourceRelation, string>;
  readonly excluded: ReadonlySet<SourceRelation>;
  readonly notes: readonly string[];
}

const isPattern = (written: string): boolean => /[*?]/.test(written);

/** `*` stands for any text and `?` for one character. Without a schema, a pattern looks in all. */
function matching(relations: readonly SourceRelation[], pattern: string): SourceRelation[] {
  const unquoted = pattern
    .trim()
    .replace(/\[((?:[^\]]|\]\])*)\]/g, (_, part: string) => part.replaceAll(']]', ']'));
  const escaped = unquoted.replace(/[\\^$.+()[\]{}|/]/g, '\\$&');
  const test = new RegExp(`^${escaped.replace(/\*+/g, '.*').replaceAll('?', '.')}$`, 'isu');
  return relations.filter(
    (relation) => test.test(tableOf(relation).name) || (unquoted.includes('.') && test.test(relation.label)),
  );
}

/** Views, and tables that tools keep for themselves, are chosen only by their exact names. */
export function selectRelations(
  catalog: SourceCatalog,
  named: readonly string[],
  exclude: readonly string[],
): Selected {
  const tables = catalog.relations.filter((each) => each.kind === 'table' && !isBookkeeping(tableOf(each)));
  const targets = new Map<SourceRelation, string>();
  const find = (written: string): SourceRelation[] => {
    const [, source, target] = /^(.+)=(.+)$/s.exec(written) ?? [];
    if (source !== undefined && target !== undefined && !ifFound(() => catalog.relation(written))) {
      targets.set(catalog.relation(source), target.trim());
      return [catalog.relation(source)];
    }
    if (!isPattern(written) || ifFound(() => catalog.relation(written))) return [catalog.relation(written)];
    const found = matching(tables, written);
    if (found.length > 0) return found;
    throw new TwinsyncError(
      'SOURCE_TABLE_MISSING',
      `No table that this login can see matches "${written}".`,
      'In a pattern, * stands for any text and ? for one character. Views must be named in full.',
    );
  };
  const wanted = named.length > 0 ? [...new Set(named.flatMap(find))] : tables;
  if (wanted.length === 0) {
    throw new TwinsyncError(
      'SOURCE_TABLE_MISSING',
      'The source has no table that this login can see.',
      'Check the database in SOURCE_URL, and that the login has SELECT on its tables. Views must be named.',
    );
  }
  const exclusions = exclude
    .flatMap((written) => (matching(catalog.relations, written).length > 0 ? written : written.split(',')))
    .map((written) => ({ written, found: matching(catalog.relations, written) }));
  const excluded = new Set(exclusions.flatMap(({ found }) => found));
  const chosen = wanted.filter((relation) => !excluded.has(relation));
  if (chosen.length === 0)
    throw new TwinsyncError('USAGE', '--exclude leaves no table.', 'Exclude fewer tables, or name more.');
  const unused = exclusions.filter(({ found }) => found.length === 0);
  return {
    chosen,
    targets,
    excluded,
    notes: unused.map(({ written }) => `--exclude "${written}" matches no table.`),
  };
}
