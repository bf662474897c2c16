import type { Pipeline } from '../plan/pipeline.js';
import type { Group, Plan } from '../plan/types.js';
import { chosenGroups, type Intent, prepareToLead, replan } from '../sync/lifecycle/install.js';

export interface DatedPlan extends Plan {
  /** When the catalogs began to be read. */
  readonly madeAt: number;
}

/** A pipeline at work in this process, with its latest plan. */
export class Lane {
  private latest: DatedPlan | undefined;
  private planning: Promise<DatedPlan> | undefined;
  /** The twins whose mappings this process has put in force. It does so once: a later start has the last word. */
  private readonly led = new Set<string>();
  private readonly warned = new Set<string>();

  constructor(
    readonly pipeline: Pipeline,
    readonly intent: Intent,
    private readonly leads: boolean,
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
  warnOnce(twin: string, { message, remedy }: { message: string; remedy: string }): void {
    if (this.warned.has(twin + message)) return;
    this.warned.add(twin + message);
    this.pipeline.logger.warn({ twin, remedy }, message);
  }

  private async makePlan(): Promise<DatedPlan> {
    const madeAt = Date.now();
    const takesOver = ({ members }: Group): boolean =>
      this.leads && members.some((name) => !this.led.has(name));
    const { groups, ids } =
      this.leads && !this.latest
        ? await prepareToLead(this.pipeline, this.intent)
        : await replan(this.pipeline, this.intent, takesOver);
    this.latest = { groups, ids, madeAt };
    for (const { members, findings } of chosenGroups(this.latest, this.intent)) {
      if (findings.length === 0) members.forEach((name) => this.led.add(name));
    }
    return this.latest;
  }
}
