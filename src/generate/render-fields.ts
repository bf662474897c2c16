import { snakeCase } from '../common/names.js';
import type { TableName } from '../common/values.js';
import {
  array,
  call,
  chainLines,
  commentLines,
  literal,
  object,
  property,
  type Code,
  type List,
} from './code.js';
import { isTwin, sameSet, type FieldDraft } from './drafts.js';

export const strings = (texts: readonly string[]): List => array(texts.map(literal));
export const oneOrMore = (texts: readonly string[]): Code =>
  texts.length === 1 ? literal(texts.join()) : strings(texts);
export const bracketed = (name: string): string => `[${name.replaceAll(']', ']]')}]`;
const quoted = (name: string): string => `"${name.replaceAll('"', '""')}"`;

export function targetName({ schema, name }: TableName): string {
  // `public` is left out, because the URL's `schema=` may put the table in another schema.
  const parts = schema === 'public' ? [name] : [schema, name];
  return literal(parts.map((part) => (/["[.]|^\s|\s$/.test(part) ? quoted(part) : part)).join('.'));
}

export const targetColumn = (name: string): string => (/^"|^\s*$/.test(name) ? quoted(name) : name);

function argumentsOf({ reads, refersTo, given }: FieldDraft): Code[] {
  if (given !== undefined) return [given];
  const from = oneOrMore(reads.map((read) => (read.trim() === '' ? bracketed(read) : read)));
  if (!refersTo) return [from];
  const { parent, by } = refersTo;
  if (!isTwin(parent))
    return [
      object([property('table', targetName(parent)), property('by', oneOrMore(by.map(targetColumn)))]),
      from,
    ];
  const options = object([property('by', oneOrMore(by.length > 0 ? by : ['sourceKey']))]);
  return [`() => ${parent.identifier}`, from, ...(by.join() === parent.key.join() ? [] : [options])];
}

/** Renders a field and its comments as a member of `fields`. `t` is the file's local name for that import. */
export function fieldLines(field: FieldDraft, t = 't'): string[] {
  const { name, columns, steps = [], comments } = field;
  const calls = [call(field.maker, ...argumentsOf(field)), ...steps];
  // A shortened or numbered column is spelled out, so that it survives a better name for the field.
  if (!sameSet(columns, [snakeCase(name)]) || field.renamed) {
    calls.push(call('column', ...columns.map(targetColumn).map(literal)));
  }
  if (field.nullable) calls.push(call('nullable'));
  return [...comments.flatMap((comment) => commentLines(comment, 2)), ...chainLines(name, calls, 2, t)];
}
