import { TwinsyncError } from '../common/errors.js';
import type { TableName } from '../common/values.js';
import type { CompanionSpec, FieldSpec, LookupSpec, RefSpec } from '../model/spec.js';
import type { TargetForeignKey, TargetTable } from '../target/catalog.js';
import { type ColumnType, namedType, newColumn, typeFor, widest } from '../target/column-types.js';
import {
  asAdded,
  type DesignedColumn,
  type DesignedIndex,
  extended,
  sameNames,
  type TableDesign,
} from '../target/ddl.js';
import { HISTORY_COLUMNS } from '../target/history.js';
import { OUTBOX_COLUMNS } from '../target/outbox.js';
import { labelOf, quoteTable } from '../target/sql.js';
import { columnsOf, fieldOf, keyColumnsOf } from './fields.js';
import { searchedByKey } from './key-index.js';
import type { Tables, Use } from './tables.js';

const PLAIN = { foreignKeys: [], partitionedBy: null, partitionColumns: [], isView: false, denied: [] };

/** Works out the tables that the mappings would make. */
export class Designer {
  private readonly designs = new Map<string, TableDesign>();

  constructor(
    readonly tables: Tables,
    private readonly postgisSchema: string | null,
  ) {}

  /** The table as it will be once the DDL has run. */
  shapeOf(name: TableName, design = (): TableDesign => this.design(name)): TargetTable {
    const existing = this.tables.existing(name);
    if (!existing) return design();
    if (!this.tables.isOurs(name)) {
      const writer = this.tables.usersOf(name).find(({ output }) => output);
      return writer ? searchedByKey(existing, keyColumnsOf(writer)) : existing;
    }
    const { columns, indexes } = design();
    const added = columns.filter((column) => !existing.columns.some((has) => has.name === column.name));
    return {
      ...existing,
      columns: [
        ...existing.columns.map((column) => extended(existing, column, columns)),
        ...added.map(asAdded),
      ],
      indexes: [...existing.indexes, ...indexes],
    };
  }

  design(name: TableName): TableDesign {
    const known = this.designs.get(quoteTable(name));
    if (known) return known;
    const uses = this.tables.usersOf(name);
    const names = uses.flatMap(({ fields, output }) => [
      ...fields.flatMap(columnsOf),
      ...[output?.softDelete ?? []].flat(),
    ]);
    const identity = uses.length > 0 ? this.tables.identityOf(name) : [];
    const partitionedBy = uses.find(({ output }) => output?.partitionBy)?.output?.partitionBy ?? null;
    const columns = [...new Set([...identity.filter((id) => !names.includes(id)), ...names])].map((column) =>
      this.designColumn(name, column),
    );
    const design: TableDesign = {
      ...PLAIN,
      ...name,
      columns: [
        ...columns.filter(({ fill }) => fill === 'id'),
        ...columns.filter(({ fill }) => fill !== 'id'),
      ],
      // A primary key would forbid NULL in the partition column.
      indexes: this.indexesOf(name, identity, partitionedBy).map((index) =>
        columns.some((column) => column.name === partitionedBy && column.nullable)
          ? { ...index, primary: false }
          : index,
      ),
      foreignKeys: uses
        .flatMap(({ fields }) => fields.flatMap((field) => this.foreignKeyOf(name, field)))
        .filter(once),
      partitionedBy,
      partitionColumns: partitionedBy ? [partitionedBy] : [],
      hasDeferrable: true,
    };
    this.designs.set(quoteTable(name), design);
    return design;
  }

  companion(use: Use, companion: CompanionSpec): TableDesign {
    const table = { ...PLAIN, ...this.tables.place(companion.table), hasDeferrable: false };
    const index = (columns: string[], primary = false): DesignedIndex => ({
      columns,
      unique: primary,
      primary,
    });
    if (companion.is === 'outbox')
      return {
        ...table,
        columns: OUTBOX_COLUMNS,
        indexes: [index(['id'], true), index(['transaction_id', 'id']), index(['created_at'])],
      };
    if (companion.is === 'closure') {
      const id = this.typeOf(use.table, this.tables.identityOf(use.table)[0] ?? '');
      const ends = ['ancestor_id', 'descendant_id'];
      return {
        ...table,
        columns: [...ends.map((end) => newColumn(end, id, false)), newColumn('depth', typeFor('int'), false)],
        indexes: [index(ends, true), index(['descendant_id', 'depth'])],
      };
    }
    const key = keyColumnsOf(use);
    // Twins that share a table may share its history table too, which then needs the columns of them all.
    const keepers = this.tables
      .usersOf(use.table)
      .filter(({ output }) =>
        output?.companions.some((one) => quoteTable(one.table) === quoteTable(companion.table)),
      );
    const mapped = new Set([
      ...key,
      ...keepers.flatMap(({ fields }) =>
        fields.flatMap((field) => (field.is === 'stamp' ? [] : columnsOf(field))),
      ),
    ]);
    const clash = HISTORY_COLUMNS.find(({ name }) => mapped.has(name));
    if (clash) {
      throw new TwinsyncError(
        'MAPPING_INVALID',
        `Its column "${clash.name}" is also one that ${labelOf(table)} has for itself.`,
        "Give that field another column with .column('…').",
      );
    }
    const columns = [...mapped].map((name) =>
      newColumn(name, this.typeOf(use.table, name), !key.includes(name)),
    );
    return { ...table, columns: [...columns, ...HISTORY_COLUMNS], indexes: [index([...key, 'valid_to'])] };
  }

