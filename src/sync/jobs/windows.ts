import { required } from '../../common/required.js';
import type { Follower, LostPosition, SourceSession, WindowOptions, WindowPart } from '../../source/types.js';
import type { Member } from '../lifecycle/due.js';

export interface Reading extends Member {
  readonly session: SourceSession;
  readonly part: WindowPart | LostPosition;
}

export function followerOf({ twin, state }: Member): Follower {
  return { feed: twin.feed, position: required(state.position, 'a position') };
}

/** Opens one window on each of the members' sources, and confirms them all after `work`. */
export async function withWindows<Result>(
  members: readonly Member[],
  work: (readings: readonly Reading[]) => Promise<Result>,
  options: WindowOptions,
): Promise<Result> {
  // Always in one order, so that two jobs cannot each hold the connection that the other waits for.
  const sources = [...new Set(members.map(({ twin }) => twin.source))].sort((a, b) =>
    a.label.localeCompare(b.label),
  );
  const readings = new Map<Member, Reading>();
  const open = async (at: number): Promise<Result> => {
    const source = sources[at];
    if (!source) return work(members.map((member) => required(readings.get(member), 'a reading')));
    const own = members.filter(({ twin }) => twin.source === source);
    return source.withWindow(
      own.map(followerOf),
      async (window) => {
        own.forEach((member, index) => {
          readings.set(member, {
            ...member,
            session: window.session,
            part: required(window.parts[index], 'a part'),
          });
        });
        const result = await open(at + 1);
        await window.confirm();
        return result;
      },
      options,
    );
  };
  return open(0);
}
