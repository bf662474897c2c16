import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { didYouMean } from '../common/nearest.js';
import { parseEnvFile } from './env-file.js';
import { readSettingFile } from './files.js';
import { invalid } from './invalid.js';
import { TUNING_SETTINGS } from './tuning.js';

/** A setting's text, and where it came from, for messages. */
export interface Given {
  readonly text: string;
  readonly origin: string;
}

/** Variables from the environment, or else from .env. An empty variable counts as not set. */
export interface Variables {
  get(name: string): Given | undefined;
  /** Like `get`, but NAME_FILE may name a file that holds the value. */
  secret(name: string): Promise<Given | undefined>;
  /** The names that .env sets. */
  readonly inFile: readonly string[];
}

const SECRETS = [
  'SOURCE_URL',
  'TARGET_URL',
  'REDIS_URL',
  'TWINSYNC_STATUS_TOKEN',
  'TWINSYNC_HASH_SECRET',
  'TWINSYNC_ALERT_URL',
];
const KNOWN = [
  ...SECRETS.flatMap((name) => [name, `${name}_FILE`]),
  'TWINSYNC_LOG_LEVEL',
  'TWINSYNC_ALERT_LAG',
  ...TUNING_SETTINGS.map((setting) => setting.variable),
];

// Kubernetes sets these in every pod beside a service whose name starts with "twinsync".
const SERVICE_LINK = /_SERVICE_(HOST|PORT)|_PORT(_\d+_(TCP|UDP).*)?$/;

const isOurs = (name: string): boolean => KNOWN.includes(name.toUpperCase()) || /^TWINSYNC_/i.test(name);

export async function readVariables(
  cwd: string,
  env: Readonly<Record<string, string | undefined>>,
): Promise<Variables> {
  const path = resolve(cwd, '.env');
  // A Python virtual environment is often a folder of this name.
  const exists = statSync(path, { throwIfNoEntry: false })?.isDirectory() === false;
  const file = parseEnvFile(exists ? await readSettingFile(path, '.env') : '', isOurs);

  const inEnvironment = Object.keys(env).filter(
    (name) => name.startsWith('TWINSYNC_') && !(SERVICE_LINK.test(name) && 'KUBERNETES_SERVICE_HOST' in env),
  );
  refuseUnknownVariables(inEnvironment, 'The environment');
  refuseUnknownVariables([...file.keys()].filter(isOurs), '.env');

  const layers = [
    (name: string) => given(env[name], name),
    (name: string) => given(file.get(name), `${name} in .env`),
  ];

  async function readSecret(name: string): Promise<Given | undefined> {
    for (const layer of layers) {
      const [direct, pointer] = [layer(name), layer(`${name}_FILE`)];
      if (direct && pointer)
        throw invalid(`Both ${name} and ${pointer.origin} are set.`, 'Remove one of them.');
      if (pointer) return readSecretFile(resolve(cwd, pointer.text), pointer.origin);
      if (direct) return direct;
    }
    return undefined;
  }

  // Each is read once, since its file may be a pipe.
  const secrets = new Map<string, Given | undefined>();
  return {
    inFile: [...file.keys()],
    get: (name) => layers.map((layer) => layer(name)).find(Boolean),
    async secret(name) {
      if (!secrets.has(name)) secrets.set(name, await readSecret(name));
      return secrets.get(name);
    },
  };
}

export function given(text: string | undefined, origin: string): Given | undefined {
  return text?.trim() ? { text: text.trim(), origin } : undefined;
}

export async function readSecretFile(path: string, origin: string): Promise<Given> {
  const what = `The file that ${origin} names`;
  const secret = given(await readSettingFile(path, what), origin);
  if (!secret) throw invalid(`${what} is empty.`, 'Put the value in it, and nothing else.');
  return secret;
}

function refuseUnknownVariables(names: readonly string[], where: string): void {
  const unknown = names.find((name) => !KNOWN.includes(name));
  if (unknown === undefined) return;
  throw invalid(`${where} sets ${unknown}, which is not a setting of twinsync.`, didYouMean(unknown, KNOWN));
}
