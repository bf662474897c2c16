import { required } from '../common/required.js';
import type { Position, Source } from '../source/types.js';
import { recordQuiet } from '../state/twins.js';
import type { Group } from '../plan/types.js';
import { followerOf } from '../sync/jobs/windows.js';
import type { Member } from '../sync/lifecycle/due.js';
import type { Queryable } from '../target/transaction.js';

/** Quiet positions are stored no more often than this, to keep an idle daemon from writing much. */
const QUIET_WRITE_MS = 1000;

const isWorthStoring = ({ state }: Member): boolean =>
  state.problem !== null || (state.syncedAt ?? 0) < Math.max(state.wantedAt ?? 0, state.now - QUIET_WRITE_MS);

/** Polls each source once, stores the new positions of quiet groups, and returns the groups that need a job. */
export async function pollGroups(
  db: Queryable,
  groups: ReadonlyMap<Group, readonly Member[]>,
): Promise<Group[]> {
  const members = [...groups.values()].flat();
  const sources = [...new Set(members.map(({ twin }) => twin.source))];
  const answers = sources.map((source) =>
    quietOn(
      source,
      members.filter(({ twin }) => twin.source === source),
    ),
  );
  const next = new Map((await Promise.all(answers)).flat());
  const isQuiet = (own: readonly Member[]): boolean => own.every((member) => next.has(member));
  const advances = [...groups.values()]
    .filter(isQuiet)
    .flat()
    .filter(isWorthStoring)
    .map((member) => ({
      id: member.state.id,
      from: followerOf(member).position,
      position: required(next.get(member), 'a next position'),
      syncedAt: member.state.now,
    }));
  if (advances.length > 0) await recordQuiet(db, advances);
  return [...groups].flatMap(([group, own]) => (isQuiet(own) ? [] : [group]));
}

async function quietOn(source: Source, members: readonly Member[]): Promise<[Member, Position][]> {
  // If the poll fails, no twin counts as quiet. Their jobs then meet the same failure, and retry it or report it.
  const results = await source.poll(members.map(followerOf)).catch(() => []);
  return members.flatMap((member, at): [Member, Position][] => {
    const result = results[at];
    return result?.quiet ? [[member, result.next]] : [];
  });
}
