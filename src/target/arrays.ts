import { isList, type MappedValue } from '../model/spec.js';
import { type Cell, quoteElement } from './sql.js';

/** A list, nested at will, in Postgres's text form. */
export function listLiteral(list: readonly MappedValue[], encode: (item: MappedValue) => Cell): string {
  const items = list.map((item) => {
    if (isList(item)) return listLiteral(item, encode);
    const cell = encode(item);
    return cell === null ? 'NULL' : quoteElement(cell);
  });
  return `{${items.join()}}`;
}

/**
 * The items of a JSON array as texts, so that no number loses a digit; undefined for any other document. With
 * `asDocuments`, each stays JSON text.
 */
export function itemsOf(document: string, asDocuments: boolean): MappedValue[] | undefined {
  if (!document.trimStart().startsWith('[')) return undefined;
  const texts: string[] = [];
  let [depth, start] = [0, 0];
  for (const { 0: token, index } of document.matchAll(/"(?:[^"\\]|\\.)*"|[{}[\],]/g)) {
    if (depth === 1 && (token === ',' || token === ']')) texts.push(document.slice(start, index).trim());
    if (token === '{' || token === '[') depth += 1;
    if (depth === 1 && (token === ',' || token === '[')) start = index + 1;
    if (token === '}' || token === ']') depth -= 1;
  }
  const read = (text: string): MappedValue =>
    text === 'null'
      ? null
      : text.startsWith('"')
        ? (JSON.parse(text) as string)
        : (itemsOf(text, false) ?? text);
  return texts.filter(Boolean).map((text) => (asDocuments ? text : read(text)));
}
