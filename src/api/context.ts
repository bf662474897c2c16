import { TwinsyncError } from '../common/errors.js';
import { type Logger, silentLogger } from '../common/log.js';
import { didYouMean } from '../common/nearest.js';
import type { AnyTwin } from '../model/index.js';
import { loadMappings } from '../model/load.js';
import { specsOf } from '../model/register.js';
import type { TwinSpec } from '../model/spec.js';
import { resolveSettings, type Settings, type SettingsOptions } from '../settings/index.js';

/** The options that every command takes. */
export interface Options extends Omit<SettingsOptions, 'mappings'> {
  /** The folder of mapping files, or the twins themselves. Default: `./mappings`. */
  readonly mappings?: string | readonly AnyTwin[];
  /** Default: nothing is logged. */
  readonly logger?: Logger;
  /** Stops the command promptly. What is not committed rolls back. */
  readonly signal?: AbortSignal;
}

export interface Context {
  readonly settings: Settings;
  readonly logger: Logger;
}

export async function contextFor(
  options: Options,
  need?: Parameters<typeof resolveSettings>[1],
): Promise<Context> {
  const mappings = typeof options.mappings === 'string' ? options.mappings : undefined;
  return {
    settings: await resolveSettings({ ...options, mappings }, need),
    logger: options.logger ?? silentLogger,
  };
}

export async function specsFor(
  { mappings, logger }: Options,
  { mappingsDir, hashSecret }: Settings,
): Promise<TwinSpec[]> {
  return typeof mappings === 'object'
    ? specsOf(mappings, hashSecret)
    : loadMappings(mappingsDir, hashSecret, logger);
}

/** Throws if a twin's name is unknown. Returns undefined, meaning all twins, if no names are given. */
export function checkedNames(
  names: readonly string[] | undefined,
  known: readonly { name: string }[],
): readonly string[] | undefined {
  const valid = known.map(({ name }) => name);
  const unknown = names?.find((name) => !valid.includes(name));
  if (unknown !== undefined)
    throw new TwinsyncError('USAGE', `There is no twin called "${unknown}".`, didYouMean(unknown, valid));
  return names?.length ? names : undefined;
}

/** Runs a command, and closes its connections when it ends or the signal fires. */
export async function closing<Result>(
  resources: { close(): Promise<void> },
  signal: AbortSignal | undefined,
  command: () => Promise<Result>,
): Promise<Result> {
  const close = (): void => void resources.close();
  signal?.addEventListener('abort', close);
  try {
    signal?.throwIfAborted();
    const result = await command();
    signal?.throwIfAborted();
    return result;
  } catch (error) {
    if (!signal?.aborted) throw error;
    throw new TwinsyncError(
      'INTERRUPTED',
      'The command was interrupted.',
      'Run it again; it goes on where it stopped.',
    );
  } finally {
    signal?.removeEventListener('abort', close);
    await resources.close();
  }
}
