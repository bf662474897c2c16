import { createHash } from 'node:crypto';
import { sleep } from '../common/time.js';
import type { SourceRow } from '../common/values.js';
import type { Selection } from '../source/types.js';
import { findParked } from '../state/survey.js';
import type { TwinPlan } from '../plan/types.js';
import { compareKeys, type Verdict } from './compare.js';
import type { Findings } from './findings.js';
import type { Patience } from './patience.js';
import { chunks, readingBoth, type Subject } from './subject.js';

const ABSENT = 'absent';
const PAUSE_MS = 40;
/** Rounds of waiting for the daemon. Scans cannot show that a row changed and changed back, so they get more. */
export const ROUNDS = { followed: 2, scanned: 4 };
/** With at most this many suspects, each round compares them three times instead of once. */
const FEW = 2000;

/** Adds the columns that the feed watches, so that a row that changed and changed back still shows as changed. */
function withVersion({ selection, feed }: TwinPlan): Selection {
  const read = [...selection.key, ...selection.others].map(({ name }) => name);
  const watched = [feed.watches?.column ?? [], feed.watches?.time ?? []].flat();
  return {
    ...selection,
    others: [...selection.others, ...watched.filter(({ name }) => !read.includes(name))],
  };
}

function stateOf(row: SourceRow | undefined): string {
  if (!row) return ABSENT;
  const hash = createHash('sha256');
  for (const value of row) {
    if (Buffer.isBuffer(value)) hash.update(`${value.length}:`).update(value);
    else hash.update(`${JSON.stringify(value)},`);
  }
  return hash.digest('base64').slice(0, 16);
}

/** Keeps only what a report needs, since rows may be large. */
function slim(twin: TwinPlan, verdict: Verdict): Verdict {
  const mismatches = verdict.mismatches.map((one) => ({
    ...one,
    cells: one.cells.slice(0, one.output.layout.key.length),
    share: one.share && { cells: [], matches: [] },
  }));
  return { ...verdict, row: verdict.row?.slice(0, twin.selection.key.length), mismatches };
}

interface Suspect {
  readonly state: string;
  readonly verdict: Verdict;
}

/** Reports those of the keys at which the target stays wrong while the source stays the same. */
export async function confirm(
  subject: Subject,
  keys: readonly string[],
  patience: Patience,
  findings: Findings,
): Promise<void> {
  const { twin, signal } = subject;
  let suspects = await look(subject, keys, findings, undefined);
  const needsScan = (): boolean =>
    twin.feed.kind === 'scan' ||
    twin.feed.needsScans === true ||
    (!twin.feed.seesDeletes && [...suspects.values()].some(({ state }) => state === ABSENT));
  for (
    let round = 0;
    suspects.size > 0 && round < (needsScan() ? ROUNDS.scanned : ROUNDS.followed);
    round++
  ) {
    const hasWaited = await patience.waitForDaemon(needsScan());
    for (let looks = suspects.size > FEW ? 1 : 3; looks > 0 && suspects.size > 0; looks--) {
      await sleep(PAUSE_MS, signal);
      suspects = await look(subject, [...suspects.keys()], findings, suspects);
    }
    if (!hasWaited) break;
  }
  if (suspects.size === 0) return;
  const changed = await patience.changedAmong(suspects);
  findings.changing += changed.size;
  for (const [key, { verdict }] of suspects) if (!changed.has(key)) findings.addVerdict(verdict);
}

/** Returns the keys that still differ, except those that are parked or have changed in the source since `before`. */
async function look(
  subject: Subject,
  keys: readonly string[],
  findings: Findings,
  before: ReadonlyMap<string, Suspect> | undefined,
): Promise<Map<string, Suspect>> {
  const { twin, pipeline } = subject;
  const suspects = new Map<string, Suspect>();
  for (const some of chunks(keys, pipeline.tuning.batchRows)) {
    await readingBoth(subject, async (tx, session) => {
      for await (const all of compareKeys(tx, subject, session, some, withVersion(twin))) {
        const verdicts = all.filter((verdict) => isSuspect(subject, verdict));
        const parked = await findParked(
          tx,
          twin.id,
          verdicts.map(({ key }) => key),
        );
        for (const verdict of verdicts) {
          const [state, problem] = [stateOf(verdict.row), parked.get(verdict.key)];
          if (problem) findings.addParked(verdict, problem.message);
          else if (before && before.get(verdict.key)?.state !== state) findings.changing++;
          else suspects.set(verdict.key, { state, verdict: slim(twin, verdict) });
        }
      }
    });
  }
  return suspects;
}

/** Whether a verdict may be real damage. Key map errors are ignored for outputs that have no valid key map yet. */
export function isSuspect({ recorded }: Subject, { refusal, mismatches }: Verdict): boolean {
  return (
    refusal !== undefined ||
    mismatches.some(({ kind, output }) => kind !== 'misrecorded' || recorded.includes(output))
  );
}
