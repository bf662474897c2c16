import { expect, it } from 'vitest';
import { historyIsBroken } from '../../src/source/index.js';

it.each([
  [{ fork: 'a', objectId: 1 }, false],
  [{ fork: 'b', objectId: 1 }, true],
  [{ fork: 'a', objectId: 2 }, true],
  [{ fork: null, objectId: 2 }, true],
  [{ fork: null, objectId: null }, false],
  [{}, false],
])('takes the marks %o for a break: %s', (marks, broken) => {
  const [one, other] = [
    { feed: 'cdc', fork: 'a', objectId: 1 },
    { feed: 'scan', ...marks },
  ];
  expect([historyIsBroken(one, other), historyIsBroken(other, one)]).toEqual([broken, broken]);
});
