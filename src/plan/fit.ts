import { TwinsyncError } from '../common/errors.js';
import { didYouMean, nearestName } from '../common/nearest.js';
import type { FieldSpec, StampSpec, ValueSpec } from '../model/spec.js';
import type { TargetColumn, TargetTable } from '../target/catalog.js';
import { addColumn, addIndex, sameNames, type TableDesign } from '../target/ddl.js';
import { canHold } from '../target/encoding.js';
import { labelOf, quoteTable, quoteText } from '../target/sql.js';
import type { Designer } from './design.js';
import { columnsOf, fieldOf, keyColumnsOf } from './fields.js';
import { hasPlainIndex, keyIndexOf } from './key-index.js';
import type { Use } from './tables.js';

/** The option of `timestamps()` that names each of its columns, by field. */
const TIMESTAMPS_OPTIONS: Partial<Record<string, string>> = { createdAt: 'created', updatedAt: 'modified' };

const mismatch = (message: string, remedy: string): TwinsyncError =>
  new TwinsyncError('TARGET_MISMATCH', message, remedy);

export function columnIn(table: TargetTable, name: string): TargetColumn {
  const column = table.columns.find((candidate) => candidate.name === name);
  if (column) return column;
  const nearest = didYouMean(
    name,
    table.columns.map((candidate) => candidate.name),
  );
  throw mismatch(`${labelOf(table)} has no column "${name}".`, nearest);
}

/** Lists every reason why an output or a lookup cannot write to its table. */
export function misfits(use: Use, designer: Designer): TwinsyncError[] {
  const { output } = use;
  const table = designer.shapeOf(use.table);
  if (table.isView) return [mismatch(`${labelOf(table)} is not a table.`, 'Name a table as the target.')];
  const written = [...use.fields.flatMap(columnsOf), ...[output?.softDelete ?? []].flat()];
  // These columns are suggested as corrections of misspelt names, so they are not also reported as unfilled.
  const meant = written.flatMap((name) => likelyColumn(table, name, written) ?? []);
  const companions = (output?.companions ?? []).flatMap((companion) => {
    const design = designer.companion(use, companion);
    const shape = designer.shapeOf(design, () => design);
    return missingColumns(
      shape,
      design.columns.map(({ name }) => name),
      () => design,
    );
  });
  return [
    ...missingColumns(table, written, () => designer.design(use.table), use.fields),
    ...use.fields.flatMap((field) => unwritable(table, field)),
    // Enum labels are not checked if there is a filter, since it may keep a value from ever being written.
    ...(output?.accepts ? [] : use.fields.flatMap((field) => missingLabels(table, field))),
    ...(designer.tables.isOurs(table) ? [] : unfilled(table, use, meant)),
    ...missingKey(table, keyColumnsOf(use), use),
    ...unpartitioned(table, use),
    ...denials(table, use),
    ...companions,
  ];
}

/** For a name that the table lacks: the unmapped column whose name is like it, if there is one. */
function likelyColumn(table: TargetTable, name: string, mapped: readonly string[]): string | undefined {
  const has = table.columns.map((column) => column.name);
  if (has.includes(name)) return undefined;
  return nearestName(
    name,
    has.filter((other) => !mapped.includes(other)),
  );
}

function missingColumns(
  table: TargetTable,
  names: readonly string[],
  design: () => TableDesign,
  fields: readonly FieldSpec[] = [],
): TwinsyncError[] {
  return [...new Set(names)]
    .filter((name) => !table.columns.some((column) => column.name === name))
    .map((name) => {
      const correction = wayToRename(fieldOf(fields, name), likelyColumn(table, name, names));
      const add = addColumn(table, columnIn(design(), name));
      return mismatch(
        `${labelOf(table)} has no column "${name}".`,
        correction ? `${correction} Or add the column: ${add};` : `To add it: ${add};`,
      );
    });
}

/** How to make a field fill the column `likely`, or what else the mapping could do about a column that is missing. */
function wayToRename(field: FieldSpec | undefined, likely: string | undefined): string {
  const question = likely === undefined ? '' : `Did you mean "${likely}"?`;
  if (field === undefined) return question;
  const option = field.is === 'stamp' && !field.make ? TIMESTAMPS_OPTIONS[field.name] : undefined;
  if (option !== undefined) {
    const write = `timestamps({ columns: { ${option}: ${likely === undefined ? 'false' : `'${likely}'`} } })`;
    return likely === undefined ? `To do without it, write ${write}.` : `${question} Then write ${write}.`;
  }
  if (columnsOf(field).length > 1 || (field.is === 'stamp' && !field.make)) return question;
  if (likely === undefined) return `If it has another name, add .column('…') to the field ${field.name}.`;
  const forAll = likely === field.name ? ", or give the twin naming: 'preserve'" : '';
  return `${question} Then add .column('${likely}') to the field ${field.name}${forAll}.`;
}

