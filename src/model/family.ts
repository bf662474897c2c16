import type { FamilyInstance } from './definitions.js';
import { badMapping, expectFunction, expectText } from './faults.js';

// Kept on the global object, so that a twin made by another installed copy of twinsync joins the family too.
const CURRENT = Symbol.for('twinsync.family-instance');

/** The instance whose twins are being declared at this moment. */
export function currentInstance(): FamilyInstance | undefined {
  return Reflect.get(globalThis, CURRENT) as FamilyInstance | undefined;
}

/**
 * Declares related twins once, for any number of labels. Each label gives one instance, in which a twin called
 * `Customer` is named `<label>_Customer`.
 */
export function family<Members extends object>(
  name: string,
  declare: (label: string) => Members,
): (label: string) => Members {
  const place = `The family ${name}`;
  const instances = new Map<string, Members>();
  return (label) => {
    const known = instances.get(expectText(place, 'the label', label));
    if (known) return known;
    expectFunction(place, 'its second argument', declare);
    const outer = currentInstance();
    if (outer?.family === name && outer.label === label) {
      throw badMapping(
        place,
        'it is used while it is being declared',
        'Use it only in the callback of t.ref.',
      );
    }
    Reflect.set(globalThis, CURRENT, { family: name, label });
    try {
      const members = declare(label);

      instances.set(label, members);
      return members;
    } finally {
      Reflect.set(globalThis, CURRENT, outer);
    }
  };
}
