import type { PlanInputs } from '../plan/index.js';
import type { Pipeline } from '../plan/pipeline.js';
import type { Plan } from '../plan/types.js';
import type { Source } from '../source/types.js';
import { install } from '../sync/lifecycle/install.js';
import { chosenGroups, type Intent, planInputs } from '../sync/lifecycle/survey.js';

export interface DatedPlan extends Plan {
  /** When the sources' catalogs began to be read. */
  readonly madeAt: number;
}

/** The sources' catalogs as they were read, and their checksums (`signs`) from just before. */
interface Reading {
  readonly inputs: PlanInputs;
  readonly madeAt: number;
  readonly signs?: ReadonlyMap<Source, string | undefined>;
}

/**
 * The catalog is read again after this long even if its checksum is the same. The checksum misses some changes, such as
 * a new member of a role, or a change to a table behind a view in another database.
 */
const TRUST_SIGNS_MS = 3_600_000;

/** A pipeline at work in this process, with its latest plan. */
export class Lane {
  private latest: DatedPlan | undefined;
  private reading: Reading | undefined;
  private plannedAt = 0;
  private planning: Promise<DatedPlan> | undefined;
  /** The twins whose mappings this process has made current. It does so only once, so a later start wins. */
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

  /** Plans again if the last plan is older than `ageMs`. The sources' catalogs are read only if they have changed. */
  async refresh(ageMs: number): Promise<void> {
    if (!this.reading || Date.now() < this.plannedAt + ageMs) return;
    await (this.planning ??= this.makePlan(this.reading).finally(() => (this.planning = undefined)));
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

  private async readSources(former: Reading | undefined): Promise<Reading> {
    const madeAt = Date.now();
    const twins = [...(this.reading?.inputs.sourced.values() ?? [])];
    const sources = new Set(twins.flatMap((one) => (Array.isArray(one) ? [] : one.source)));
    const signs = new Map<Source, string | undefined>();
    // Only a refresh asks for checksums, so `sync once` never pays for that query.
    for (const source of former ? sources : [])
      signs.set(source, await source.catalogSign().catch(() => undefined));
    const isSame =
      twins.every((one) => !Array.isArray(one)) &&
      [...signs].every(([source, sign]) => sign !== undefined && sign === former?.signs?.get(source));
    if (former && isSame && madeAt < former.madeAt + TRUST_SIGNS_MS) return former;
    return { inputs: await planInputs(this.pipeline), madeAt, signs };
  }

  private async makePlan(former?: Reading): Promise<DatedPlan> {
    const reading = await this.readSources(former);
    const { inputs, madeAt } = reading;
    const before = this.latest;
    // Once the schema twinsync has been dropped, everything starts anew.
    const takesOver = (twin: string, installation: string): boolean =>
      this.leads && (installation !== before?.installation || !this.led.has(twin));
    const { groups, ids, installation } = await install(this.pipeline, {
      inputs,
      intent: this.intent,
      takesOver,
      isFirst: this.leads && !before,
    });
    this.latest = { groups, ids, installation, madeAt };
    [this.reading, this.plannedAt] = [reading, Date.now()];
    if (installation !== before?.installation) this.led = new Set();
    for (const { twins } of chosenGroups(this.latest, this.intent))
      for (const { name } of twins) this.led.add(name);
    return this.latest;
  }
}
