import { snakeCase } from '../common/names.js';
import type { SourceRelation } from '../source/types.js';
import {
  array,
  commentLines,
  flat,
  lines,
  literal,
  object,
  printable,
  property,
  type Code,
  type List,
} from './code.js';
import { isOnHold, isTwin, sourceKeyOf, tableOf } from './drafts.js';
import type { FieldDraft, IndexDraft, Parent, TwinDraft } from './drafts.js';
import { unpairedColumns } from './existing/unpaired.js';
import type { MixinDraft } from './mixins.js';
import { bracketed, fieldLines, oneOrMore, strings, targetName } from './render-fields.js';

const ON_HOLD =
  'No column of a key could be paired. Add the fields that identify a row, name them in `key`, and uncomment the twin.';
const NO_KEY =
  'With no key, the table is replaced whole at each sync. If some columns identify a row, name their fields here and the columns in `sourceKey`.';

export function sourceLine(relation: SourceRelation): string {
  const { schema, name } = tableOf(relation);
  const parts = [schema, name].map((part) => (/^[\p{L}_][\p{L}\d_$]*$/u.test(part) ? part : bracketed(part)));
  return `source: ${literal(parts.join('.'))},`;
}

export function importLines(names: readonly string[], from: string): string[] {
  const specifier = literal(from.replace(/\.([cm]?)ts$/, '.$1js'));
  if (names.length === 1) return [`import { ${names.join()} } from ${specifier};`];
  return names.length === 0
    ? []
    : lines({ open: 'import { ', items: names, close: ` } from ${specifier}` }, 0, ';');
}

/** The twins that these fields refer to, each once. */
export function parentsOf(fields: readonly FieldDraft[]): Parent[] {
  return [
    ...new Set(
      fields.flatMap(({ refersTo }) => (refersTo && isTwin(refersTo.parent) ? refersTo.parent : [])),
    ),
  ];
}

function parentImports(twin: TwinDraft): string[] {
  const parents = parentsOf(twin.fields).filter((parent) => parent !== twin);
  return [...new Set(parents.map(({ file }) => file))].sort().flatMap((file) => {
    const names = parents.filter((parent) => parent.file === file).map(({ identifier }) => identifier);
    return importLines(names.sort(), `./${file}`);
  });
}

/** `export const name = maker('name', { … });` */
function declaration(name: string, maker: string, options: readonly string[]): string[] {
  const start = `export const ${name} = ${maker}(`;
  const [head, ...more] = lines({ open: start, items: [literal(name), '{'], close: '' }, 0, '');
  if (more.length === 0) return [head ?? '', ...options, '});'];
  return [start, ...lines(literal(name), 1), '  {', ...options.map((line) => `  ${line}`), '  },', ');'];
}

export function renderTwin(twin: TwinDraft, mixins: readonly MixinDraft[], mixinsFile: string): string {
  const { identifier, relation, table, key, paired } = twin;
  const used = mixins.filter(({ users }) => users.includes(twin));
  const inMixins = new Set(used.flatMap(({ fields }) => fields.map(({ name }) => name)));
  const own = twin.fields.filter(({ name }) => !inMixins.has(name));
  const names = used.map((mixin) => mixin.identifier);
  const isDefaultTable = table.schema === 'public' && table.name === snakeCase(identifier);
  const stock = twin.stock.map(({ name, options }): Code =>
    options.length > 0 ? { open: `${name}({ `, items: options, close: ' })' } : `${name}()`,
  );
  const fields = [
    ...own.flatMap((field) => fieldLines(field)),
    // These comments are not wrapped, so that `init --update` can remove each as one line.
    ...(paired ? unpairedColumns(twin, paired) : []).map((comment) => `    // ${printable(comment)}`),
  ];
  const listed = (name: string, list: List): string[] =>
    list.items.length > 0 ? lines(property(name, list), 1) : [];
  const options = [
    `  ${sourceLine(relation)}`,
    ...listed('sourceKey', strings(relation.keys[0]?.primary ? [] : sourceKeyOf(twin))),
    ...(isDefaultTable && !paired && !twin.renamed ? [] : lines(property('target', targetName(table)), 1)),
    ...listed('use', array([...stock, ...names])),
    ...(key.length === 0 && !paired ? commentLines(NO_KEY, 1) : []),
    ...lines(property('key', strings(key)), 1),
    ...(twin.adopt === false ? ['  adopt: false,'] : []),
    ...indexLines(twin.indexes),
    ...(fields.length > 0 ? ['  fields: {', ...fields, '  },'] : []),
  ];
  const code = [
    ...importLines(
      [...(own.length > 0 ? ['t'] : []), ...twin.stock.map(({ name }) => name), 'twin'],
      'twinsync',
    ),
    ...parentImports(twin),
    ...importLines(names.toSorted(), `./${mixinsFile}`),
    '',
    ...twin.comments.flatMap((comment) => commentLines(comment, 0)),
    ...declaration(identifier, 'twin', options),
  ];
  if (!isOnHold(twin)) return fileOf(code);
  return fileOf([...commentLines(ON_HOLD, 0), '', ...code.map((line) => `// ${line}`.trimEnd())]);
}

function indexLines(indexes: readonly IndexDraft[]): string[] {
  const items = indexes.map(({ fields, unique }) =>
    unique ? object([property('fields', strings(fields)), 'unique: true']) : oneOrMore(fields),
  );
  // Prettier never puts several objects, or several lists, on one line.
  const isAll = (start: string): boolean =>
    items.length > 1 && items.every((item) => flat(item).startsWith(start));
  if (isAll('{') || isAll('[')) return ['  indexes: [', ...items.flatMap((item) => lines(item, 2)), '  ],'];
  return items.length === 0 ? [] : lines(property('indexes', array(items)), 1);
}

export function renderMixins(mixins: readonly MixinDraft[]): string {
  return fileOf([
    ...importLines(['mixin', 't'], 'twinsync'),
    ...mixins.flatMap(({ identifier, fields }) => [
      '',
      ...declaration(identifier, 'mixin', [
        '  fields: {',
        ...fields.flatMap((field) => fieldLines(field)),
        '  },',
      ]),
    ]),
  ]);
}

const fileOf = (code: readonly string[]): string => `${code.join('\n')}\n`;
