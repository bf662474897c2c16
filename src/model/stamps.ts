import { badMapping } from './faults.js';
import type { StampSpec } from './spec.js';
import { isSurrogateId, type Slot } from './table.js';
import { parseSqlType } from './target-names.js';
import { planGenerated, unbound } from './value-field.js';

/** For a field whose value does not come from the source. `identity` is for the fingerprint. */
export function planStamp(slot: Slot): { spec: StampSpec; identity: unknown } {
  const { name, place, columns, candidates } = slot;
  const [{ field, when }] = candidates;
  const { origin, nullable, sqlType } = field;
  const common = { is: 'stamp', name, column: columns.join() } as const;
  if (origin.from === 'stamp')
    return { spec: { ...common, stamp: origin.stamp, kind: origin.kind }, identity: origin };
  if (when.length > 0)
    throw badMapping(
      place,
      'a generated value is made for every row of its table',
      "Move it to the twin's fields.",
    );
  const { kind, bind } = planGenerated(place, field);
  const stamp = isSurrogateId(slot) ? 'id' : 'generated';
  const type = sqlType === undefined ? undefined : parseSqlType(place, sqlType);
  // The generator is left out of the fingerprint, since changing it does not affect existing rows.
  return {
    spec: { ...common, stamp, kind, nullable, sqlType: type, make: unbound(bind) },
    identity: 'generated',
  };
}
