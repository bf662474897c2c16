import { TwinsyncError } from '../common/errors.js';
import type { RefSpec, TwinSpec } from '../model/spec.js';
import type { SourceForeignKey, SourceRelation } from '../source/types.js';

/**
 * The references that hold their parent's source key, by id. For each column of that key, in the order in which the
 * parent's mapping or else its table lists them, the place of its value in a match.
 */
export type KeyOrders = ReadonlyMap<string, readonly number[]>;

type SideOf = (
  twin: string,
) => { readonly relation: SourceRelation; readonly key: readonly string[] } | undefined;

const isSame = (one: string | undefined, other: string | undefined): boolean =>
  one !== undefined && one.toLowerCase() === other?.toLowerCase();

/** For each value of a reference, the parent's column that a foreign key says it holds. Undefined for another key. */
function columnsHeld({ pairs }: RefSpec, key: SourceForeignKey): string[] | undefined {
  const meant = pairs.flatMap(
    ({ own }) => key.parentColumns[key.columns.findIndex((name) => isSame(own, name))] ?? [],
  );
  return meant.length === pairs.length && meant.length === key.columns.length ? meant : undefined;
}

/** Finds a twin's references whose columns, says the source, hold something other than their parent's `key`. */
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
