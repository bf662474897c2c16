import { describe, expect, it } from 'vitest';
import type { SyncedWith } from '../../src/state/synced-with.js';
import { type Circumstances, decide, isFirstCopy } from '../../src/sync/lifecycle/decide.js';

const [ITEM, MAKER] = ['public.item', 'public.maker'];
const column = (number, type, size = null, scale = null) => ({ number, type, size, scale });

/** A twin `Item`, keyed by its code, with a reference to a maker. */
const BEFORE: SyncedWith = {
  fingerprint: 'mapping 1',
  source: { database: 'erp', guid: 'guid 1', server: 'SQL1', address: 'erp.example:1433' },
  relation: 'dbo.ITEM',
  sourceKey: ['ID'],
  columns: {
    ID: { type: 'int', id: 1 },
    CODE: { type: 'varchar(10)', id: 2 },
    PRICE: { type: 'decimal(9,2)', id: 3 },
    UNIT: { type: 'char(3)', id: 4 },
    UNREAD: { type: 'int', id: 5 },
  },
  reads: ['CODE', 'ID', 'PRICE', 'UNIT'],
  bySourceKey: [],
  outputs: {
    '': { table: ITEM, key: ['code'], looseness: ['case'], keyFingerprint: 'key 1', keyParents: [] },
  },
  tables: {
    [ITEM]: {
      oid: 100,
      files: { 100: 100 },
      columns: { code: column(2, 'varchar', 10), price: column(3, 'numeric', 9, 2) },
    },
    [MAKER]: { oid: 200, files: { 200: 200 }, columns: { id: column(1, 'int4') } },
  },
};

/** Changes the description of the present, or the circumstances, in place. */
type Change = (is, circumstances) => unknown;

function edited(description: SyncedWith, change: Change, circumstances = {}) {
  const copy = structuredClone(description);
  change(copy, circumstances);
  return copy;
}

function decisionAfter(changes: Change | Change[], was: SyncedWith | null = BEFORE) {
  const given = {};
  const is = [changes].flat().reduce((now, change) => edited(now, change, given), was ?? BEFORE);
  const circumstances: Circumstances = {
    twin: 'Item',
    formerFingerprint: () => 'mapping 1 in format 1',
    shapeOf: (table) => ({ columns: Object.keys(is.tables[table].columns), parents: [] }),
    ...given,
  };
  return decide(was, is, circumstances);
}

const told =
  (facts: Partial<Circumstances>): Change =>
  (_, circumstances) =>
    Object.assign(circumstances, facts);
const retype = (name, type) => (is) => (is.columns[name].type = type);
const remake = (table, oid) => (is) => Object.assign(is.tables[table], { oid, files: { [oid]: oid } });
const truncate = (table) => (is) => (is.tables[table].files[is.tables[table].oid] = 999);
const editMapping = (is) => (is.fingerprint = 'mapping 2');
const editKey = (is) => (is.outputs[''].keyFingerprint = 'key 2');
const otherDatabase = (is) => (is.source.guid = 'guid 2');
const restored = told({ lost: { lost: 'the source was restored', broken: true } });

function replaceMaker(is) {
  is.tables['public.brand'] = { ...is.tables[MAKER], oid: 300, files: { 300: 300 } };
  delete is.tables[MAKER];
}

function replaceKeyColumn(is) {
  is.tables[ITEM].columns = { sku: column(7, 'text') };
  is.outputs[''].key = ['sku'];
}

function widenKey(is) {
  is.tables[ITEM].columns.company = column(7, 'int4');
  Object.assign(is.outputs[''], { key: ['company', 'code'], looseness: ['exact', 'case'] });
}

