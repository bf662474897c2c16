import type { SourceColumn, SourceRow } from '../common/values.js';
import type { KeyText, Selection } from './types.js';

const TEXT_TYPES = new Set(['char', 'varchar', 'text', 'nchar', 'nvarchar', 'ntext']);

// Capitals that every case-insensitive collation equates with their small letters. Old ones lack rarer scripts.
const COMMON_CAPITALS = 'A-HJ-ZÀ-ÖØ-ÞΑ-ΡΣ-ΩЁ-ЌЎ-Я';
const EXTENDED_LATIN = 'Ā-įĴ-ķĹ-ľŁ-ňŌ-ž';
const DOTLESS_I = /turkish|azeri|_cp1254_/i;
// These collations take "ch", "Ch" and "CH" as one letter, but "cH" as two.
const DIGRAPHS =
  /albanian|bosnian|breton|croatian|czech|danish|hungarian|norwegian|scandinavian|serbian|slovak|sorbian|traditional_spanish|vietnamese|welsh/i;

/** Stands for NULL in a key's text. Postgres can store it in any encoding, and no folding changes it. */
export const NULL_IN_KEY = '\x7fnull';
/** Matches real texts that would fold to `NULL_IN_KEY`. They are escaped with one more leading \x7f. */
const LIKE_NULL = /^\x7f+null *$/i;

/** The key of a row, or of a row that holds only its key. */
export function keyText(selection: Selection, row: SourceRow): KeyText {
  return selection.key.map((_, index) => {
    const value = row[index];
    if (value === null || value === undefined) return NULL_IN_KEY;
    if (typeof value === 'string') return LIKE_NULL.test(value) ? `\x7f${value}` : value;
    return typeof value === 'object' ? value.toString('hex') : String(value);
  });
}

/** The exact text of the value that one part of a key stands for; null for NULL. */
export function valueInKey(part: string): string | null {
  if (part === NULL_IN_KEY) return null;
  return LIKE_NULL.test(part) ? part.slice(1) : part;
}

/** A key's parts as reports print them. */
export function shownKey(parts: KeyText): string[] {
  return parts.map((part) => valueInKey(part) ?? 'NULL');
}

/**
 * Maps texts that the column's collation surely takes as equal to one string. It may keep apart what the
 * server joins (accents, ligatures), but never joins what the server keeps apart.
 */
export function keyFolder(column: SourceColumn): (text: string) => string {
  if (!TEXT_TYPES.has(column.type)) return (text) => text;
  const collation = column.collation ?? '';
  if (!/_ci(_|$)/i.test(collation)) return withoutPadding;

  const byCodePage = /^sql_/i.test(collation) && !column.type.startsWith('n');
  const letters =
    COMMON_CAPITALS + (DOTLESS_I.test(collation) ? '' : 'I') + (byCodePage ? '' : EXTENDED_LATIN);
  const capital = new RegExp(`[${letters}]`, 'g');
  const fold = (text: string): string => withoutPadding(text).replace(capital, (one) => one.toLowerCase());
  if (!DIGRAPHS.test(collation)) return fold;
  return (text) => (/\p{Ll}\p{Lu}/u.test(text) ? withoutPadding(text) : fold(text));
}

/** Gives one string to keys that the source surely takes as the same. */
export function keyIdentifier(selection: Selection): (key: KeyText) => string {
  const folders = selection.key.map(keyFolder);
  return (key) => JSON.stringify(folders.map((fold, index) => fold(key[index] ?? '')));
}

function withoutPadding(text: string): string {
  let end = text.length;
  while (text.charCodeAt(end - 1) === 32) end--;
  return text.slice(0, end);
}
