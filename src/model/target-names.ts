import { TwinsyncError } from '../common/errors.js';
import { snakeCase } from '../common/names.js';
import type { TableName } from '../common/values.js';
import { badMapping, expectChoice, expectText } from './faults.js';
import type { FieldSpec, OutputSpec, TwinSpec } from './spec.js';

// Names in the target are taken as written, letter case included. Double quotes protect a dot.

const MOST_BYTES = 63;
const PART = String.raw`"(?:[^"\0]|"")+"|[^".\0]+`;
const TABLE = new RegExp(String.raw`^(?:(${PART})\.)?(${PART})$`);

const WORD = String.raw`(?:[a-z_]\w*|"[\w -]+")`;
const MODIFIERS = String.raw`(?: ?\(\w+(?:, ?-?\w+)*\))?`;
const LONG_NAME = 'double precision|character varying|bit varying';
const SQL_TYPE = new RegExp(
  String.raw`^(?:${LONG_NAME}|${WORD}(?:\.${WORD})?)${MODIFIERS}(?: with(?:out)? time zone)?(?:\[\])*$`,
  'i',
);

export type Naming = (field: string) => unknown;

function unquote(name: string): string {
  return /^".+"$/s.test(name) ? name.slice(1, -1).replaceAll('""', '"') : name;
}

export function parseTable(place: string, given: unknown): TableName {
  const text = expectText(place, 'the target table', given);
  const [, schema = 'public', name] = TABLE.exec(text) ?? [];
  if (name === undefined || [schema, name].some((part) => part !== part.trim() || part.startsWith('['))) {
    const remedy = 'Write table or schema.table, with double quotes around a name that has a dot.';
    throw badMapping(place, `"${text}" is not a table name`, remedy);
  }
  return { schema: unquote(schema), name: unquote(name) };
}

export function formatTable({ schema, name }: TableName): string {
  return [schema, name]
    .map((part) => (/[".[]/.test(part) ? `"${part.replaceAll('"', '""')}"` : part))
    .join('.');
}

/** Returns the `given` table, or by default `<table>_<suffix>` in the same schema. */
export function tableBeside(place: string, given: unknown, table: TableName, suffix: string): TableName {
  if (given !== undefined) return parseTable(place, given);
  return { schema: table.schema, name: `${table.name}_${snakeCase(suffix)}` };
}

export function parseColumn(place: string, given: unknown): string {
  const name = unquote(expectText(place, 'the column name', given));
  if (name.includes('\0')) throw badMapping(place, 'the column name has a NUL character', 'Remove it.');
  return name;
}

export function parseNaming(place: string, given: unknown = 'snake_case'): Naming {
  if (typeof given === 'function') return given as Naming;
  const rule = expectChoice(place, 'naming', given, ['snake_case', 'preserve']);
  return rule === 'preserve' ? (field) => field : snakeCase;
}

/** The type goes into DDL unquoted, so anything but a type name is refused. */
export function parseSqlType(place: string, given: unknown): string {
  const type = expectText(place, 'the argument of .sqlType()', given);
  if (SQL_TYPE.test(type)) return type;
  const remedy = "Give only the type, such as 'citext', 'numeric(12, 2)' or 'crm.status'.";
  throw badMapping(place, `"${type}" is not the name of a Postgres type`, remedy);
}

/** Postgres would cut long names silently, and two of them could become one. */
export function assertNamesFit(specs: readonly TwinSpec[]): void {
  const faults = specs.flatMap(({ place: definedAt, outputs }) =>
    outputs
      .flatMap(namesInOutput)
      .filter(([, name]) => Buffer.byteLength(name) > MOST_BYTES)
      .map(
        ([place, name]) =>
          `${definedAt ? `${definedAt}: ` : ''}${place}: "${name}" has ${Buffer.byteLength(name)} bytes`,
      ),
  );
  if (faults.length === 0) return;
  throw new TwinsyncError(
    'NAME_TOO_LONG',
    `Postgres allows ${MOST_BYTES} bytes in a name.\n${[...new Set(faults)].join('\n')}`,
    "Give each a shorter one, with .column('…') for a field and target: '…' for a table.",
  );
}

type PlacedName = [place: string, name: string];

function namesInTable(place: string, { schema, name }: TableName): PlacedName[] {
  return [schema, name].map((part) => [place, part]);
}

function namesInOutput({ name, table, fields, companions, softDelete = '' }: OutputSpec): PlacedName[] {
  return [
    ...[table, ...companions.map((companion) => companion.table)].flatMap((each) => namesInTable(name, each)),
    ...fields.flatMap((field) => namesInField(name, field)),
    [name, softDelete],
  ];
}

function namesInField(owner: string, field: FieldSpec): PlacedName[] {
  const place = `${owner}.${field.name}`;
  if (field.is === 'ref') return field.columns.map((column) => [place, column]);
  if (field.is !== 'lookup') return [[place, field.column]];
  const inner = field.fields.flatMap((each) => namesInField(place, each));
  return [[place, field.column], ...namesInTable(place, field.table), ...inner];
}
