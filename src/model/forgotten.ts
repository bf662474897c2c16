import { AsyncLocalStorage } from 'node:async_hooks';
import type { Place } from './call-site.js';
import type { TwinDefinition } from './definitions.js';

// Twins that a mapping file defines and forgets to export. They would otherwise not be synced, without a word.

export type MadeTwins = Map<TwinDefinition, Place>;

const made = new AsyncLocalStorage<MadeTwins>();

export function noteTwin(definition: TwinDefinition, place: Place | undefined): void {
  if (place) made.getStore()?.set(definition, place);
}

export async function notingTwins<Result>(twins: MadeTwins, load: () => Promise<Result>): Promise<Result> {
  return made.run(twins, load);
}

/** Those that are neither registered nor extended by another. */
export function forgottenTwins(
  twins: MadeTwins,
  registered: readonly string[],
): (Place & { name: string })[] {
  const used = new Set([...registered, ...[...twins.keys()].flatMap(({ base }) => base?.name ?? [])]);
  return [...twins].flatMap(([{ name }, place]) => (used.has(name) ? [] : { ...place, name }));
}
