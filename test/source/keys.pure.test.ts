import { expect, it } from 'vitest';
import { keyFolder, keyIdentifier, keyText, shownKey } from '../../src/source/keys.js';
import { packKey } from '../../src/state/keys.js';

const CI = 'SQL_Latin1_General_CP1_CI_AS';

it.each([
  ['varchar', CI, 'north  ', 'NORTH', true],
  ['nvarchar', CI, 'ÉCOLE', 'école', true],
  ['nvarchar', 'Cyrillic_General_CI_AS', 'СКЛАД', 'склад', true],
  ['nvarchar', 'Latin1_General_CS_AS', 'abc ', 'abc', true],
  ['nvarchar', 'Czech_CI_AS', 'CHATA', 'Chata', true],
  ['nvarchar', 'Czech_CI_AS', 'cHata', 'chata', false],
  ['nvarchar', 'Latin1_General_CS_AS', 'abc', 'ABC', false],
  ['nvarchar', 'Latin1_General_BIN2', 'abc', 'ABC', false],
  ['varchar', CI, 'Straße', 'Strasse', false],
  ['varchar', CI, 'école', 'ecole', false],
  ['varchar', CI, ' a', 'a', false],
  ['varchar', CI, 'a\t', 'a', false],
  ['nvarchar', CI, '\u212a', 'k', false],
  ['nvarchar', CI, 'İ', 'i̇', false],
  ['nvarchar', 'Turkish_CI_AS', 'ILIK', 'ilik', false],
  ['sql_variant', null, 'A ', 'a', false],
])('in %s under %s, "%s" and "%s" are one key: %s', (type, collation, one, other, same) => {
  const fold = keyFolder({ type, collation });
  expect(fold(one) === fold(other)).toBe(same);
});

it('writes a key as text', () => {
  const selection = { relation: { label: 'dbo.t' }, key: [{ name: 'a' }, { name: 'b' }, { name: 'c' }] };
  expect(keyText(selection, [7, Buffer.from([1, 171]), 'x ', 'other'])).toEqual(['7', '01ab', 'x ']);
});

it.each([CI, 'Czech_CI_AS', 'Latin1_General_BIN2'])(
  'keeps NULL apart from every text under %s',
  (collation) => {
    const selection = { key: [{ type: 'nvarchar', collation }] };
    const [reserved] = keyText(selection, [null]);
    expect([packKey([reserved]), keyFolder(selection.key[0])(reserved), JSON.stringify(reserved)]).toEqual([
      reserved,
      reserved,
      `"${reserved}"`,
    ]);

    const identify = keyIdentifier(selection);
    for (const text of ['', 'NULL', reserved, `${reserved.toUpperCase()} `, reserved[0] + reserved]) {
      expect(identify(keyText(selection, [text]))).not.toBe(identify([reserved]));
      expect(shownKey([...keyText(selection, [text]), reserved])).toEqual([text, 'NULL']);
    }
  },
);
