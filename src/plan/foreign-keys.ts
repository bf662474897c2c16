import { TwinsyncError } from '../common/errors.js';
import type { RefSpec, TwinSpec } from '../model/spec.js';
import type { SourceForeignKey, SourceRelation } from '../source/types.js';

/**
 * Has an entry, by id, for each reference that holds its parent's source key. The entry gives the index in a match of
 * each key column, in the order of the parent's `sourceKey` or else of its table's key.
 */
export type KeyOrders = ReadonlyMap<string, readonly number[]>;

type SideOf = (
  twin: string,
) => { readonly relation: SourceRelation; readonly key: readonly string[] } | undefined;

const isSame = (one: string | undefined, other: string | undefined): boolean =>
  one !== undefined && one.toLowerCase() === other?.toLowerCase();

/** Lists the parent's columns that a foreign key pairs with a reference's. Undefined if the key is on other columns. */
function columnsHeld({ pairs }: RefSpec, key: SourceForeignKey): string[] | undefined {
  const meant = pairs.flatMap(
    ({ own }) => key.parentColumns[key.columns.findIndex((name) => isSame(own, name))] ?? [],
  );
  return meant.length === pairs.length && meant.length === key.columns.length ? meant : undefined;
}

/**
 * Finds the references that, by the source's foreign keys, hold their parent's source key and not its `key`.
 * Throws if a foreign key leads to any other columns.
 */
export function followForeignKeys(spec: TwinSpec, relation: SourceRelation, sideOf: SideOf): KeyOrders {
  const orders = new Map<string, number[]>();
  for (const field of spec.outputs.flatMap(({ fields }) => fields)) {
    if (field.is !== 'ref' || field.matches !== 'key' || !('twin' in field.parent)) continue;
    const parent = sideOf(field.parent.twin);
    const { schema, name } = parent?.relation.table ?? {};
    const meanings = relation.foreignKeys
      .filter((key) => key.parent.schema === schema && key.parent.name === name)
      .map((key) => columnsHeld(field, key))
      .filter((meant) => meant !== undefined);
    const isAsMapped = (meant: readonly string[]): boolean =>
      field.pairs.every(({ parents }, at) => isSame(parents, meant[at]));
    const [meant] = meanings;
    if (!parent || !meant || meanings.some(isAsMapped)) continue;
    const order = parent.key.map((column) => meant.findIndex((one) => isSame(one, column)));
    if (order.length === meant.length && !order.includes(-1)) {
      orders.set(field.id, order);
      continue;
    }
    const mapped = field.pairs.map(({ parents }) => parents).join(', ');
    throw new TwinsyncError(
      'MAPPING_INVALID',
      `${field.id} is matched with ${mapped} of ${parent.relation.label}, but the source's foreign key says that it holds ${meant.join(', ')}.`,
      `Name the field of ${field.parent.twin} that reads it, as in { by: 'field' }.`,
    );
  }
  return orders;
}
