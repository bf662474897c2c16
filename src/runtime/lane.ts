import type { Pipeline } from '../plan/pipeline.js';
import type { Plan } from '../plan/types.js';
import { install } from '../sync/lifecycle/install.js';
import { chosenGroups, type Intent } from '../sync/lifecycle/survey.js';

export interface DatedPlan extends Plan {
  /** When the catalogs began to be read. */
  readonly madeAt: number;
}

/** A pipeline at work in this process, with its latest plan. */
export class Lane {
  private latest: DatedPlan | undefined;
  private planning: Promise<DatedPlan> | undefined;
  /** The twins whose mappings this process has made current. It does so once: a later start has the last word. */
  private led = new Set<string>();
  private readonly warned = new Set<string>();

  constructor(
    readonly pipeline: Pipeline,
    readonly intent: Intent,
    /** Whether it makes its mappings the current ones and schedules, or only takes jobs. */
    readonly leads: boolean,
  ) {}

  /** The latest plan, if there is one yet. */
  get current(): DatedPlan | undefined {
    return this.latest;
  }

  /** A plan that was made no earlier than `since`. */
  async plan(since = 0): Promise<DatedPlan> {
    while (!this.latest || this.latest.madeAt < since) {
      await (this.planning ??= this.makePlan().finally(() => (this.planning = undefined)));
    }
    return this.latest;
  }

  /** Logs a warning the first time that it comes up. */
  warnOnce(
    twin: string,
    { code, message, remedy }: { code?: string; message: string; remedy: string },
  ): void {
    if (this.warned.has(twin + message)) return;
    this.warned.add(twin + message);
    this.pipeline.logger.warn({ twin, code, remedy }, message);
  }

  private async makePlan(): Promise<DatedPlan> {
    const madeAt = Date.now();
    const before = this.latest;
    // Once the schema twinsync has been dropped, everything starts anew.
    const takesOver = (twin: string, installation: string): boolean =>
      this.leads && (installation !== before?.installation || !this.led.has(twin));
    const { groups, ids, installation } = await install(this.pipeline, {
      intent: this.intent,
      takesOver,
      isFirst: this.leads && !before,
    });
    this.latest = { groups, ids, installation, madeAt };
    if (installation !== before?.installation) this.led = new Set();
    for (const { twins } of chosenGroups(this.latest, this.intent))
      for (const { name } of twins) this.led.add(name);
    return this.latest;
  }
}
