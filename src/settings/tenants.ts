import { distance } from 'fastest-levenshtein';
import { didYouMean } from '../common/nearest.js';
import type { Context } from './connection-options.js';
import type { Connections, Located } from './connections.js';
import { invalid } from './invalid.js';
import type { Config, SettingsOptions, TenantConfig } from './options.js';
import { TARGET_EXAMPLE, targetEndpoint } from './postgres.js';
import { SOURCE_EXAMPLE } from './sql-server-syntax.js';
import { sourceEndpoint } from './sql-server.js';
import type { TargetEndpoint, Tenant } from './types.js';
import { given } from './variables.js';

/** Which databases a command needs. Both are needed unless set to false. */
export interface Need {
  readonly source?: boolean;
  readonly target?: boolean;
}

type Side = keyof Need;

const SIDES = {
  source: { variable: 'SOURCE_URL', example: SOURCE_EXAMPLE },
  target: { variable: 'TARGET_URL', example: TARGET_EXAMPLE },
};

export async function resolveTenants(
  options: SettingsOptions,
  config: Config,
  need: Need,
  connections: Connections,
): Promise<Tenant[]> {
  const all = Object.entries<TenantConfig>(config.tenants ?? { '': {} });
  const chosen = chosenNames(options.tenants ?? [], Object.keys(config.tenants ?? {}));

  async function endpoints<Endpoint>(
    side: Side,
    name: string,
    tenant: TenantConfig,
    parser: (text: string, context: Context) => Promise<Endpoint>,
  ): Promise<Record<string, Endpoint>> {
    const found = new Map<string, Located>();
    const option = given(options[`${side}Url`], `The ${side} URL`);
    const configured = config[side];
    const isUsable =
      configured && (need[side] !== false || (await connections.isPresent(configured, undefined)));
    const main = await connections.main(
      option,
      SIDES[side].variable,
      isUsable ? configured : undefined,
      side,
    );
    if (main) found.set('default', main);
    const layers = [
      { prefix: '', own: config[`${side}s`] },
      {
        prefix: `tenants.${name}.`,
        own: { ...(tenant[side] && { default: tenant[side] }), ...tenant[`${side}s`] },
      },
    ];
    for (const { prefix, own } of layers) {
      for (const [key, connection] of Object.entries(own ?? {})) {
        const path = prefix + (key === 'default' ? side : `${side}s.${key}`);
        const shared = found.get(key) ?? found.get('default');
        if (need[side] === false && !(await connections.isPresent(connection, shared))) found.delete(key);
        else found.set(key, await connections.locate(connection, path, shared));
      }
    }
    if (found.size === 0 && need[side] !== false) throw missing(side, name, connections.variables.inFile);
    const parsed: Record<string, Endpoint> = {};
    for (const [key, located] of found) parsed[key] = await connections.parse(located, parser);
    return parsed;
  }

  const tenants: Tenant[] = [];
  for (const [name, tenant] of all) {
    // Every tenant's targets are read, chosen or not, so that a clash is found whichever of them runs.
    const sources = chosen(name) ? await endpoints('source', name, tenant, sourceEndpoint) : {};
    // A tenant's `targetSchema` overrides the schema in the connection string, which tenants often share.
    const targets = await endpoints('target', name, tenant, async (text, context) => ({
      ...(await targetEndpoint(text, context)),
      ...(tenant.targetSchema && { schema: undefined }),
    }));
    tenants.push({
      name,
      sources,
      targets,
      ...(tenant.targetSchema && { targetSchema: tenant.targetSchema }),
    });
  }
  refuseSharedTables(tenants);
  return tenants.filter(({ name }) => chosen(name));
}

function chosenNames(wanted: readonly string[], known: readonly string[]): (name: string) => boolean {
  const unknown = wanted.find((name) => !known.includes(name));
  if (unknown === undefined) return (name) => wanted.length === 0 || wanted.includes(name);
  throw invalid(
    `There is no tenant "${unknown}".`,
    didYouMean(unknown, known) || 'Name your tenants in twinsync.config.ts.',
  );
}

function missing(side: Side, tenant: string, inFile: readonly string[]): Error {
  const { variable, example } = SIDES[side];
  const near = inFile.find((name) => name !== variable && distance(name, variable) <= 2);
  const howToSet =
    side === 'target' && inFile.includes('DATABASE_URL')
      ? "Give it the value of DATABASE_URL, or write target: { env: 'DATABASE_URL' } in twinsync.config.ts."
      : `Set it in the environment, or in a file .env in the folder where you run twinsync: ${variable}=${example}`;
  return invalid(
    tenant === ''
      ? `${variable} is not set.`
      : `Tenant "${tenant}" has no ${side}, and ${variable} is not set.`,
    near === undefined ? howToSet : `.env sets ${near}. ${didYouMean(near, [variable])}`,
  );
}

function refuseSharedTables(tenants: readonly Tenant[]): void {
  const owners = new Map<string, string>();
  for (const { name, targets, targetSchema = 'public' } of tenants) {
    for (const target of Object.values(targets)) {
      const { host = '', port, database } = target.config();
      const server = /^(localhost$|127\.0\.0\.1$|::1$|\/)/i.test(host) ? 'localhost' : host.toLowerCase();
      // A connection string's schema replaces only `public`, so tenants can still clash in the other schemas.
      for (const schema of [target.schema ?? targetSchema, targetSchema]) {
        const place = JSON.stringify([server, port, database, schema]);
        const owner = owners.get(place) ?? name;
        if (owner !== name) throw sharedTables([owner, name], schema, target);
        owners.set(place, name);
      }
    }
  }
}

function sharedTables([first, second]: [string, string], schema: string, target: TargetEndpoint): Error {
  const where = target.schema && schema === 'public' ? 'in the other schemas' : `in schema ${schema}`;
  return invalid(
    `Tenants "${first}" and "${second}" would write the same tables, ${where} of ${target.label}.`,
    'Give each tenant its own targetSchema, or its own target database.',
  );
}
