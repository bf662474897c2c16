import { expect, it } from 'vitest';
import { chooseFeed } from '../../src/source/feeds/choose.js';

// What a server with restricted logins, masks or replicas would report, which the default test server cannot.

const column = (name, type) => ({ name, type, computed: false });
const [id, pin, rv] = [column('id', 'int'), column('pin', 'int'), column('rv', 'rowversion')];
const relation = {
  kind: 'table',
  label: 'dbo.card',
  table: { schema: 'dbo', name: 'card' },
  objectId: 7,
  columns: [id, pin, rv],
  keys: [{ primary: true, columns: ['id'] }],
  indexed: ['id', 'rv'],
};
const everything = {
  database: 'books',
  user: 'reader',
  writable: true,
  snapshot: true,
  hasLowestOpenRowversion: true,
  canTrack: true,
  tracking: {
    tables: new Map([['[dbo].[card]', { object_id: 7, min_version: '0' }]]),
    retentionSeconds: null,
  },
  untrackable: new Set(),
  cdcIsOn: true,
  capture: { instances: new Map([['[dbo].[card]', [{ changeTableId: 8 }]]]) },
  captured: { holds: () => true, vouchesFor: () => true, isOrdered: () => true, recodes: () => false },
  readableChangeTables: new Set([8]),
  seesLogScans: true,
  unreadable: [],
  concealed: [],
  filtered: new Set(),
};
const choose = (survey, others = [pin]) =>
  chooseFeed({ ...everything, ...survey }, { selection: { relation, key: [id], others }, choice: 'auto' });

it('takes only a feed that the login may read, and gives the grant for a better one', () => {
  expect(choose({}).kind).toBe('changeTracking');
  expect(choose({ untrackable: new Set([7]) }).kind).toBe('cdc');
  expect(choose({ untrackable: new Set([7]), readableChangeTables: new Set() })).toMatchObject({
    kind: 'rowversion',
    upgrade: ['GRANT VIEW CHANGE TRACKING ON [dbo].[card] TO [reader];'],
  });
});

it('takes neither Change Tracking nor a rowversion from a replica', () => {
  expect(choose({ writable: false, cdcIsOn: false }).kind).toBe('scan');
});

it('warns where the capture job cannot be seen', () => {
  expect(choose({ canTrack: false, seesLogScans: false }).upgrade).toEqual([
    'GRANT VIEW DATABASE STATE TO [reader];',
  ]);
});

it('warns of masks and row-level security', () => {
  const { warnings } = choose({
    concealed: [{ object_id: 7, name: 'pin', encryption_type: null }],
    filtered: new Set([7]),
  });
  expect(warnings.map(({ message }) => message)).toEqual([
    expect.stringContaining('masks pin'),
    expect.stringContaining('row-level security'),
  ]);
});

it.each([
  [{ concealed: [{ object_id: 7, name: 'pin', encryption_type: 1 }] }, 'FEED_UNAVAILABLE'],
  [{ unreadable: [{ object_id: 7, name: 'pin' }] }, 'SOURCE_DENIED'],
])('refuses %j only where that column is read', (survey, code) => {
  expect(choose(survey)).toMatchObject({ code, message: expect.stringContaining('pin') });
  expect(choose(survey, []).kind).toBe('changeTracking');
});
