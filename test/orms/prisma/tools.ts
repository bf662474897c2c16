import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { bindMigrationAwareSqlAdapterFactory } from '@prisma/driver-adapter-utils';
import * as bindings from '@prisma/schema-engine-wasm/schema_engine_bg';

// What Prisma's CLI does, with the packages that it is made of. The CLI itself downloads a native engine.

// Their builds for `import` cannot be loaded by Node.
const require = createRequire(import.meta.url);
const { getConfig, getDMMF } = require('@prisma/internals');
const { PrismaClientTsGenerator } = require('@prisma/client-generator-ts');

const SCHEMA = readFileSync(new URL('schema.prisma', import.meta.url), 'utf8');
const datamodel: [string, string][] = [['schema.prisma', SCHEMA]];

/** As `prisma generate`, into a project. Gives the client's folder. */
export async function generateClient(project: string): Promise<string> {
  const { generators, datasources } = await getConfig({ datamodel });
  const output = join(project, 'prisma', generators[0].output.value);
  await new PrismaClientTsGenerator().generate({
    generator: { ...generators[0], output: { value: output, fromEnvVar: null } },
    schemaPath: join(project, 'prisma/schema.prisma'),
    datamodel: SCHEMA,
    datasources,
    dmmf: await getDMMF({ datamodel }),
    version: require('@prisma/client/package.json').version,
  });
  return output;
}

let engineStarted: Promise<void> | undefined;

/** Once in a process: the bindings keep views of the first instance's memory. */
async function startEngine(): Promise<void> {
  const wasm = join(require.resolve('@prisma/schema-engine-wasm'), '../schema_engine_bg.wasm');
  const { instance } = await WebAssembly.instantiate(readFileSync(wasm), {
    './schema_engine_bg.js': bindings,
  });
  bindings.__wbg_set_wasm(instance.exports);
  instance.exports.__wbindgen_start();
}

/** As `prisma migrate diff --from-empty --script`: the SQL of the first migration. */
export async function firstMigration(adapter): Promise<string> {
  await (engineStarted ??= startEngine());

  // The engine never closes its connection.
  const connection = await adapter.connect();
  try {
    const factory = bindMigrationAwareSqlAdapterFactory(
      Object.assign(Object.create(adapter), { connect: async () => connection }),
    );
    const engine = await bindings.SchemaEngine.new({ datamodels: datamodel }, () => undefined, factory);
    const { stdout } = await engine.diff({
      from: { tag: 'empty' },
      to: { tag: 'schemaDatamodel', files: [{ path: 'schema.prisma', content: SCHEMA }] },
      script: true,
      exitCode: null,
      filters: { externalTables: [], externalEnums: [] },
    });
    return stdout;
  } finally {
    await connection.dispose();
  }
}
