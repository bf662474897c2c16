import { regexes } from 'zod';
import type { Closures } from './closures.js';
import { ownValue } from './members.js';

// A zod schema is described by what its author wrote. The rest of its definition changes between releases of zod.

type Definition = Readonly<Record<string, unknown>>;

interface Internals {
  readonly def: Definition;
  readonly constr: new (definition: Definition) => object;
  readonly check?: unknown;
}

/** The members of a definition that count as they are. Messages and defaults do not. */
const WRITTEN = [
  ...['type', 'check', 'format', 'coerce', 'value', 'minimum', 'maximum', 'length', 'size', 'mime'],
  ...['includes', 'position', 'prefix', 'suffix', 'version', 'precision', 'offset', 'local', 'alg'],
  ...['delimiter', 'protocol', 'normalize', 'values', 'parts', 'element', 'catchall', 'options'],
  ...['discriminator', 'unionFallback', 'left', 'right', 'items', 'rest', 'keyType', 'valueType', 'mode'],
  ...['innerType', 'in', 'out', 'property', 'schema'],
];
/** Formats that zod defines in the way that a user would, with a pattern as their parameter. */
const STOCK_FORMAT = /^(?:hostname|hex|currency_code|(?:md5|sha\d+)_\w+)$/;
/** The variables in which zod's wrappers keep the arguments of `superRefine`, `instanceof` and `stringbool`. */
const WRAPPED = ['fn', 'cls', 'truthySet', 'falsySet'];
/** Comes out differently from each of zod's own rewrites: `trim`, `toLowerCase`, `normalize` and so on. */
const SAMPLE = ' Ab \u00e9\ufb01 ';

export function schemaIn(value: object): Internals | undefined {
  const internals = ownValue(value, '_zod') as Partial<Internals> | undefined;
  return internals?.def ? (internals as Internals) : undefined;
}

/** Names and values in turn. */
export function writtenIn(schema: Internals, closures: Closures): unknown[] {
  const { def } = schema;
  const written: Definition = {
    ...Object.fromEntries(WRITTEN.map((name) => [name, def[name]])),
    // Every discriminated union is exclusive, but not every release says so.
    inclusive: def.inclusive === undefined || def.discriminator ? undefined : String(def.inclusive),
    shape: sorted(def.shape),
    entries: sorted(def.entries),
    hostname: stockName(def.hostname),
    pattern: hasOwnPattern(schema) ? stockName(def.pattern) : undefined,
    checks: rulesIn(def.checks),
    ...functionsIn(schema, closures),
  };
  // A switch that is off says the same as one that a release does not have.
  return Object.entries(written).flatMap((entry) => (entry[1] == null || entry[1] === false ? [] : entry));
}

function sorted(members: unknown): unknown {
  return members ? Object.entries(members).sort(([a], [b]) => (a < b ? -1 : 1)) : undefined;
}

function rulesIn(checks: unknown): unknown {
  const rules = ((checks ?? []) as object[]).filter(
    (check) => !['describe', 'meta'].includes(String(schemaIn(check)?.def.check)),
  );
  return rules.length > 0 ? rules : undefined;
}

function hasOwnPattern({ def, constr }: Internals): boolean {
  if (!def.pattern) return false;
  if (def.format === 'regex') return true;
  if (def.fn) return !STOCK_FORMAT.test(String(def.format));
  // Built again without a pattern, a format gets the stock one of its own release.
  const stock = schemaIn(new constr({ ...def, pattern: undefined, checks: [] }))?.def.pattern;
  return String(stock) !== String(def.pattern);
}

/** A pattern that was taken from `z.regexes` goes by its name there. */
function stockName(pattern: unknown): unknown {
  return pattern && (Object.entries(regexes).find(([, stock]) => stock === pattern)?.[0] ?? pattern);
}

function functionsIn({ def, check }: Internals, closures: Closures): Definition {
  const isZods = (value: unknown): value is CallableFunction =>
    typeof value === 'function' && closures.authorOf(value) === 'zod';
  const given = (value: unknown): unknown => (isZods(value) ? closures.variablesOf(value, WRAPPED) : value);
  const isCustom = def.check === 'custom';
  return {
    // The function of a format with a pattern only tests that pattern.
    fn: def.pattern ? undefined : given(def.fn ?? (isCustom ? check : undefined)),
    when: isCustom ? given(def.when) : undefined,
    transform: given(def.transform),
    getter: given(def.getter),
    tx: isZods(def.tx) ? Reflect.apply(def.tx, undefined, [SAMPLE]) : def.tx,
  };
}
