import { z } from 'zod';
import { didYouMean } from '../common/nearest.js';
import { invalid } from './invalid.js';
import { LOG_LEVELS, type Config } from './options.js';
import { schemaNameFault } from './schema-name.js';
import { TUNING_SETTINGS } from './tuning.js';

/** An object that answers an unknown key with the nearest known one. */
function strict<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error: (issue) => {
      if (issue.code !== 'unrecognized_keys') return undefined;
      const [key = ''] = issue.keys;
      return `unknown setting "${key}". ${didYouMean(key, Object.keys(shape))}`;
    },
  });
}

function named<Value extends z.ZodType>(value: Value): z.ZodRecord<z.ZodString, Value> {
  return z.record(z.string().regex(/^(?!default$)[A-Za-z0-9][\w-]{0,39}$/), value, {
    error: (issue) =>
      issue.code === 'invalid_key'
        ? 'a name has up to 40 letters, digits, hyphens and underscores, and is not "default"'
        : undefined,
  });
}

const text = z.string().min(1);

const connection = z.union(
  [
    text,
    strict({ env: z.string().regex(/^\w+$/, 'expected the name of a variable'), file: text, database: text })
      .partial()
      .refine(({ env, file }) => !(env && file), 'give env or file, not both')
      .refine(({ env, file, database }) => env ?? file ?? database, 'give env, file or database'),
  ],
  "expected a connection string, { env: 'NAME' }, { file: 'path' } or { database: 'name' }",
);

const databases = {
  source: connection,
  target: connection,
  sources: named(connection),
  targets: named(connection),
};

const targetSchema = text.superRefine((name, context) => {
  const message = schemaNameFault(name);
  if (message) context.addIssue({ code: 'custom', message });
});

const tenant = strict({ ...databases, targetSchema })
  .partial()
  .superRefine((given, context) => {
    // An explicit undefined is refused. If it counted as absent, the tenant would silently use the shared database.
    for (const key of ['source', 'target', 'targetSchema'] as const) {
      if (!(key in given) || given[key] !== undefined) continue;
      const message =
        "it is undefined. For a variable of .env, write { env: 'NAME' } in place of process.env.NAME";
      context.addIssue({ code: 'custom', path: [key], message });
    }
  });

const schema = strict({
  ...databases,
  redis: connection,
  mappings: text,
  tenants: named(tenant).refine((tenants) => Object.keys(tenants).length > 0, 'name at least one tenant'),
  tuning: strict(
    Object.fromEntries(TUNING_SETTINGS.map(({ name, min, max }) => [name, z.int().min(min).max(max)])),
  ).partial(),
  logLevel: z.enum(LOG_LEVELS),
}).partial();

export function checkConfig(content: unknown, origin: string): Config {
  const result = schema.safeParse(content);
  if (result.success) return result.data;
  const faults = result.error.issues.map(({ path, message }) =>
    path.length === 0 ? message : `${path.join('.')}: ${message}`,
  );
  throw invalid(
    `${origin} is not valid: ${faults.join('; ')}`,
    'Correct it; docs/settings.md lists every setting.',
  );
}
