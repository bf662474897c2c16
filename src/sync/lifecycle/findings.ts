import { asTwinsyncError, reactionTo, TwinsyncError } from '../../common/errors.js';
import { describeFinding } from '../../plan/findings.js';
import type { Pipeline } from '../../plan/pipeline.js';
import type { Finding, Group } from '../../plan/types.js';
import { isEdited } from './decide.js';
import type { Survey } from './survey.js';

/** One error for several findings, which are then listed with their own remedies. */
export function errorFor(findings: readonly Finding[]): TwinsyncError {
  const [first, ...more] = [
    ...new Map(findings.map((finding) => [describeFinding(finding), finding])).values(),
  ];
  if (!first) throw new Error('There is no finding to report.');
  if (more.length === 0)
    return new TwinsyncError(first.error.code, describeFinding(first), first.error.remedy, {
      cause: first.error,
    });
  const lines = [first, ...more].map((finding) => `- ${describeFinding(finding)} ${finding.error.remedy}`);
  return new TwinsyncError(
    first.error.code,
    `${lines.length} problems:\n${lines.join('\n')}`,
    'Correct them, and run again.',
  );
}

/** For each twin that cannot run, the error that says why. */
export function errorsByTwin({ findings }: Group): Map<string, TwinsyncError> {
  const twins = new Set(findings.map(({ twin }) => twin));
  return new Map(
    [...twins].map((twin) => [twin, errorFor(findings.filter((finding) => finding.twin === twin))]),
  );
}

/** Finds declared source keys that repeat, in twins that have never been synced. This takes a query on the rows. */
export async function findRepeatedKeys({ registry }: Survey, groups: readonly Group[]): Promise<Finding[]> {
  const findings: Finding[] = [];
  const synced = new Set(registry.twins.flatMap(({ name, syncedWith }) => (syncedWith ? [name] : [])));
  for (const twin of groups.flatMap((group) => group.twins)) {
    if (!twin.keyIsDeclared || synced.has(twin.name)) continue;
    await twin.source
      .assertKeyIsUnique(twin.selection)
      .catch((error: unknown) => findings.push({ twin: twin.name, error: asTwinsyncError(error) }));
  }
  return findings;
}

/** The twins that are new, or whose mappings are not those that they were synced with. */
export function editedTwins({ specs }: Pipeline, { registry }: Survey): Set<string> {
  const synced = new Map(registry.twins.map(({ name, syncedWith }) => [name, syncedWith]));
  const edited = specs.filter(({ name, fingerprint, formerFingerprint }) => {
    const was = synced.get(name);
    return !was || isEdited(was, fingerprint, formerFingerprint);
  });
  return new Set(edited.map(({ name }) => name));
}

/** Throws the problems of new or edited twins. A problem of an unchanged twin stops only that twin. */
export async function assertCanStart(
  pipeline: Pipeline,
  plan: Survey,
  groups: readonly Group[],
): Promise<void> {
  const edited = editedTwins(pipeline, plan);
  const fatal = [
    ...groups
      .flatMap((group) => group.findings)
      .filter(
        ({ twin, error }) => edited.has(twin) && reactionTo(error) !== 'retry' && error.code !== 'HELD_UP',
      ),
    ...(await findRepeatedKeys(plan, groups)),
  ];
  if (fatal.length > 0) throw errorFor(fatal);
}
