import { parseDuration } from '../common/time.js';
import { badMapping, expectChoice, expectOptions } from './faults.js';
import { createField, type AnyField, type Field } from './field.js';
import { createMixin } from './mixin.js';
import type { Fields, Mixin, NoFields, Override, Stamp } from './options.js';
import type { StampSpec, ValueKind } from './spec.js';
import { t } from './t.js';

function stamp(stamp: StampSpec['stamp'], kind: ValueKind, column?: string): Stamp {
  return createField({ from: 'stamp', stamp, kind }, column === undefined ? {} : { columns: [column] });
}

function checked<Given>(mixin: string, options: Given, known: readonly (keyof Given & string)[]): Given {
  expectOptions(`${mixin}()`, 'its argument', options, known);
  return options;
}

type Time = string | AnyField | undefined;
type TimeField<From> = From extends string ? Field<string | null> : From extends AnyField ? From : Stamp;

type Column = string | false | undefined;
type Unless<Left, Own> = Left extends false ? NoFields : Own;

interface TimestampOptions<Created, Modified, CreatedColumn, ModifiedColumn> {
  readonly created?: Created;
  readonly modified?: Modified;
  /** The time zone of the source columns. */
  readonly zone?: string;
  /** Set to `utc` if the target columns have no time zone and the application keeps UTC in them. */
  readonly stored?: 'utc';
  /** Names the target columns. `false` leaves one out. */
  readonly columns?: { readonly created?: CreatedColumn; readonly modified?: ModifiedColumn };
}

/**
 * Adds `createdAt` and `updatedAt`. They are read from the source columns or fields given as `created` and `modified`.
 * By default they are the times at which twinsync first and last wrote the row.
 */
export function timestamps<
  Created extends Time = undefined,
  Modified extends Time = undefined,
  CreatedColumn extends Column = undefined,
  ModifiedColumn extends Column = undefined,
>(
  options: TimestampOptions<Created, Modified, CreatedColumn, ModifiedColumn> = {},
): Mixin<
  Override<
    Unless<CreatedColumn, { createdAt: TimeField<Created> }>,
    Unless<ModifiedColumn, { updatedAt: TimeField<Modified> }>
  >
> {
  const { zone, stored } = checked('timestamps', options, [
    'created',
    'modified',
    'zone',
    'stored',
    'columns',
  ]);
  const columns = checked('timestamps', options.columns ?? {}, ['created', 'modified']);
  const read = (column: string): AnyField => {
    const local = t.timestamp(column).nullable();
    if (zone !== undefined) return stored ? local.zone(zone).utc() : local.zone(zone);
    if (!stored) return local;
    const remedy = "Add zone: 'Europe/Paris', or zone: 'UTC' if the source keeps UTC too.";
    throw badMapping('timestamps()', `${column} cannot be stored as UTC unless its zone is known`, remedy);
  };
  const fieldFor = (name: string, which: 'created' | 'modified', otherwise: StampSpec['stamp']): Fields => {
    const [from, column]: [Time, Column] = [options[which], columns[which]];
    if (column === false) return {};
    const field =
      typeof from === 'string'
        ? read(from)
        : (from ?? stamp(otherwise, stored ? 'timestamp' : 'timestamptz'));
    return { [name]: column === undefined ? field : (field as Field<unknown>).column(column) };
  };
  const fields = {
    ...fieldFor('createdAt', 'created', 'inserted'),
    ...fieldFor('updatedAt', 'modified', 'written'),
  };
  return createMixin({ name: 'timestamps', options: { fields, stored } });
}

/** Keeps rows that the source deletes, and marks them with the time of deletion, by default in `deleted_at`. */
export function softDelete(options: { readonly column?: string } = {}): Mixin {
  const { column } = checked('softDelete', options, ['column']);
  return createMixin({
    name: 'softDelete',
    options: { deletes: column === undefined ? 'soft' : { soft: column } },
  });
}

/** Adds a primary key `id` that the target generates. References to the twin then store that id. */
export function surrogateId(
  options: { readonly column?: string; readonly kind?: 'bigint' | 'int' | 'uuid' } = {},
): Mixin<{ id: Stamp }> {
  const { column, kind = 'bigint' } = checked('surrogateId', options, ['column', 'kind']);
  const id = stamp('id', expectChoice('surrogateId()', 'kind', kind, ['bigint', 'int', 'uuid']), column);
  return createMixin({ name: 'surrogateId', options: { fields: { id } } });
}

/** Adds the time at which twinsync last wrote the row, by default in `synced_at`. */
export function syncedAt(options: { readonly column?: string } = {}): Mixin<{ syncedAt: Stamp }> {
  const { column } = checked('syncedAt', options, ['column']);
  const fields = { syncedAt: stamp('written', 'timestamptz', column) };
  return createMixin({ name: 'syncedAt', options: { fields } });
}

/** Keeps every synced version of each row, by default in `<table>_history`. */
export function history(options: { readonly target?: string } = {}): Mixin {
  const { target } = checked('history', options, ['target']);
  return createMixin({ name: 'history', options: {}, companion: { is: 'history', target } });
}

interface OutboxOptions {
  readonly target?: string;
  /** With `false`, the rows of the first copy make no events. */
  readonly firstCopy?: boolean;
  /** How long events are kept, as in `'7d'`. By default, until you delete them. */
  readonly retention?: string;
}

/** Records each insert, update and delete, by default in `<table>_outbox`, and sends a NOTIFY at the commit. */
export function outbox(options: OutboxOptions = {}): Mixin {
  const {
    target,
    firstCopy = true,
    retention,
  } = checked('outbox', options, ['target', 'firstCopy', 'retention']);
  const retentionMs = typeof retention === 'string' ? parseDuration(retention) : undefined;
  if (retention !== undefined && !retentionMs)
    throw badMapping('outbox()', 'retention must be a length of time', "Write it like '12h' or '7d'.");
  return createMixin({
    name: 'outbox',
    options: {},
    companion: { is: 'outbox', target, firstCopy, retentionMs },
  });
}

/**
 * Keeps a table of every ancestor and descendant pair, by default `<table>_closure`. `parent` names the twin's
 * reference to itself, by default `parentId`.
 */
export function tree<const Parent extends string = 'parentId'>(
  options: { readonly parent?: Parent; readonly target?: string } = {},
): Mixin<NoFields, NoInfer<Parent>> {
  const { parent = 'parentId', target } = checked('tree', options, ['parent', 'target']);
  return createMixin({
    name: 'tree',
    options: { requires: [parent] },
    companion: { is: 'closure', target, parent },
  });
}
