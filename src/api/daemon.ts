import type { TwinSpec } from '../model/spec.js';
import type { Monitor } from '../monitor/index.js';
import { Engine } from '../runtime/engine.js';
import { Reloads } from '../runtime/reloads.js';
import { assist, lead } from '../runtime/serve.js';
import { type Context, contextFor, type Options, specsFor } from './context.js';

export interface ServiceOptions extends Options {
  /** On this signal the folder of mappings is loaded again. If it is broken, the old ones go on. */
  readonly reloadOn?: NodeJS.Signals;
}

export interface DaemonOptions extends ServiceOptions {
  /** For the status page, `/metrics`, `/healthz` and `/readyz`. Default: 9464. With 0, any free port. */
  readonly port?: number;
  /** The address to listen on. Default: 127.0.0.1. */
  readonly host?: string;
  /** Told where the status page is, before any database is reached. */
  readonly onListening?: (url: string) => void;
}

/** Keeps the target in step until `signal` fires. Waits out outages; throws what keeps every tenant from starting. */
export async function daemon(options: DaemonOptions = {}): Promise<void> {
  let monitor: Monitor | undefined;
  try {
    await runService(options, true, async (engine, { settings, logger }) => {
      if (monitor) monitor.watch(engine);
      else {
        monitor = await (await import('../monitor/index.js')).startMonitor(engine, settings, logger, options);
        options.onListening?.(monitor.url);
      }
      await lead(engine);
    });
  } finally {
    await monitor?.close();
  }
}

/** Takes jobs from the queue that a daemon fills, until `signal` fires. */
export function worker(options: ServiceOptions = {}): Promise<void> {
  return runService(options, false, assist);
}

/** Runs one engine after another, a new one for each reload. */
async function runService(
  options: ServiceOptions,
  leads: boolean,
  run: (engine: Engine, context: Context) => Promise<void>,
): Promise<void> {
  const { signal, reloadOn } = options;
  const reloads = new Reloads(reloadOn);
  let stop = (): void => undefined;
  const stopped = new Promise<void>((resolve) => (stop = resolve));
  signal?.addEventListener('abort', stop);
  try {
    const context = await contextFor(options);
    const { settings, logger } = context;
    let specs: readonly TwinSpec[] | void = await specsFor(options, settings);
    while (specs && !signal?.aborted) {
      const engine: Engine = new Engine(settings, specs, logger, { leads });
      const reloaded = reloads.next(context, () => specsFor(options, settings), engine.signal);
      specs = await Promise.race([stopped, run(engine, context), reloaded]).finally(() => engine.close());
    }
  } finally {
    signal?.removeEventListener('abort', stop);
    reloads.close();
  }
}
