import { setTimeout as sleep } from 'node:timers/promises';
import { numbers } from '../support/numbers.js';

// A journal in the source, writers that keep it balanced, and the mapping that syncs it.

export const TABLES = ['dbo.[Acme$Entry]', 'dbo.[Acme$Line]'];
const FIRST_ENTRIES = 60;

export function journalSchema(feed) {
  const stamp =
    { rowversion: ', RV rowversion', cursor: ', TS datetime2 NOT NULL DEFAULT SYSDATETIME()' }[feed] ?? '';
  return `
    CREATE TABLE ${TABLES[0]} (NO int PRIMARY KEY, KIND char(1) NOT NULL, REV int NOT NULL${stamp});
    CREATE TABLE ${TABLES[1]} (ENTRY int NOT NULL, POS int NOT NULL, ACCT varchar(9) NOT NULL, AMT money NOT NULL,
      REV int NOT NULL${stamp}, PRIMARY KEY (ENTRY, POS));
    INSERT ${TABLES[0]} (NO, KIND, REV) SELECT n, 'S', 0 FROM ${numbers(FIRST_ENTRIES)};
    INSERT ${TABLES[1]} (ENTRY, POS, ACCT, AMT, REV) SELECT NO, 1, 'a0', 1, 0 FROM ${TABLES[0]};
    INSERT ${TABLES[1]} (ENTRY, POS, ACCT, AMT, REV) SELECT NO, 2, 'a1', -1, 0 FROM ${TABLES[0]};`;
}

export const EFFECTS = 'CREATE TABLE public.effect (change jsonb NOT NULL)';

/** A family with variants, a lookup, history, an outbox and a hook. */
export const journalMapping = (feed) => `
  import { family, history, outbox, surrogateId, t, twin } from 'twinsync';

  const feed = ${JSON.stringify(feed === 'cursor' ? { cursor: 'TS' } : feed)} as const;
  const company = family('company', (label) => {
    const Entry = twin('Entry', {
      source: \`dbo.[\${label}$Entry]\`,
      target: 'entry',
      feed,
      use: [surrogateId(), history()],
      key: ['no'],
      fields: { no: t.int('NO'), kind: t.text('KIND'), rev: t.int('REV') },
      variants: { by: 'kind', layout: 'childTables', cases: { sale: { when: 'S' }, purchase: { when: 'P' } } },
    });
    const Line = twin('Line', {
      source: \`dbo.[\${label}$Line]\`,
      target: 'line',
      feed,
      key: ['entryId', 'pos'],
      use: [outbox()],
      async onChange({ changes, query }) {
        const effects = changes.map(({ table, key, operation }) => ({ table, key, operation }));
        await query('INSERT INTO public.effect SELECT jsonb_array_elements($1)', [JSON.stringify(effects)]);
      },
      fields: {
        entryId: t.ref(() => Entry, 'ENTRY'),
        pos: t.int('POS'),
        accountId: t.lookup({ target: 'account', key: ['code'], fields: { code: t.text('ACCT') } }),
        amount: t.decimal('AMT'),
        rev: t.int('REV'),
      },
    });
    return { Entry, Line };
  });
  export const acme = company('Acme');`;

/** Whole numbers below a bound, the same for the same seed. */
export function seeded(seed) {
  let state = seed >>> 0;
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}

/** Posts, rewrites and removes balanced entries until the signal fires. Writer `nth` of `all` has its own numbers. */
export async function writeJournal(session, { feed, nth, all, random, signal }) {
  const own = Array.from({ length: FIRST_ENTRIES }, (_, at) => at + 1).filter((no) => no % all === nth);
  const stamp = feed === 'cursor' ? ', TS = SYSDATETIME()' : '';
  let transactions = 0;
  for (let next = FIRST_ENTRIES * all + nth; !signal.aborted; await sleep(20 + random(60))) {
    const rev = ++transactions;
    const kind = 'SP'[random(2)];
    const lines = (no) => {
      const amounts = Array.from({ length: 1 + random(3) }, () => 1 + random(99_999));
      const values = [...amounts, -amounts.reduce((sum, amount) => sum + amount)].map(
        (cents, at) => `(${no}, ${at + 1}, 'a${random(3 + (rev >> 3))}', ${cents} / 100.0, ${rev})`,
      );
      // One statement for each line, so that a reader of half a transaction would find it unbalanced.
      return values
        .map((value) => `INSERT ${TABLES[1]} (ENTRY, POS, ACCT, AMT, REV) VALUES ${value};`)
        .join('');
    };
    const choice = own.length < 10 ? 0 : random(6);
    // Most rewrites go to a few entries, so that two workers are likely to meet on one row.
    const no = choice === 0 ? (next += all) : own[choice === 1 ? 3 + random(own.length - 3) : random(3)];
    const clear = `DELETE ${TABLES[1]} WHERE ENTRY = ${no};`;
    const post = `INSERT ${TABLES[0]} (NO, KIND, REV) VALUES (${no}, '${kind}', ${rev}); ${lines(no)}`;
    const rewrite = `${clear} UPDATE ${TABLES[0]} SET KIND = '${kind}', REV = ${rev}${stamp} WHERE NO = ${no}; ${lines(no)}`;
    await session.run(
      `BEGIN TRAN; ${[post, `${clear} DELETE ${TABLES[0]} WHERE NO = ${no};`][choice] ?? rewrite} COMMIT`,
    );
    if (choice === 0) own.push(no);
    if (choice === 1) own.splice(own.indexOf(no), 1);
  }
  return transactions;
}

export const SOURCE_ROWS = `
  SELECT CONCAT(e.NO, ' ', e.KIND, ' ', e.REV, ' ', POS, ' ', ACCT, ' ', CAST(AMT AS decimal(19,4)), ' ', l.REV) AS line
  FROM ${TABLES[0]} e LEFT JOIN ${TABLES[1]} l ON l.ENTRY = e.NO`;

export const targetRows = (schema) => `
  SELECT concat_ws(' ', no, concat(CASE WHEN s.entry_id = e.id THEN 'S' END, CASE WHEN p.entry_id = e.id THEN 'P' END),
    e.rev, pos, code, amount, l.rev) AS line
  FROM ${schema}.entry e LEFT JOIN ${schema}.line l ON l.entry_id = e.id LEFT JOIN ${schema}.account a ON a.id = account_id
  LEFT JOIN ${schema}.entry_sale s ON s.entry_id = e.id LEFT JOIN ${schema}.entry_purchase p ON p.entry_id = e.id`;