  /** The parent's columns that a field stores: those that a foreign key names, or else its identity. */
  storedBy(table: TableName, field: RefSpec | LookupSpec): readonly string[] {
    const parent = this.tables.parentOf(field);
    const own = columnsOf(field);
    const key = this.tables
      .existing(table)
      ?.foreignKeys.find((fk) => sameNames(fk.columns, own) && quoteTable(fk.parent) === quoteTable(parent));
    const identity = key
      ? own.map((name) => key.parentColumns[key.columns.indexOf(name)] ?? '')
      : this.tables.identityOf(parent);
    const stored = identity.length === 0 && field.is === 'ref' ? field.by : identity;
    if (stored.length === own.length) return stored;
    throw new TwinsyncError(
      'TARGET_MISMATCH',
      `Field ${field.name} has ${own.length} column(s), but ${labelOf(parent)} is identified by (${stored.join(', ')}).`,
      'Name one column for each with .column(…), or give the parent a surrogate id.',
    );
  }

  private typeOf(table: TableName, name: string): ColumnType {
    const existing = this.tables.existing(table)?.columns.find((column) => column.name === name);
    if (existing && !(this.tables.isOurs(table) && this.tables.usersOf(table).length > 0)) return existing;
    const designed = this.designColumn(table, name);
    return widest(existing ?? designed, designed);
  }

  private designColumn(table: TableName, name: string): DesignedColumn {
    const uses = this.tables.usersOf(table);
    if (uses.some(({ output }) => output?.softDelete === name))
      return newColumn(name, typeFor('timestamptz'), true);
    const filling = uses.flatMap((use) =>
      [fieldOf(use.fields, name) ?? []].flat().map((field) => ({ use, field })),
    );
    const first = filling[0]?.field;
    if (first?.is === 'stamp' && first.make)
      return newColumn(
        name,
        first.sqlType ? namedType(first.sqlType) : typeFor(first.kind),
        first.nullable ?? false,
      );
    if (first === undefined || first.is === 'stamp') {
      const fill = first === undefined || first.stamp === 'id' ? 'id' : 'now';
      return { ...newColumn(name, typeFor(first?.kind ?? 'bigint'), false), hasDefault: true, fill };
    }
    const types = filling.map(({ use, field }) => this.typeOfField(use, field, name));
    const inserters = uses.filter(({ output }) => output?.owns !== 'columns');
    const isAlwaysSet = (use: Use): boolean => {
      const field = fieldOf(use.fields, name);
      return field !== undefined && field.is !== 'stamp' && !field.nullable;
    };
    return newColumn(name, types.reduce(widest), !inserters.every(isAlwaysSet));
  }

  private typeOfField(use: Use, field: FieldSpec, name: string): ColumnType {
    if (field.is === 'stamp') return typeFor(field.kind);
    if (field.is !== 'value') {
      const stored = this.storedBy(use.table, field)[columnsOf(field).indexOf(name)] ?? '';
      return this.typeOf(this.tables.parentOf(field), stored);
    }
    if (field.sqlType) return namedType(field.sqlType);
    // If the twin's source columns are unknown, the existing column's type is kept.
    const known =
      !use.locate && this.tables.existing(use.table)?.columns.find((column) => column.name === name);
    if (known) return known;
    const like = field.shapedLike === undefined ? undefined : use.locate?.(field.shapedLike).column;
    return typeFor(field.kind, like, this.postgisSchema);
  }

  private indexesOf(
    table: TableName,
    identity: readonly string[],
    partitionedBy: string | null,
  ): DesignedIndex[] {
    // Postgres wants the partition column in every unique index.
    const unique = (columns: readonly string[], more: Partial<DesignedIndex> = {}): DesignedIndex => ({
      columns: [...new Set([...columns, ...(partitionedBy ? [partitionedBy] : [])])],
      unique: true,
      primary: false,
      ...more,
    });
    const plain = (columns: readonly string[]): DesignedIndex => ({ columns, unique: false, primary: false });
    const uses = this.tables.usersOf(table);
    const wanted = [
      ...(identity.length > 0 ? [unique(identity, { primary: true })] : []),
      ...uses.flatMap((use) => (use.key.length > 0 ? [unique(keyColumnsOf(use))] : [])),
      ...uses
        .flatMap(({ output }) => output?.indexes ?? [])
        .map((index) => (index.unique ? unique(index.columns, { deferrable: true }) : plain(index.columns))),
      ...uses.flatMap(({ fields }) =>
        fields.flatMap((f) => (f.is === 'ref' || f.is === 'lookup' ? [plain(columnsOf(f))] : [])),
      ),
      ...this.tables.soughtIn(table).map(plain),
    ];
    const serves = (earlier: DesignedIndex, index: DesignedIndex): boolean =>
      sameNames(
        index.unique ? earlier.columns : earlier.columns.slice(0, index.columns.length),
        index.columns,
      ) &&
      (earlier.unique || !index.unique);
    return wanted.filter((index, at) => !wanted.slice(0, at).some((earlier) => serves(earlier, index)));
  }

  /** Returns no key if the parent lacks a unique index on exactly those columns, as a partitioned table may. */
  private foreignKeyOf(table: TableName, field: FieldSpec): TargetForeignKey[] {
    if (field.is !== 'ref' && field.is !== 'lookup') return [];
    const parent = this.tables.parentOf(field);
    const parentColumns = this.storedBy(table, field);
    const existing = this.tables.existing(parent);
    const isUnique = existing
      ? existing.indexes.some((index) => index.unique && sameNames(index.columns, parentColumns))
      : this.tables
          .usersOf(parent)
          .every(({ output }) => !output?.partitionBy || parentColumns.includes(output.partitionBy));
    return isUnique ? [{ columns: columnsOf(field), parent, parentColumns, deferrable: true }] : [];
  }
}

function once(key: TargetForeignKey, at: number, keys: readonly TargetForeignKey[]): boolean {
  return keys.findIndex((other) => JSON.stringify(other) === JSON.stringify(key)) === at;
}
