import { AsyncLocalStorage } from 'node:async_hooks';
import type { Place } from './call-site.js';
import type { TwinDefinition } from './definitions.js';

// Tracks twins that a mapping file defines but does not export, which would otherwise silently go unsynced.

export type MadeTwins = Map<TwinDefinition, Place>;

const made = new AsyncLocalStorage<MadeTwins>();

export function noteTwin(definition: TwinDefinition, place: Place | undefined): void {
  if (place) made.getStore()?.set(definition, place);
}

export async function notingTwins<Result>(twins: MadeTwins, load: () => Promise<Result>): Promise<Result> {
  return made.run(twins, load);
}

/** Lists the twins that were defined, but are neither registered nor extended by another. */
export function forgottenTwins(
  twins: MadeTwins,
  registered: readonly string[],
): (Place & { name: string })[] {
  const used = new Set([...registered, ...[...twins.keys()].flatMap(({ base }) => base?.name ?? [])]);
  return [...twins].flatMap(([{ name }, place]) => (used.has(name) ? [] : { ...place, name }));
}
