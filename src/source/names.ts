import { TwinsyncError } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import type { SourceColumn } from '../common/values.js';
import type { SourceCatalog, SourceRelation } from './types.js';

interface NamingRules {
  readonly defaultSchema: string;
  readonly ignoresCase: boolean;
}

const PART = String.raw`\[(?:[^\]]|\]\])+\]|"(?:[^"]|"")+"|[^.["][^.]*`;
const NAME_WITH_DATABASE = new RegExp(`^(${PART})\\.(${PART})?\\.(${PART})$`);
const QUALIFIED_NAME = new RegExp(`^(?:(${PART})\\.)?(${PART})$`);

/** Takes the database off `erp.dbo.Item` or `erp..Item`. Undefined for a name that has none. */
export function splitDatabase(written: string): { database: string; rest: string } | undefined {
  const [, database, schema, name = ''] = NAME_WITH_DATABASE.exec(written.trim()) ?? [];
  if (database === undefined) return undefined;
  return { database: unquote(database), rest: schema === undefined ? name : `${schema}.${name}` };
}

/** Looks names up as the server would. */
export function catalogOf(relations: readonly SourceRelation[], rules: NamingRules): SourceCatalog {
  const fold = (name: string): string => (rules.ignoresCase ? name.toLowerCase() : name);
  const place = (schema: string, name: string): string => `${fold(schema)}\0${fold(name)}`;
  const byPlace = new Map(
    relations.flatMap((one) => (one.table ? [[place(one.table.schema, one.table.name), one] as const] : [])),
  );

  return {
    relations,
    relation(written) {
      const [, schema, name = ''] = QUALIFIED_NAME.exec(written.trim()) ?? [];
      const schemas = schema === undefined ? [rules.defaultSchema, 'dbo'] : [unquote(schema)];
      const [found] = schemas.flatMap((one) => byPlace.get(place(one, unquote(name))) ?? []);
      if (found) return found;
      if (/^\s*(SELECT|WITH)\s/i.test(written)) throw queryAsName();
      if (name === '' && written.includes('.')) throw elsewhereMissing(written);
      const wanted = `${schemas[0] ?? ''}.${unquote(name)}`;
      const elsewhere = relations.find(
        ({ table }) => table?.name.toLowerCase() === unquote(name).toLowerCase(),
      );
      const nearest = didYouMean(
        elsewhere?.label ?? wanted,
        relations.map(({ label }) => label),
      );
      throw new TwinsyncError(
        'SOURCE_TABLE_MISSING',
        `The source has no table or view "${written}" that this login can see.`,
        `${nearest} Check the name, the database in SOURCE_URL, and that the login has SELECT on it.`.trim(),
      );
    },
    column: (relation, written) => findColumn(relation, written, rules.ignoresCase),
    with: (others) => catalogOf(others, rules),
  };
}

function queryAsName(): TwinsyncError {
  return new TwinsyncError(
    'SOURCE_TABLE_MISSING',
    'The name of a table or view is needed here, but this looks like a query.',
    "In a twin, write source: { query: 'SELECT …' }.",
  );
}

function elsewhereMissing(written: string): TwinsyncError {
  const { database, rest } = splitDatabase(written) ?? {};
  return new TwinsyncError(
    'SOURCE_TABLE_MISSING',
    `"${written}" is not the name of a table or view in the database of SOURCE_URL.`,
    database
      ? `Put the database ${database} into SOURCE_URL, and name only ${rest}.`
      : "For a table on a linked server, write source: { query: 'SELECT … FROM server.database.schema.table' }.",
  );
}

export function findColumn(
  { columns, label }: SourceRelation,
  written: string,
  ignoresCase: boolean,
): SourceColumn {
  const spellings = [written, unquote(written)];
  const exact = spellings.flatMap((one) => columns.filter(({ name }) => name === one));
  const loose = spellings.flatMap((one) =>
    columns.filter(({ name }) => name.toLowerCase() === one.toLowerCase()),
  );
  const found = exact[0] ?? (ignoresCase ? loose[0] : undefined);
  if (found) return found;
  const nearest = didYouMean(
    written,
    columns.map(({ name }) => name),
  );
  throw new TwinsyncError(
    'SOURCE_COLUMN_MISSING',
    `There is no column "${written}" in ${label}.`,
    `${nearest} Correct the name in the mapping.`.trim(),
  );
}

function unquote(part: string): string {
  if (/^\[.+\]$/s.test(part)) return part.slice(1, -1).replaceAll(']]', ']');
  return /^".+"$/s.test(part) ? part.slice(1, -1).replaceAll('""', '"') : part;
}
