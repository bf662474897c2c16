import { isAllowed } from '../catalog/permissions.js';
import { unknown } from '../errors.js';
import { convert } from '../values/convert.js';
import { INT, isNumber, isPadded, makeType, MAX, type Type } from '../values/types.js';
import type { Relation } from './scope.js';

function defaultMask(type: Type) {
  if (isNumber(type)) return convert(0, INT, type);
  if (type.kind === 'time') return convert(convert(0, INT, makeType('datetime')), makeType('datetime'), type);
  if (type.kind === 'binary') return '\0'.repeat(isPadded(type) ? type.length : 1);
  if (type.kind !== 'text') unknown(`how to mask ${type.name}`);
  const mask = 'xxxx'.slice(0, type.length === MAX ? 4 : type.length);
  return isPadded(type) ? mask.padEnd(type.length) : mask;
}

/** Masks apply to results only: conditions, joins and sorting see the true values. */
export function withMasks(relation: Relation, session): Relation {
  const masks = relation.columns.flatMap(({ masked, type }, at) =>
    masked && !isAllowed(session, session.database, 'UNMASK') ? [[at, defaultMask(type)]] : [],
  );
  if (masks.length === 0) return relation;
  async function* rows() {
    for await (const batch of relation.rows())
      yield batch.map((row) =>
        masks.reduce((own, [at, mask]) => own.with(at, own[at] === null ? null : mask), row),
      );
  }
  return { ...relation, rows };
}
