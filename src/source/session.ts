import type { Connection } from './connection.js';
import { keysCondition } from './key-conditions.js';
import { keyIdentifier } from './keys.js';
import { decoded, streamSelection } from './row-codec.js';
import { chunksOf, Parameters } from './sql.js';
import type { KeyText, SourceSession } from './types.js';
import { assertUnchanged } from './unchanged.js';

/** Far below the limit of 2,100, because the time to compile a statement grows faster than its list. */
const PARAMETERS_PER_LOOKUP = 512;

export function sessionOn(connection: Connection): SourceSession {
  return {
    consistent: connection.inSnapshot,
    secondsSpentOn: (selection) => connection.seconds.get(selection) ?? 0,
    async *readKeys(selection, keys) {
      const identify = keyIdentifier(selection);
      const distinct = [...new Map(keys.map((key) => [identify(key), key])).values()];
      const most = Math.max(1, Math.floor(PARAMETERS_PER_LOOKUP / selection.key.length));
      for (const chunk of chunksOf(distinct, most)) {
        const parameters = new Parameters();
        const condition = keysCondition(selection.key, padded(chunk, most), parameters);
        yield* decoded(streamSelection(connection, selection, [condition], parameters));
      }
    },
    assertUnchanged: (selections) => assertUnchanged(connection, selections),
  };
}

/** Repeats a key up to a power of two, so that the server keeps a few plans and not one for every count. */
function padded(keys: readonly KeyText[], most: number): KeyText[] {
  const length = Math.min(most, 2 ** Math.ceil(Math.log2(keys.length)));
  return Array.from({ length }, (_, index) => keys[index] ?? keys[0] ?? []);
}
