import { afterAll, describe, it } from 'vitest';
import { withCleanup } from '../support/cleanup.js';
import { sourceSupports } from '../support/databases.js';
import { FEEDS } from '../sync/harness.js';
import { dice } from './dice.js';
import { play } from './play.js';
import { KINDS } from './world.js';

const ALL_FEEDS = [...FEEDS, ...(sourceSupports.minActiveRowversion ? ['rowversion'] : []), 'cursor'];

function namesIn(variable, known) {
  const names = process.env[variable]?.split(',').filter(Boolean);
  const unknown = names?.find((name) => !known.includes(name));
  if (unknown) throw new Error(`${variable} has ${unknown}, which is none of ${known.join(', ')}.`);
  return names;
}

const FIRST = Number(process.env.HISTORY_SEED ?? 1);
const SEEDS = Array.from({ length: Number(process.env.HISTORY_SEEDS ?? 1) }, (_, at) => FIRST + at);
const WITHOUT = namesIn('HISTORY_WITHOUT', KINDS) ?? [];
const ALLOWS_REASONS = process.env.HISTORY_ALLOW_REASONS === '1';

const tell = ({ twin, code, message, sourceKey }) =>
  [code, twin, sourceKey && `row ${sourceKey.join('/')}`, message].filter(Boolean).join(' | ');

let played = 0;
const saidWhyNot = [];

afterAll(() => {
  if (played <= ALL_FEEDS.length && saidWhyNot.length === 0) return;
  console.log(
    [`Of ${played} histories, ${saidWhyNot.length} ended in a run that said why not.`, ...saidWhyNot].join(
      '\n',
    ),
  );
});

// Side by side, since one history spends much of its time waiting for a server.
describe.concurrent(
  "random histories keep the target right and the application's data on its records",
  () => {
    for (const feed of namesIn('HISTORY_FEED', ALL_FEEDS) ?? ALL_FEEDS) {
      for (const seed of SEEDS) {
        it(`with ${feed}, seed ${seed}`, { timeout: 300_000 }, async ({ expect }) => {
          const { faults, reasons, story } = await withCleanup(() =>
            play(dice(`${feed}/${seed}`, WITHOUT), feed),
          );
          played++;
          if (reasons.length > 0) saidWhyNot.push(`${feed}, seed ${seed}: ${tell(reasons[0])}`);

          // The data is always valid, so a reason is a fault too, if an honest one.
          const found = [
            ...faults,
            ...(ALLOWS_REASONS ? [] : reasons.map((one) => `said why not: ${tell(one)}`)),
          ];
          const without = WITHOUT.length > 0 ? ` HISTORY_WITHOUT=${WITHOUT.join()}` : '';
          const replay = `HISTORY_FEED=${feed} HISTORY_SEED=${seed}${without} npx vitest run test/histories`;
          expect(found.length, [...found, `Replay: ${replay}`, story, 'Faults'].join('\n')).toBe(0);
        });
      }
    }
  },
);
