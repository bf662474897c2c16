import { groupBy } from '../../common/group-by.js';
import type { TableName } from '../../common/values.js';
import type { TargetColumn, TargetTable } from '../../target/index.js';
import { isBookkeeping } from '../bookkeeping.js';
import { sameSet, tableId } from '../drafts.js';
import { fold, singular, stem, wordsOf } from './words.js';

export const primaryOf = (table: TargetTable): readonly string[] =>
  table.indexes.find(({ primary }) => primary)?.columns ?? [];

export const columnIn = (table: TargetTable, name: string | undefined): TargetColumn | undefined =>
  table.columns.find((column) => column.name === name);

export const needsValue = ({ nullable, hasDefault, generated }: TargetColumn): boolean =>
  !nullable && !hasDefault && !generated;

export const holdsText = ({ type }: TargetColumn): boolean => /^(text|varchar|bpchar|citext)$/.test(type);

/** The columns of each unique index, the primary key first. */
export function uniquesOf(table: TargetTable): (readonly string[])[] {
  const plain = table.indexes
    .filter(({ unique }) => unique)
    .sort((a, b) => Number(b.primary) - Number(a.primary));
  return [...plain, ...(table.keyIndexes ?? [])].map(({ columns }) => columns);
}

export const isUniqueAlone = (table: TargetTable, column: string): boolean =>
  uniquesOf(table).some((columns) => sameSet(columns, [column]));

/** Which of an ORM's two times a column holds, if either. */
export function timeKeptIn({ name, type }: TargetColumn): 'created' | 'modified' | undefined {
  if (!type.startsWith('timestamp')) return undefined;
  const word = fold(name).replace(/^(date|time|last)+|(at|on|date|time|timestamp|utc)+$/g, '');
  if (/^(created?|creation|inserted)$/.test(word)) return 'created';
  return /^(updated?|modified|modification)$/.test(word) ? 'modified' : undefined;
}

/** The target's tables, and what they show of the ORM that made them. */
export class Application {
  /** The target's tables, without views and the tables that tools keep for themselves. */
  readonly tables: readonly TargetTable[];
  readonly isDjango: boolean;
  readonly #names: ReadonlySet<string>;
  readonly #byId: ReadonlyMap<string, TargetTable>;
  readonly #byNoun: ReadonlyMap<string, TargetTable[]>;
  readonly #byNounAfterPrefix: ReadonlyMap<string, { table: TargetTable }[]>;

  /** `ours` has the ids of the tables that twinsync made. */
  constructor(
    readonly all: readonly TargetTable[],
    private readonly ours: ReadonlySet<string> = new Set(),
  ) {
    this.tables = all.filter((table) => !table.isView && !isBookkeeping(table));
    this.#names = new Set(all.map(({ name }) => name));
    this.isDjango = this.#names.has('django_migrations');
    this.#byId = new Map(all.map((table) => [tableId(table), table]));
    this.#byNoun = groupBy(this.tables, ({ name }) => singular(wordsOf(name)));
    const unprefixed = this.tables.flatMap((table) =>
      [1, 2, 3].map((count) => ({ table, noun: singular(this.withoutPrefix(table, count)) })),
    );
    this.#byNounAfterPrefix = groupBy(unprefixed, ({ noun }) => noun);
  }

  tableAt(name: TableName): TargetTable | undefined {
    return this.#byId.get(tableId(name));
  }

  isOurs(name: TableName): boolean {
    return this.ours.has(tableId(name));
  }

  /** `customer` for `shop_customer`, but nothing for `order_item`, whose first word is no app's name. */
  withoutPrefix(table: TargetTable, count: number): readonly string[] {
    const words = wordsOf(table.name);
    const prefix = singular(words.slice(0, count));
    // Django puts the app's name before every table, and an app is often named after one of them.
    const isApp = this.isDjango || this.#byNoun.has(singular([...words.slice(0, count), prefix]));
    const namesParent =
      !isApp && (this.#byNoun.has(prefix) || table.columns.some(({ name }) => stem(name) === prefix));
    return namesParent || this.isOurs(table) || !table.name.includes('_') ? [] : words.slice(count);
  }

  /** Finds the tables that a word such as `customer` may mean, preferring those in the schema and app of `near`. */
  tablesCalled(noun: string, near: TargetTable): TargetTable[] {
    if (noun === '') return [];
    const all = this.#byNoun.get(noun) ?? this.#byNounAfterPrefix.get(noun)?.map(({ table }) => table) ?? [];
    const nearness = ({ schema, name }: TargetTable): number =>
      2 * Number(schema === near.schema) + Number(wordsOf(name)[0] === wordsOf(near.name)[0]);
    // Of `shop_tag` and `shop_product_tags`, the shorter is meant.
    const rank = (table: TargetTable): number => 10 * nearness(table) - wordsOf(table.name).length;
    const best = Math.max(...all.map(rank));
    return all.filter((table) => rank(table) === best);
  }

  /** Whether the application reads a column that has no zone as UTC, as Prisma, Drizzle and Rails do. */
  keepsUtcIn(table: TargetTable, column: TargetColumn): boolean {
    const has = (...names: string[]): boolean => names.some((name) => this.#names.has(name));
    if (this.isOurs(table)) return false;
    if (has('_prisma_migrations', '__drizzle_migrations', 'ar_internal_metadata', 'schema_migrations'))
      return true;
    if (has('__EFMigrationsHistory', 'typeorm_metadata')) return false;
    // Prisma gives every time three digits, and Rails six, where others leave that open.
    return column.scale === 3 || table.columns.some((each) => each.scale === 6 && timeKeptIn(each));
  }
}
