import { isDeepStrictEqual } from 'node:util';
import { didYouMean } from '../common/nearest.js';
import {
  isPlainObject,
  mixinIn,
  type Companion,
  type MixinDefinition,
  type Options,
  type TwinDefinition,
} from './definitions.js';
import { badMapping, expectList, expectNames, expectObject, expectOptions, expectText } from './faults.js';
import { haveSameFingerprint } from './fingerprint/fingerprinter.js';

// Mixins, a twin and its extensions are layers. A layer overrides those that it builds on, and no others.

const TABLE_OPTIONS = [
  ...['target', 'use', 'key', 'fields', 'filter', 'deletes', 'indexes', 'naming'],
  ...['owns', 'symmetric', 'partitionBy', 'stored'],
];
const TWIN_OPTIONS = [
  ...TABLE_OPTIONS,
  ...[
    'source',
    'sourceKey',
    'feed',
    'schedule',
    'where',
    'onChange',
    'onBadRow',
    'adopt',
    'renames',
    'variants',
    'split',
    'sourceDatabase',
    'targetDatabase',
    'version',
  ],
];

interface Layer {
  readonly label: string;
  readonly options: Options;
  readonly mixin?: MixinDefinition;
  /** Every layer that it builds on, directly or not. */
  readonly beneath: ReadonlySet<Layer>;
}

/** Both tests are needed: deep equality tells closures apart, and only the fingerprint looks inside zod schemas. */
function isAlike(a: unknown, b: unknown): boolean {
  return a === b || (isDeepStrictEqual(a, b) && haveSameFingerprint(a, b));
}

export class Composition {
  readonly #layers: Layer[] = [];

  private constructor(private readonly place: string) {}

  static ofTwin(twin: TwinDefinition): Composition {
    if (isPlainObject(twin.name))
      throw badMapping('A twin', 'its name is missing', "Give the name first: twin('Customer', { … }).");
    const composition = new Composition(expectText('A twin', 'its name', twin.name));
    composition.#addTwin(twin);
    return composition;
  }

  static ofPart(place: string, options: unknown): Composition {
    const composition = new Composition(place);
    composition.#add({ label: place, options: expectOptions(place, 'a part', options, TABLE_OPTIONS) }, []);
    return composition;
  }

  option(name: string): unknown {
    return this.#decide(`the option ${name}`, this.#layers, (layer) => layer.options[name]);
  }

  /** Merges `fields` or `split` across the layers, member by member. If the option is a function, it gets `host`. */
  members(option: 'fields' | 'split', host?: object): Map<string, unknown> {
    const objects = new Map<Layer, Options>();
    // The twin's own members come before its mixins', as they would in a table made by hand.
    for (const layer of this.#layers.toSorted((a, b) => Number(!!a.mixin) - Number(!!b.mixin))) {
      const given = layer.options[option];
      const value: unknown =
        typeof given === 'function' && host ? Reflect.apply(given, undefined, [host]) : given;
      if (value !== undefined) objects.set(layer, expectObject(this.#placeOf(layer), option, value));
    }
    const names = new Set([...objects.values()].flatMap((object) => Object.keys(object)));
    return new Map(
      [...names].map((name) => {
        const definers = [...objects]
          .filter(([, object]) => Object.hasOwn(object, name))
          .map(([layer]) => layer);
        const what = `the ${option === 'fields' ? 'field' : 'part'} "${name}"`;
        return [name, this.#decide(what, definers, (layer) => objects.get(layer)?.[name], Object.is)];
      }),
    );
  }

  /** Returns every mixin's filter and the twin's own. An extension's filter replaces that of the twin it extends. */
  filters(): unknown[] {
    const filtering = this.#layers.filter((layer) => layer.options.filter !== undefined);
    const own = filtering.findLast((layer) => !layer.mixin);
    return filtering.filter((layer) => layer.mixin ?? layer === own).map((layer) => layer.options.filter);
  }

  indexes(): unknown[] {
    return this.#layers.flatMap((layer) =>
      expectList(this.#placeOf(layer), 'indexes', layer.options.indexes ?? []),
    );
  }

  companions(): Companion[] {
    return this.#layers.flatMap((layer) => layer.mixin?.companion ?? []);
  }

  assertRequired(fields: readonly string[]): void {
    for (const layer of this.#layers) {
      const required = expectNames(this.#placeOf(layer), 'requires', layer.options.requires ?? []);
      const missing = required.find((name) => !fields.includes(name));
      if (missing === undefined) continue;
      const remedy = `Add it to the twin's fields. ${didYouMean(missing, fields)}`.trim();
      throw badMapping(this.place, `${layer.label} requires the field "${missing}"`, remedy);
    }
  }

  #placeOf(layer: Pick<Layer, 'label' | 'mixin'>): string {
    return layer.mixin ? `${this.place}, in ${layer.label}` : this.place;
  }

  #addTwin({ name, options, base }: TwinDefinition): Layer {
    const checked = expectOptions(this.place, 'its options', options, TWIN_OPTIONS);
    return this.#add({ label: `the twin ${name}`, options: checked }, base ? [this.#addTwin(base)] : []);
  }

  #addMixin(used: unknown): Layer {
    const mixin = mixinIn(used);
    if (!mixin) {
      const remedy =
        typeof used === 'function'
          ? `Call the function, as in ${used.name}().`
          : 'Make it with mixin(). If it is imported, see that the two files do not import each other.';
      throw badMapping(this.place, 'an item of use is not a mixin', remedy);
    }
    // A function that makes a mixin gives a new one on each call, but equal ones count once.
    const known = this.#layers.find((layer) => isAlike(layer.mixin, mixin));
    if (known) return known;
    const label = `the mixin "${mixin.name}"`;
    const place = this.#placeOf({ label, mixin });
    const options = expectOptions(place, 'its options', mixin.options, [...TWIN_OPTIONS, 'requires']);
    return this.#add({ label, options, mixin }, []);
  }

  #add(own: Omit<Layer, 'beneath'>, bases: readonly Layer[]): Layer {
    const used = expectList(this.#placeOf(own), 'use', own.options.use ?? []).map((item) =>
      this.#addMixin(item),
    );
    const layer = {
      ...own,
      beneath: new Set([...bases, ...used].flatMap((each) => [each, ...each.beneath])),
    };
    this.#layers.push(layer);
    return layer;
  }

  #decide(
    what: string,
    layers: readonly Layer[],
    valueIn: (layer: Layer) => unknown,
    isSame: (a: unknown, b: unknown) => boolean = isAlike,
  ): unknown {
    const definers = layers.filter((layer) => valueIn(layer) !== undefined);
    const [winner, ...others] = definers.filter(
      (layer) => !definers.some((other) => other.beneath.has(layer)),
    );
    if (!winner) return undefined;
    const second = others.find((other) => !isSame(valueIn(other), valueIn(winner)));
    if (!second) return valueIn(winner);
    const fault = `${what} is defined by both ${winner.label} and ${second.label}`;
    throw badMapping(
      this.place,
      fault,
      'Define it in the twin itself, which overrides both, or drop one of them.',
    );
  }
}
