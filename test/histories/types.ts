import { t } from 'twinsync';

const two = (n) => String(n).padStart(2, '0');

/** Each makes its nth value, below 100: the T-SQL literal, and what Postgres prints for it. */
export const KEY_TYPES = [
  { type: 'int', field: t.int, value: (n) => [`${n - 3}`, `${n - 3}`] },
  { type: 'bigint', field: t.bigint, value: (n) => [`90071992547409${two(n)}`, `90071992547409${two(n)}`] },
  { type: 'decimal(9,2)', field: t.decimal, value: (n) => [`${n}.5`, `${n}.50`] },
  {
    type: 'nvarchar(9)',
    field: t.text,
    value: (n, up) => [`N'[${up ? 'É' : 'é'}"${n}'`, `[${up ? 'É' : 'é'}"${n}`],
  },
  {
    type: 'varchar(9)',
    field: t.text,
    value: (n, up) => [`'${up ? 'K' : 'k'}${n}'`, `${up ? 'K' : 'k'}${n}`],
  },
  { type: 'varbinary(4)', field: t.binary, value: (n) => [`0x${two(n)}ff`, `\\x${two(n)}ff`] },
  {
    type: 'datetime2(3)',
    field: t.timestamp,
    value: (n) => [`'2024-01-01T10:00:00.${two(n)}1'`, `2024-01-01 10:00:00.${two(n)}1`],
  },
  {
    type: 'uniqueidentifier',
    field: t.uuid,
    value: (n) => [
      `'${two(n)}ABCDEF-0000-0000-0000-0000000000${two(99 - n)}'`,
      `${two(n)}abcdef-0000-0000-0000-0000000000${two(99 - n)}`,
    ],
  },
];
export const VALUE_TYPES = [
  ...KEY_TYPES,
  {
    type: 'money',
    field: t.decimal,
    value: (n) => [`922337203685477.${two(n % 58)}01`, `922337203685477.${two(n % 58)}01`],
  },
  { type: 'bit', field: t.boolean, value: (n) => [`${n % 2}`, `${n % 2 === 1}`] },
  {
    type: 'nvarchar(max)',
    field: t.text,
    value: (n) => [['', '\\N', 'NULL', 'a\tb\n', '{,}|"\\ '][n % 5]].flatMap((v) => [`N'${v}'`, v]),
  },
];

/** The column that an application would choose for it. */
export const targetType = ({ type }) =>
  ({
    'nvarchar(9)': 'text',
    'nvarchar(max)': 'text',
    'varbinary(4)': 'bytea',
    'datetime2(3)': 'timestamp(3)',
    uniqueidentifier: 'uuid',
    money: 'numeric(19,4)',
    bit: 'boolean',
  })[type] ?? type;

export const CODE_TYPES = KEY_TYPES.filter(({ type }) => type === 'int' || type === 'varchar(9)');

/** Transforms that a key field can gain. Each works on the field's value and on its printed form alike. */
export const TRANSFORMS = {
  far: (value) => Number(value) + 1000,
  /** Gives each row the key that its neighbour had. */
  next: (value) => Number(value) + 1,
  suffix: (value) => `${value}+`,
};