const TABLE: Record<string, Record<string, Change | Change[]>> = {
  continue: {
    'nothing has changed': [],
    'a source text is widened': retype('CODE', 'varchar(80)'),
    'a source decimal gains digits before the point': retype('PRICE', 'decimal(18,2)'),
    'the source key goes from int to bigint': retype('ID', 'bigint'),
    'the source gains a column': (is) => (is.columns.FRESH = { type: 'int', id: 6 }),
    'a source column that is not read is dropped': (is) => delete is.columns.UNREAD,
    'a source column that is not read is retyped': retype('UNREAD', 'xml'),
    'the source fails over to another server': (is) => (is.source.server = 'SQL2'),
    'the source is reached by another address': (is) => (is.source.address = 'alias.example:1433'),
    'the source database is named in capitals': (is) => (is.source.database = 'ERP'),
    'a new source would be accepted, and it is the old one': told({ acceptsNewSource: true }),
    'a target column is widened': (is) => (is.tables[ITEM].columns.code.size = 80),
    'the target gains a partition': (is) => (is.tables[ITEM].files[101] = 101),
  },
  readAgain: {
    'the mapping is edited': editMapping,
    'a resync is asked for': told({ resync: true }),
    'the feed has been cleaned up past its position': told({ lost: { lost: 'retention has passed' } }),
    'the target is truncated': truncate(ITEM),
    'the target is emptied': told({ emptied: ITEM }),
    'the target is made again': remake(ITEM, 101),
    'the target is dropped': remake(ITEM, 0),
    'a mapped target column is dropped and added': (is) => (is.tables[ITEM].columns.price.number = 9),
    'a target column loses digits': (is) => (is.tables[ITEM].columns.price.scale = 0),
    'a mapped source column is dropped and added': (is) => (is.columns.PRICE.id = 9),
    'a source decimal is rounded': retype('PRICE', 'decimal(9,0)'),
    'a padded source column gets more padding': retype('UNIT', 'char(8)'),
    "the parent's table is truncated": truncate(MAKER),
    "the parent's table is made again": remake(MAKER, 201),
    'the parent gets another table': replaceMaker,
    "a reference comes to follow the source's foreign key": (is) => (is.bySourceKey = ['.makerId']),
    'the key columns are gone, and a resync is asked for': [replaceKeyColumn, told({ resync: true })],
  },
  matchAgain: {
    'the source is restored': restored,
    'a new source is accepted': [otherDatabase, told({ acceptsNewSource: true })],
    'the twin reads another table': [editMapping, (is) => (is.relation = 'dbo.ITEM_2')],
    'the twin declares another source key': [editMapping, (is) => (is.sourceKey = ['CODE'])],
    'the source gets another primary key': (is) => (is.sourceKey = ['ID', 'CODE']),
    'the source key becomes text': retype('ID', 'varchar(10)'),
    'the source is restored and the mapping edited': [restored, editMapping],
    'the source is restored and the key edited': [restored, editMapping, editKey],
    'the source is restored and the target truncated': [restored, truncate(ITEM)],
    'the source is restored and a resync asked for': [restored, told({ resync: true })],
  },
  rekey: {
    'the key gains a column': [editMapping, editKey, widenKey],
    'a field of the key gains a transform': [editMapping, editKey],
    'the source comes to tell letter case apart': (is) => (is.outputs[''].looseness = ['spaces']),
  },
  stop: {
    'the source is another database': otherDatabase,
    'the source database has another name': (is) => (is.source.database = 'erp_test'),
    'the source is another database, and a resync is asked for': [otherDatabase, told({ resync: true })],
    'the key columns are gone': [editMapping, replaceKeyColumn],
  },
};

describe.each(Object.keys(TABLE))('the decision is %s', (action) => {
  it.each(Object.entries(TABLE[action]))('when %s', (_, changes) => {
    expect(decisionAfter(changes).action).toBe(action);
  });
});

describe('a decision to stop', () => {
  it('names the flag that accepts a new source', () => {
    expect(decisionAfter(otherDatabase)).toMatchObject({
      error: { code: 'SOURCE_REPLACED', remedy: expect.stringContaining('--accept-new-source') },
    });
  });

  it('names the table whose key columns are gone, and the command that goes on', () => {
    expect(decisionAfter(replaceKeyColumn)).toMatchObject({
      error: {
        code: 'TARGET_MISMATCH',
        message: expect.stringContaining(ITEM),
        remedy: expect.stringContaining('resync Item'),
      },
    });
  });

  it("names the parent's former table while a foreign key still points at it", () => {
    const stale = told({ shapeOf: () => ({ columns: ['code', 'price'], parents: [MAKER] }) });
    expect(decisionAfter([replaceMaker, stale])).toMatchObject({
      error: { code: 'TARGET_MISMATCH', message: expect.stringContaining(MAKER) },
    });
  });
});

describe('a decision to start over', () => {
  it('is a first copy only for a new twin or another table', () => {
    const moveTable = (is) => {
      is.tables = { 'public.article': { ...is.tables[ITEM], oid: 300, files: { 300: 300 } } };
      is.outputs[''].table = 'public.article';
    };
    const decisions = {
      newTwin: decisionAfter([], null),
      otherTable: decisionAfter([editMapping, moveTable]),
      edited: decisionAfter(editMapping),
      truncated: decisionAfter(truncate(ITEM)),
      restored: decisionAfter(restored),
      resync: decisionAfter(told({ resync: true })),
    };
    const firstCopies = Object.keys(decisions).filter((name) => isFirstCopy(decisions[name], 'Item', 'Item'));
    expect(firstCopies).toEqual(['newTwin', 'otherTable']);
  });

  it('gives the former key, by which the same rows are found', () => {
    expect(decisionAfter([editMapping, editKey, widenKey])).toMatchObject({
      outputs: { '': { is: 'rekeyed', formerKey: ['code'] } },
    });
  });

  it("re-keys rows whose key holds a parent's id when that parent is made again", () => {
    const keyedByMaker = edited(BEFORE, (is) => (is.outputs[''].keyParents = [MAKER]));
    expect(decisionAfter(remake(MAKER, 201), keyedByMaker).action).toBe('rekey');
  });

  it('is expected where the user asked for it, and otherwise says what happened', () => {
    expect(decisionAfter(editMapping)).toMatchObject({ isExpected: true });
    expect(decisionAfter(told({ resync: true }))).toMatchObject({ isExpected: true });
    expect(decisionAfter(truncate(MAKER))).toMatchObject({
      isExpected: false,
      reason: expect.stringContaining(`${MAKER} was truncated`),
    });
    expect(decisionAfter(restored)).toMatchObject({ isExpected: false, reason: 'the source was restored' });
  });
});
