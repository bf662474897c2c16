import { quoteName } from './sql.js';

// An application often makes a key unique through a partial index (`WHERE deleted_at IS NULL`), or one on an expression
// (`lower(email)`). Rows are then searched in the same terms, which also lets Postgres use that index.

/** How an index compares one column. */
export interface IndexedForm {
  readonly sql: (value: string) => string;
  /** Applies the index's expression to a text in JavaScript. */
  readonly fold: (text: string) => string;
}

export interface KeyIndex {
  readonly name: string;
  readonly columns: readonly string[];
  /** The expression on each column, or undefined for a column that is indexed as it is. */
  readonly forms: readonly (IndexedForm | undefined)[];
  /** SQL that holds for the row `alias` if the index covers it. */
  readonly scope?: (alias: string) => string;
}

/** An index, with its expressions and predicate as Postgres prints them. */
export interface StoredIndex {
  readonly name: string;
  readonly parts: readonly string[];
  readonly predicate: string | null;
}

const FOLDS: Readonly<Record<string, (text: string) => string>> = {
  lower: (text) => text.toLowerCase(),
  upper: (text) => text.toUpperCase(),
  btrim: (text) => text.replace(/^ +| +$/g, ''),
  ltrim: (text) => text.replace(/^ +/, ''),
  rtrim: (text) => text.replace(/ +$/, ''),
};
const TRIMMED_SIDES: Readonly<Record<string, string>> = {
  BOTH: 'btrim',
  LEADING: 'ltrim',
  TRAILING: 'rtrim',
};

/** Matches a name but no keyword, since Postgres prints keywords in capitals and quotes a name that has capitals. */
const NAME = '"(?:[^"]|"")+"|[a-z_][a-z\\d_$]*';
const TYPE = `(?:::|COLLATE )(?:${NAME}|\\.)+(?:\\(\\d+\\))?(?: (?:varying|precision|with(?:out)? time zone))?`;
/** Texts, types and functions are matched too, so that no name within them is taken for a column. */
const TOKEN = new RegExp(`'(?:[^']|'')*'|${TYPE}|(?:${NAME})[(.]|(${NAME})`, 'g');

function replaceColumns(sql: string, columns: readonly string[], by: (column: string) => string): string {
  return sql.replace(TOKEN, (token, name?: string) => {
    const column = name?.replace(/^"(.*)"$/s, '$1').replaceAll('""', '"');
    return column !== undefined && columns.includes(column) ? by(column) : token;
  });
}

/** Undefined unless the expression is one column, at most trimmed or put in one letter case. */
function readPart(
  sql: string,
  columns: readonly string[],
): { column: string; form?: IndexedForm } | undefined {
  const used: string[] = [];
  const outline = replaceColumns(sql, columns, (column) => (used.push(column), '$'))
    .replace(/TRIM\((\w+) FROM /g, (call, side: string) => `${TRIMMED_SIDES[side] ?? call}(`)
    .replaceAll('::text', '');
  const [column, other] = used;
  const functions = /^([a-z(]*)\$\)*$/.exec(outline)?.[1]?.split('(').filter(Boolean).reverse();
  if (column === undefined || other !== undefined || !functions?.every((name) => Object.hasOwn(FOLDS, name)))
    return undefined;
  if (functions.length === 0) return { column };
  return {
    column,
    form: {
      sql: (value) => replaceColumns(sql, columns, () => value),
      fold: (text) => functions.reduce((folded, name) => FOLDS[name]?.(folded) ?? folded, text),
    },
  };
}

/** Undefined for an index whose expressions do not show which values it takes as equal. */
export function toKeyIndex(
  { name, parts, predicate }: StoredIndex,
  all: readonly string[],
): KeyIndex | undefined {
  const read = parts.flatMap((part) => readPart(part, all) ?? []);
  if (read.length < parts.length) return undefined;
  const columns = read.map(({ column }) => column);
  // A key is never NULL, so an index that only leaves out NULL covers all its rows.
  const coversAll =
    predicate === null ||
    /^(?:[()]|\$ IS NOT NULL| AND )+$/.test(replaceColumns(predicate, columns, () => '$'));
  const scope = (alias: string): string =>
    `(${replaceColumns(predicate ?? '', all, (column) => `${alias}.${quoteName(column)}`)})`;
  return { name, columns, forms: read.map(({ form }) => form), scope: coversAll ? undefined : scope };
}
