import { basename } from 'node:path';
import { TwinsyncError } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import { didYouMean } from '../common/nearest.js';
import type { TwinSpec } from '../model/spec.js';
import type { Endpoint, Settings, Tenant } from '../settings/types.js';
import { openSource } from '../source/index.js';
import type { Source } from '../source/types.js';
import { type Pipeline, withDefaultSchema } from '../plan/pipeline.js';
import { openTarget, type Target } from '../target/index.js';

/** Opens each database once, however many tenants use it, so that its connections stay bounded. */
function shared<Config, Database>(
  open: (endpoint: Endpoint<Config>) => Database,
  all: Database[],
): (endpoint: Endpoint<Config>) => Database {
  const opened = new Map<string, Database>();
  return (endpoint) => {
    const id = JSON.stringify([{ ...endpoint, schema: undefined }, endpoint.config()]);
    const database = opened.get(id) ?? open(endpoint);
    if (!opened.has(id)) all.push(database);
    opened.set(id, database);
    return database;
  };
}

function forTenant(logger: Logger, tenant: string): Logger {
  if (tenant === '') return logger;
  const method =
    (level: keyof Logger): Logger['info'] =>
    (details, message) =>
      logger[level]({ tenant, ...details }, message);
  return { debug: method('debug'), info: method('info'), warn: method('warn'), error: method('error') };
}

function assertTargetsExist(specs: readonly TwinSpec[], { targets }: Tenant): void {
  const lost = specs.find(({ targetDatabase }) => !Object.hasOwn(targets, targetDatabase));
  if (!lost) return;
  throw new TwinsyncError(
    'SETTINGS_INVALID',
    `${lost.name} is written to the target database "${lost.targetDatabase}", which the settings do not have.`,
    `${didYouMean(lost.targetDatabase, Object.keys(targets))} Targets are named in twinsync.config.ts.`.trim(),
  );
}

/** A pipeline for each tenant and target. Nothing connects until it is used. */
export class Databases {
  readonly pipelines: readonly Pipeline[];
  private readonly sources: Source[] = [];
  private readonly targets: Target[] = [];

  /** Without `specs` there is a pipeline with no twins for every target, for commands that only read the state. */
  constructor(
    { tenants, tuning, mappingsDir }: Settings,
    specs: readonly TwinSpec[] | undefined,
    logger: Logger,
  ) {
    const source = shared(
      (endpoint: Tenant['sources'][string]) => openSource(endpoint, tuning, logger),
      this.sources,
    );
    const target = shared(
      (endpoint: Tenant['targets'][string]) => openTarget(endpoint, tuning, logger),
      this.targets,
    );
    this.pipelines = tenants.flatMap((tenant) => {
      assertTargetsExist(specs ?? [], tenant);
      const sources = new Map(
        Object.entries(tenant.sources).map(([name, endpoint]) => [name, source(endpoint)]),
      );
      const targets = Object.entries(tenant.targets).map(([name, endpoint]) => ({
        name,
        database: target(endpoint),
      }));
      return [...new Set(targets.map(({ database }) => database))].flatMap((database) => {
        const names = targets.filter((one) => one.database === database).map(({ name }) => name);
        const own = specs?.filter(({ targetDatabase }) => names.includes(targetDatabase)) ?? [];
        if (specs && own.length === 0) return [];
        return [
          {
            tenant,
            specs: own.map((spec) => withDefaultSchema(spec, tenant.targets[spec.targetDatabase]?.schema)),
            folder: basename(mappingsDir),
            target: database,
            sources,
            tuning,
            logger: forTenant(logger, tenant.name),
          },
        ];
      });
    });
  }

  /** Ends all work at once. Whatever is not committed rolls back. */
  async close(): Promise<void> {
    await Promise.allSettled([...this.targets, ...this.sources].map((database) => database.close()));
  }
}
