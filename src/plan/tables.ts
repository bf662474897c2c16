import { TwinsyncError } from '../common/errors.js';
import { required } from '../common/required.js';
import type { TableName } from '../common/values.js';
import type { FieldSpec, Locate, LookupSpec, OutputSpec, RefSpec, TwinSpec } from '../model/spec.js';
import type { OwnedTable } from '../state/registry.js';
import type { TargetTable } from '../target/catalog.js';
import { labelOf, quoteTable } from '../target/sql.js';
import { columnsOf, keyColumnsOf } from './fields.js';

/** An output or a lookup, as a user of a table. */
export interface Use {
  readonly twin: TwinSpec;
  /** Absent if the twin does not fit its source. */
  readonly locate?: Locate;
  readonly table: TableName;
  readonly key: readonly string[];
  readonly fields: readonly FieldSpec[];
  readonly output?: OutputSpec;
}

/** Where a tenant's tables are: its schema takes the place of `public`, and prefixes any other. */
export function tenantSchema(schema: string, tenants: string | undefined): string {
  if (tenants === undefined) return schema;
  return schema === 'public' ? tenants : `${tenants}_${schema}`;
}

/** The target's tables, and who uses each. `place` turns a mapping's table name into the tenant's. */
export class Tables {
  readonly uses: Use[] = [];
  private readonly usesByTable = new Map<string, Use[]>();
  private readonly usesByTwin = new Map<string, Use[]>();
  private readonly usesByOutput = new Map<string, Use>();
  private readonly sought = new Map<string, (readonly string[])[]>();
  private readonly byName: Map<string, TargetTable>;
  private readonly owned: Map<number | null | undefined, OwnedTable>;

  constructor(
    readonly catalog: readonly TargetTable[],
    owned: readonly OwnedTable[],
    readonly targetSchema: string | undefined,
  ) {
    this.byName = new Map(catalog.map((table) => [quoteTable(table), table]));
    // Ownership goes by OID, since the application may later create a table of its own under the same name.
    this.owned = new Map(
      owned.map((table) => [table.oid === undefined ? this.existing(table)?.version?.oid : table.oid, table]),
    );
  }

  add(twin: TwinSpec, locate: Locate | undefined): void {
    const add = (part: OutputSpec | LookupSpec): void => {
      const output = 'is' in part ? undefined : part;
      const fields = 'is' in part ? [...part.generated, ...part.fields] : part.fields;
      const use = { twin, locate, table: this.place(part.table), key: part.key, fields, output };
      this.uses.push(use);
      this.usesByTwin.set(twin.name, [...this.usesOf(twin.name), use]);
      this.usesByTable.set(quoteTable(use.table), [...this.usersOf(use.table), use]);
      if (output) this.usesByOutput.set(output.name, use);
      for (const field of part.fields) {
        if (field.is === 'lookup') add(field);
        if (field.is !== 'ref' || !('output' in field.parent) || field.by.length === 0) continue;
        this.sought.set(field.parent.output, [...(this.sought.get(field.parent.output) ?? []), field.by]);
      }
    };
    twin.outputs.forEach(add);
  }

  place({ schema, name }: TableName): TableName {
    return { schema: tenantSchema(schema, this.targetSchema), name };
  }

  existing(table: TableName): TargetTable | undefined {
    return this.byName.get(quoteTable(table));
  }

  ownership(table: TableName): OwnedTable | undefined {
    return this.owned.get(this.existing(table)?.version?.oid ?? 0);
  }

  /** Whether twinsync makes the table or has made it, and so may extend it. */
  isOurs(table: TableName): boolean {
    return !this.existing(table) || this.ownership(table)?.created === true;
  }

  usesOf(twin: string): Use[] {
    return this.usesByTwin.get(twin) ?? [];
  }

  usersOf(table: TableName): Use[] {
    return this.usesByTable.get(quoteTable(table)) ?? [];
  }

  useOf(output: string): Use {
    const use = this.usesByOutput.get(output);
    if (use) return use;
    throw new TwinsyncError(
      'MAPPING_INVALID',
      `It refers to ${output}, which is written to another target database.`,
      'Give both twins the same targetDatabase.',
    );
  }

  /** The table that a field points at. One that no twin fills may be shared by all tenants. */
  parentOf(field: RefSpec | LookupSpec): TableName {
    if (field.is === 'lookup') return this.place(field.table);
    if ('output' in field.parent) return this.useOf(field.parent.output).table;
    const placed = this.place(field.parent.table);
    if (this.existing(placed) || this.usersOf(placed).length > 0) return placed;
    if (this.existing(field.parent.table)) return field.parent.table;
    throw new TwinsyncError(
      'TARGET_MISMATCH',
      `Field ${field.name} refers to ${labelOf(placed)}, which the target does not have.`,
      'Create that table, or correct its name.',
    );
  }

  /** The lists of columns by which references look for rows of a table. */
  soughtIn(table: TableName): (readonly string[])[] {
    return this.usersOf(table).flatMap(({ output }) => this.sought.get(output?.name ?? '') ?? []);
  }

  /** The columns whose values a reference to this table stores, usually the primary key. */
  identityOf(table: TableName): readonly string[] {
    const users = this.usersOf(table);
    const owner = users.find(({ output }) => output?.owns === 'rows') ?? users[0];
    const key = owner ? keyColumnsOf(owner) : [];
    const id = users
      .flatMap(({ fields }) => fields)
      .find((field) => field.is === 'stamp' && field.stamp === 'id');
    const existing = this.existing(table);
    if (existing) {
      const primary = existing.indexes.find((index) => index.primary)?.columns ?? (id ? columnsOf(id) : key);
      const own = primary.filter((name) => key.includes(name) || !existing.partitionColumns.includes(name));
      return own.length > 0 ? own : primary;
    }
    if (id?.is === 'stamp') return [id.column];
    return required(owner, `a user of ${labelOf(table)}`).output ? key : ['id'];
  }
}
