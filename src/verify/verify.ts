import { asTwinsyncError, type Problem } from '../common/errors.js';
import { countParked } from '../state/survey.js';
import { isKeyless } from '../plan/source-side.js';
import type { Group, OutputPlan, TwinPlan } from '../plan/types.js';
import { confirm, isSuspect } from './confirm.js';
import { Findings } from './findings.js';
import { TextSet } from './hashes.js';
import { verifyKeyless } from './keyless.js';
import { passOver, unsettledKeysOf } from './pass.js';
import { Patience } from './patience.js';
import { compareCompanions, findPlanted } from './extra-rows.js';
import { chunks, inParallel, type Inspection, type Subject, subjectOf } from './subject.js';

/** Suspects are collected until there are this many, so that one wait for the daemon serves them all. */
const MOST_SUSPECTS = 20_000;

export interface Verified {
  readonly group: Group;
  readonly findings: Findings;
  /** Why it could not be completed, or repaired. */
  problem?: Problem;
}

/** The named twins and those that share a table with them. All are needed to tell that no twin wrote a row. */
export function withCoOwners(group: Group, isNamed: (twin: string) => boolean): TwinPlan[] {
  const chosen = new Set(group.twins.filter(({ name }) => isNamed(name)));
  for (const { outputs } of chosen) {
    const coOwners = outputs.flatMap((output) => output.coOwners);
    for (const twin of group.twins)
      if (twin.outputs.some((output) => coOwners.includes(output))) chosen.add(twin);
  }
  return group.twins.filter((twin) => chosen.has(twin));
}

/** Compares some twins of a group with their sources. A twin that fails does not stop the others. */
export async function verifyTwins(
  inspection: Inspection,
  group: Group,
  twins: readonly TwinPlan[],
): Promise<Verified[]> {
  const results = twins.map((twin): Verified => ({ group, findings: new Findings(twin) }));
  const subjects = new Map<Verified, Subject>();
  /** Target rows that have a source row's key, although the key map lacks them. */
  const wanted = new TextSet();
  const each = (work: (result: Verified) => Promise<void>): Promise<void> =>
    inParallel(results, inspection.pipeline.tuning.concurrency, async (result) => {
      if (result.problem) return;
      await work(result).catch((error: unknown) => {
        inspection.signal?.throwIfAborted();
        result.problem = asTwinsyncError(error).toJSON();
      });
    });

  await each(async (result) => {
    const subject = await subjectOf(inspection, result.findings.twin);
    await verifyRows(subject, result.findings, wanted);
    subjects.set(result, subject);
  });
  const compared = new Set([...subjects.values()].flatMap(({ recorded }) => recorded));
  const speaksForTable = (output: OutputPlan): boolean =>
    output.layout.ownsRows &&
    output.coOwners[0] === output &&
    output.coOwners.every((coOwner) => compared.has(coOwner));
  await each(async (result) => {
    const [subject, { findings }] = [subjects.get(result), result];
    if (!subject) return;
    for (const output of isKeyless(findings.twin.spec) ? [] : subject.recorded) {
      if (speaksForTable(output))
        await findPlanted(
          subject,
          output,
          (normalisedKey) => wanted.has(`${output.label} ${normalisedKey}`),
          findings,
        );
      await compareCompanions(subject, output, findings);
    }
    findings.counts.parked = await countParked(inspection.pipeline.target, findings.twin.id);
  });
  return results;
}

async function verifyRows(subject: Subject, findings: Findings, wanted: TextSet): Promise<void> {
  const patience = new Patience(subject);
  await patience.begin();
  if (isKeyless(subject.twin.spec)) return verifyKeyless(subject, patience, findings);

  const suspects = new Set<string>();
  const confirmed = new TextSet();
  const confirmFrom = async (least: number): Promise<void> => {
    if (suspects.size < least) return;
    const keys = [...suspects].filter((key) => confirmed.add(key));
    suspects.clear();
    for (const some of chunks(keys, 2 * MOST_SUSPECTS)) await confirm(subject, some, patience, findings);
  };
  const suspect = (keys: readonly string[]): Promise<void> => {
    for (const key of keys) suspects.add(key);
    return confirmFrom(MOST_SUSPECTS);
  };
  await passOver(subject, {
    onBatch(_, verdicts, rowsRead) {
      findings.read += rowsRead;
      for (const verdict of verdicts.filter((one) => isSuspect(subject, one))) {
        suspects.add(verdict.key);
        for (const { output, normalisedKey, isNew, kind } of verdict.mismatches)
          if (isNew && kind !== 'missing') wanted.add(`${output.label} ${normalisedKey ?? ''}`);
      }
    },
    afterRange: () => confirmFrom(MOST_SUSPECTS),
    onAbsent: suspect,
  });
  await suspect(await unsettledKeysOf(subject));
  await confirmFrom(1);
}