function unwritable(table: TargetTable, field: FieldSpec): TwinsyncError[] {
  return table.columns
    .filter(({ name }) => (field.is !== 'stamp' || field.make) && columnsOf(field).includes(name))
    .flatMap((column) => {
      const where = `Column "${column.name}" of ${labelOf(table)}`;
      if (column.generated) return [mismatch(`${where} is generated.`, `Remove the field ${field.name}.`)];
      if (!('kind' in field) || canHold(column, field.kind)) return [];
      return [
        mismatch(
          `${where} is ${column.declared}, but field ${field.name} gives ${field.kind}.`,
          wayTo(column, field),
        ),
      ];
    });
}

function missingLabels(table: TargetTable, field: FieldSpec): TwinsyncError[] {
  const column = table.columns.find(({ name }) => columnsOf(field).includes(name));
  if (field.is !== 'value' || !column?.enumLabels) return [];
  return (field.choices ?? [])
    .filter((choice) => !column.enumLabels?.includes(choice))
    .map((choice) =>
      mismatch(
        `Column "${column.name}" of ${labelOf(table)} is an enum with no label "${choice}", which field ${field.name} can give.`,
        `Correct the field, or: ALTER TYPE ${column.cast} ADD VALUE ${quoteText(choice)};`,
      ),
    );
}

function wayTo(column: TargetColumn, field: ValueSpec | StampSpec): string {
  if (field.is === 'stamp') return 'Generate another format, or name the kind of your function with .as(…).';
  if (column.type === 'timestamp' && field.kind === 'timestamptz')
    return "If the application keeps UTC in it, add .utc(). For the source's local time, add .as('timestamp').";
  return column.type === 'timestamptz' && field.kind === 'timestamp'
    ? "Say which time zone the source's times are in, as in .zone('Europe/Paris')."
    : 'Convert the value with .map(…).as(…), or change the type of the column.';
}

export function unfilledColumns(table: TargetTable, { fields, output }: Use): TargetColumn[] {
  const written = [...fields.flatMap(columnsOf), output?.softDelete];
  if (output?.owns === 'columns') return [];
  return table.columns.filter(
    ({ name, nullable, hasDefault }) => !nullable && !hasDefault && !written.includes(name),
  );
}

/** The remedy for a column that nothing fills. It offers no plain constant, which would undo the application's edits. */
export function wayToFill({ name, type }: TargetColumn, { indexes }: TargetTable): string {
  if (
    indexes.some(({ unique, columns }) => unique && sameNames(columns, [name])) &&
    /uuid|text|char$/.test(type)
  )
    return `If the application makes these ids, add a field such as t.generated('${type === 'uuid' ? 'uuid' : 'cuid2'}').`;
  if (type.startsWith('timestamp') && /creat|insert|updat|modif/i.test(name))
    return `Use the mixin timestamps(${type === 'timestamp' ? "{ stored: 'utc' }" : ''}), or map a field to it.`;
  return 'Map a field to it, give new rows a first value with t.constant(…).onInsert(), or give the column a default.';
}

function unfilled(table: TargetTable, use: Use, meant: readonly string[]): TwinsyncError[] {
  // Whether a trigger fills a column shows only when it runs, so `check` merely warns.
  const columns = table.hasInsertTrigger ? [] : unfilledColumns(table, use);
  return columns
    .filter(({ name }) => !meant.includes(name))
    .map((column) =>
      mismatch(
        `Column "${column.name}" of ${labelOf(table)} is NOT NULL, and nothing fills it.`,
        wayToFill(column, table),
      ),
    );
}

function missingKey(table: TargetTable, key: readonly string[], { output }: Use): TwinsyncError[] {
  // A lookup's table needs no unique index, because its rows are inserted under a lock.
  if (key.length === 0 || !output || hasPlainIndex(table, key) || keyIndexOf(table, key)) return [];
  const columns = [...new Set([...key, ...table.partitionColumns])];
  const add = addIndex(table, { columns, unique: true, primary: false });
  return [
    mismatch(`${labelOf(table)} has no unique index on the key (${key.join(', ')}).`, `Add one: ${add};`),
  ];
}

function unpartitioned(table: TargetTable, { output }: Use): TwinsyncError[] {
  if (output?.partitionBy === undefined || output.partitionBy === table.partitionedBy) return [];
  return [
    mismatch(
      `${labelOf(table)} is not list-partitioned by "${output.partitionBy}".`,
      'Remove partitionBy, or name a new table as the target.',
    ),
  ];
}

function denials(table: TargetTable, { output }: Use): TwinsyncError[] {
  const needs = {
    SELECT: true,
    INSERT: output?.owns !== 'columns',
    UPDATE: output !== undefined,
    DELETE: output?.owns === 'rows' && output.softDelete === undefined,
  };
  const lacking = Object.entries(needs).flatMap(([right, needed]) =>
    needed && table.denied.includes(right) ? [right] : [],
  );
  if (lacking.length === 0) return [];
  return [
    new TwinsyncError(
      'TARGET_DENIED',
      `The target user lacks ${lacking.join(', ')} on ${labelOf(table)}.`,
      `As its owner: GRANT ${lacking.join(', ')} ON ${quoteTable(table)} TO <the user of TARGET_URL>;`,
    ),
  ];
}
