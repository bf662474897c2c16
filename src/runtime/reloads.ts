import { EventEmitter, once } from 'node:events';
import { asTwinsyncError } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import type { TwinSpec } from '../model/spec.js';
import type { Settings } from '../settings/types.js';
import { assertCanStart } from '../sync/lifecycle/findings.js';
import { planInputs, survey } from '../sync/lifecycle/survey.js';
import { Databases } from './databases.js';

interface Context {
  readonly settings: Settings;
  readonly logger: Logger;
}

/** Takes a process signal as a request to reload the mappings. A signal during a reload causes one more reload. */
export class Reloads {
  private isWanted = false;
  private readonly wishes = new EventEmitter();
  private readonly onSignal = (): void => {
    this.isWanted = true;
    this.wishes.emit('wish');
  };

  constructor(private readonly signalName: NodeJS.Signals | undefined) {
    if (signalName) process.on(signalName, this.onSignal);
  }

  /** Waits for a reload whose mappings could start, and logs those that could not. Undefined once `signal` fires. */
  async next(
    context: Context,
    load: () => Promise<TwinSpec[]>,
    signal: AbortSignal,
  ): Promise<TwinSpec[] | undefined> {
    while (!signal.aborted) {
      try {
        if (!this.isWanted) await once(this.wishes, 'wish', { signal });
        this.isWanted = false;
        const specs = await load();
        await rehearse(context, specs, signal);
        context.logger.info({ twins: specs.length }, 'reloading the mappings');
        return specs;
      } catch (thrown) {
        const { code, message, remedy } = asTwinsyncError(thrown);
        if (!signal.aborted)
          context.logger.error(
            { code, remedy },
            `The mappings were not reloaded, and the old ones go on. ${message}`,
          );
      }
    }
    return undefined;
  }

  close(): void {
    if (this.signalName) process.off(this.signalName, this.onSignal);
  }
}

/** Throws the error that starting with these mappings would throw, but writes nothing. */
async function rehearse(
  { settings, logger }: Context,
  specs: readonly TwinSpec[],
  signal: AbortSignal,
): Promise<void> {
  const databases = new Databases(settings, specs, logger);
  const close = (): void => void databases.close();
  signal.addEventListener('abort', close);
  try {
    for (const pipeline of databases.pipelines) {
      const plan = await survey(pipeline, await planInputs(pipeline), {});
      await assertCanStart(pipeline, plan, plan.groups);
    }
  } finally {
    signal.removeEventListener('abort', close);
    await databases.close();
  }
}
