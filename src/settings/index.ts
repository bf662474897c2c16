import { resolve } from 'node:path';
import { alertSettings } from './alerts.js';
import { loadConfig } from './config-file.js';
import { Connections } from './connections.js';
import { oneOf } from './invalid.js';
import { LOG_LEVELS, type SettingsOptions } from './options.js';
import { redactor } from './redact.js';
import { redisEndpoint } from './redis.js';
import { resolveTenants, type Need } from './tenants.js';
import { resolveTuning } from './tuning.js';
import type { Settings } from './types.js';
import { given, readVariables } from './variables.js';

export { defineConfig, LOG_LEVELS, type Config, type SettingsOptions } from './options.js';
export { TUNING_SETTINGS, type TuningSetting } from './tuning.js';
export type * from './types.js';

/** Merges the settings without connecting. `options` win, then the environment, .env, the config and the defaults. */
export async function resolveSettings(options: SettingsOptions, need: Need = {}): Promise<Settings> {
  const cwd = resolve(options.cwd ?? '.');
  const variables = await readVariables(cwd, options.env ?? process.env);
  const { config, folder } = await loadConfig(options.config, cwd);
  const connections = new Connections(variables, cwd, folder);

  const tuning = resolveTuning(options.tuning ?? {}, variables, config.tuning ?? {});
  const level = given(options.logLevel, 'The log level') ?? variables.get('TWINSYNC_LOG_LEVEL');
  const tenants = await resolveTenants(options, config, need, connections);
  const redisUrl = given(options.redisUrl, 'The Redis URL');
  const located = await connections.main(redisUrl, 'REDIS_URL', config.redis, 'redis');
  const redis = located && (await connections.parse(located, redisEndpoint));
  const statusToken = (await variables.secret('TWINSYNC_STATUS_TOKEN'))?.text;
  const hashSecret = (await variables.secret('TWINSYNC_HASH_SECRET'))?.text;
  const alerts = await alertSettings(variables);
  const configuredMappings = config.mappings && resolve(folder, config.mappings);

  const settings: Settings = {
    mappingsDir: resolve(cwd, options.mappings ?? configuredMappings ?? 'mappings'),
    tenants,
    redis,
    tuning,
    logLevel: level ? oneOf(level.text, LOG_LEVELS, level.origin) : (config.logLevel ?? 'info'),
    statusToken,
    hashSecret,
    alerts,
    redact: redactor([...connections.secrets, statusToken ?? '', hashSecret ?? '', alerts?.url ?? '']),
  };
  options.onSettings?.(settings);
  return settings;
}
