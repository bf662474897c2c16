import type { TwinState } from '../state/twins.js';
import { isOutdated, isStopped } from '../sync/lifecycle/due.js';
import { chosenGroups } from '../sync/lifecycle/survey.js';
import { haveChanged } from '../target/versions.js';
import type { DatedPlan, Lane } from './lane.js';
import { STOP_MS } from './work.js';

/** How often the target's tables are checked for changes. Slow checks are spaced out by `SHARE_OF_TIME`. */
const LOOK_MS = 1000;
const SHARE_OF_TIME = 1 / 20;

/** Tells a scheduler when its plan is out of date. A job would notice that itself, but a quiet twin runs no jobs. */
export class PlanWatch {
  private nextLookAt = 0;
  private foreignMappings = '';
  private paused: readonly number[] = [];

  constructor(private readonly lane: Lane) {}

  async isOutOfDate(plan: DatedPlan, states: ReadonlyMap<number, TwinState>): Promise<boolean> {
    const groups = chosenGroups(plan, this.lane.intent);
    const twins = groups.flatMap((group) => group.twins);
    const members = twins.flatMap((twin) =>
      [states.get(twin.id) ?? []].flat().map((state) => ({ twin, state })),
    );
    const own = members.filter(({ twin, state }) => state.currentMapping === twin.currentMapping);
    if (own.some(isOutdated)) return true;

    const wasResumed = this.paused.some((id) => states.get(id)?.isPaused === false);
    this.paused = [...states.values()].flatMap(({ id, isPaused }) => (isPaused ? id : []));
    if (wasResumed) return true;

    // If the state names another mapping, either another process took over or the state was dropped and made again.
    // Planning again tells which, so that is done once for each such change.
    const foreign = twins.flatMap(({ id, currentMapping }) => {
      const stored = states.get(id)?.currentMapping;
      return stored === currentMapping ? [] : `${id} ${stored ?? ''}`;
    });
    const isNews = foreign.length > 0 && foreign.join() !== this.foreignMappings;
    this.foreignMappings = foreign.join();
    if (isNews) return true;

    const now = Date.now();
    const mayBeMended = ({ twin }: { twin: string }): boolean => {
      const state = states.get(plan.ids.get(twin) ?? 0);
      return !state || !isStopped(state);
    };
    if (plan.madeAt < now - STOP_MS && groups.some(({ findings }) => findings.some(mayBeMended))) return true;

    if (now < Math.max(this.nextLookAt, plan.madeAt + LOOK_MS)) return false;
    const hasChanged = await haveChanged(
      this.lane.pipeline.target,
      twins.flatMap(({ id, tables }) => (states.get(id)?.isPaused ? [] : tables)),
    );
    this.nextLookAt = now + Math.max(LOOK_MS, (Date.now() - now) / SHARE_OF_TIME);
    return hasChanged;
  }
}
