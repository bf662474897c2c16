import { messageOf, TwinsyncError } from '../common/errors.js';
import { placeLabel } from './call-site.js';
import { twinIn, type TwinDefinition } from './definitions.js';
import { badMapping } from './faults.js';
import { layoutOf } from './layout.js';

const placed = new WeakSet<Error>();
const parents = new WeakMap<object, TwinDefinition>();

/** Runs work on one twin, and adds the twin's file and line to any error. */
export function within<Result>(twin: TwinDefinition, work: () => Result): Result {
  try {
    return work();
  } catch (thrown) {
    if (thrown instanceof Error && placed.has(thrown)) throw thrown;
    const { code, message, remedy } =
      thrown instanceof TwinsyncError
        ? thrown
        : badMapping(twin.name, `one of its functions threw: ${messageOf(thrown)}`, 'Correct the mapping.');
    const place = placeLabel(twin);
    const error = new TwinsyncError(code, place ? `${place}: ${message}` : message, remedy);
    placed.add(error);
    throw error;
  }
}

/** Returns the twin from a reference's callback. The result is cached, since the callback may create the twin. */
function calledParent(place: string, callback: object): TwinDefinition {
  let parent = parents.get(callback);
  try {
    parent ??= twinIn((callback as () => unknown)());
  } catch (thrown) {
    throw badMapping(
      place,
      `the callback of t.ref threw: ${messageOf(thrown)}`,
      'Import or define the twin.',
    );
  }
  if (!parent) {
    throw badMapping(place, 'the callback of t.ref gives no twin', "Write t.ref(() => Customer, 'CUST_NO').");
  }
  parents.set(callback, parent);
  return parent;
}

function referredTo(twin: TwinDefinition): TwinDefinition[] {
  const slots = layoutOf(twin).tables.flatMap((table) => [...table.slots.values()]);
  return slots.flatMap(({ place, candidates }) =>
    candidates.flatMap(({ field: { origin } }) =>
      origin.from === 'ref' && typeof origin.parent === 'function'
        ? [calledParent(place, origin.parent)]
        : [],
    ),
  );
}

function ancestorsOf({ base }: TwinDefinition): TwinDefinition[] {
  return base ? [base, ...ancestorsOf(base)] : [];
}

/** The twins that run: those given and those they refer to, less any that another of them extends. */
export class Registry {
  readonly twins: readonly TwinDefinition[];

  constructor(given: readonly TwinDefinition[]) {
    const found = new Set(given);
    const superseded = new Set(given.flatMap(ancestorsOf));
    for (const twin of found) {
      if (superseded.has(twin)) continue;
      for (const parent of within(twin, () => referredTo(twin))) {
        found.add(parent);
        for (const ancestor of ancestorsOf(parent)) superseded.add(ancestor);
      }
    }
    this.twins = [...found].filter((twin) => !superseded.has(twin));
  }

  /** Resolves a reference of `child` to a registered twin: the one that it names, or that twin's last extension. */
  parentOf(place: string, callback: object, child: TwinDefinition): TwinDefinition {
    const named = calledParent(place, callback);
    if (this.twins.includes(named)) return named;
    const heirs = this.twins.filter((twin) => ancestorsOf(twin).includes(named));
    const [heir, second] =
      heirs.length > 1 ? heirs.filter((twin) => twin.instance?.label === child.instance?.label) : heirs;
    if (heir && !second) return heir;
    const fault = `${named.name} is extended by ${heirs.map((twin) => twin.name).join(' and ')}`;
    throw badMapping(place, fault, 'Refer to the one that is meant.');
  }
}
