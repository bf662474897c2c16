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

/** The members of a zod definition that are hashed unchanged. Messages and defaults are left out. */
const WRITTEN = [
  ...['type', 'check', 'format', 'coerce', 'value', 'minimum', 'maximum', 'length', 'size', 'mime'],
  ...['includes', 'position', 'prefix', 'suffix', 'version', 'precision', 'offset', 'local', 'alg'],
  ...['delimiter', 'protocol', 'normalize', 'values', 'parts', 'element', 'catchall', 'options'],
  ...['discriminator', 'unionFallback', 'left', 'right', 'items', 'rest', 'keyType', 'valueType', 'mode'],
  ...['innerType', 'in', 'out', 'property', 'schema'],
];
/** Built-in formats that zod defines like a custom one, with a pattern. That pattern is zod's, so it does not count. */
const STOCK_FORMAT = /^(?:hostname|hex|currency_code|(?:md5|sha\d+)_\w+)$/;
/** The variables in which zod's wrappers keep the arguments of `superRefine`, `instanceof` and `stringbool`. */
const WRAPPED = ['fn', 'cls', 'truthySet', 'falsySet'];
/**
 * Each of zod's own rewrites (`trim`, `toLowerCase`, `normalize` and so on) gives a different result for this text,
 * which identifies the rewrite without hashing zod's code.
 */
const SAMPLE = ' Ab \u00e9\ufb01 ';

export function schemaIn(value: object): Internals | undefined {
  const internals = ownValue(value, '_zod') as Partial<Internals> | undefined;
  return internals?.def ? (internals as Internals) : undefined;
}

/** Lists what a schema's author wrote, as name, value, name, value and so on. */
export function writtenIn(schema: Internals, closures: Closures): unknown[] {
  const { def } = schema;
  const written: Definition = {
    ...Object.fromEntries(WRITTEN.map((name) => [name, def[name]])),
    // Only some releases of zod set `inclusive` on a discriminated union, so it is ignored there.
    inclusive: def.inclusive === undefined || def.discriminator ? undefined : String(def.inclusive),
    shape: sorted(def.shape),
    entries: sorted(def.entries),
    hostname: stockName(def.hostname),
    pattern: hasOwnPattern(schema) ? stockName(def.pattern) : undefined,
    checks: rulesIn(def.checks),
    ...functionsIn(schema, closures),
  };
  // A false option is dropped, so that it hashes the same as in a release of zod that lacks the option.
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
  // Rebuilding the schema without a pattern reveals the default pattern of the zod release that made it.
  const stock = schemaIn(new constr({ ...def, pattern: undefined, checks: [] }))?.def.pattern;
  return String(stock) !== String(def.pattern);
}

/** Replaces a pattern from `z.regexes` with its name, since the pattern may change between releases of zod. */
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
