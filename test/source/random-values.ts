import fc from 'fast-check';
import { sourceSupports } from '../support/databases.js';

// Column types with random values, each as `[T-SQL literal, exact value]`.

const quoted = (text) => [`'${text}'`, text];
const withEdges = (low, high) =>
  fc.oneof(
    fc.bigInt(low, high),
    fc.constantFrom(low, high, 0n),
    fc.bigInt(-99n, 99n).filter((n) => n >= low && n <= high),
  );
const integer = (low, high, as = Number) => withEdges(low, high).map((n) => [`'${n}'`, as(n)]);

function decimal(low, high, scale) {
  // Numbers of every length, and those around the last that a double holds.
  const near = [2n ** 32n, 2n ** 53n, 2n ** 64n, 2n ** 96n]
    .flatMap((n) => [n - 1n, n, n + 1n, -n])
    .filter((n) => n <= high && n >= low);
  const anyLength = fc
    .tuple(withEdges(low, high), fc.nat(String(high).length))
    .map(([n, cut]) => n / 10n ** BigInt(cut));
  return fc.oneof(anyLength, fc.constantFrom(low, high, ...near)).map((units) => {
    const digits = String(units < 0n ? -units : units).padStart(scale + 1, '0');
    return quoted(
      (units < 0n ? '-' : '') + (scale ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits),
    );
  });
}

const seconds = (from, to) =>
  fc
    .date({ min: new Date(`${from}Z`), max: new Date(`${to}Z`), noInvalidDate: true })
    .map((date) => date.toISOString().slice(0, 19));
const ANY_TIME = seconds('0001-01-02T00:00', '9999-12-30T23:59:59');
const fraction = (scale) =>
  scale ? fc.nat(10 ** scale - 1).map((n) => `.${String(n).padStart(scale, '0')}`) : fc.constant('');
const joined = (...parts) => fc.tuple(...parts).map((all) => quoted(all.join('')));
const OFFSETS = fc.constantFrom('+00:00', '-08:00', '+05:45', '+14:00', '-14:00', '-00:30');

const text = (letters, maxLength, width = 0) =>
  fc
    .string({ unit: fc.constantFrom(...letters), maxLength })
    .map((value) => [`N'${value.replaceAll("'", "''")}'`, value.padEnd(width)]);
const long = (values) =>
  values.map(([literal, value]) => [
    `REPLICATE(CAST(${literal} AS nvarchar(max)), 2500)`,
    value.repeat(2500),
  ]);
const UNICODE = [...`a |'\t\\é߿ࠀ倉￥📦\u00a0`];
const bytes = (minLength, maxLength) =>
  fc
    .uint8Array({ minLength, maxLength })
    .map((array) => [`0x${Buffer.from(array).toString('hex')}`, Buffer.from(array)]);

const CODE_PAGES = {
  Latin1_General_CI_AS: 'aé€ ',
  Cyrillic_General_CS_AS: 'aШя ',
  ...(sourceSupports.codePages && {
    Polish_CI_AS: 'ałź ',
    Greek_CI_AS: 'aΩλ ',
    Turkish_CI_AS: 'ağİ ',
    Japanese_CI_AS: 'a倉ｱ ',
  }),
};
const SCALES = [0, 1, 2, 3, 4, 5, 6, ...(sourceSupports.sevenDigits ? [7] : [])];
const PRECISIONS = Array.from({ length: 38 }, (_, at) => at + 1);

export const RANDOM_VALUES = Object.fromEntries([
  ['bit', fc.boolean().map((value) => [`${Number(value)}`, value])],
  ['tinyint', integer(0n, 255n)],
  ['smallint', integer(-(2n ** 15n), 2n ** 15n - 1n)],
  ['int', integer(-(2n ** 31n), 2n ** 31n - 1n)],
  ['bigint', decimal(-(2n ** 63n), 2n ** 63n - 1n, 0)],
  ['money', decimal(-(2n ** 63n) + 1n, 2n ** 63n - 1n, 4)],
  ['smallmoney', decimal(-(2n ** 31n), 2n ** 31n - 1n, 4)],
  ...PRECISIONS.flatMap((digits) =>
    [...new Set([0, (digits * 7) % (digits + 1), digits])].map((scale) => [
      `decimal(${digits},${scale})`,
      decimal(1n - 10n ** BigInt(digits), 10n ** BigInt(digits) - 1n, scale),
    ]),
  ),
  [
    'float',
    fc.double({ min: 1e-300, max: 1e300, noNaN: true }).map((value) => [value.toExponential(), value]),
  ],
  ['real', fc.integer({ min: -(2 ** 23), max: 2 ** 23 }).map((n) => [(n / 64).toExponential(), n / 64])],
  ['date', joined(ANY_TIME.map((time) => time.slice(0, 10)))],
  [
    'smalldatetime',
    joined(seconds('1900-01-01T00:00', '2079-06-06T23:59').map((time) => `${time.slice(0, 17)}00`)),
  ],
  [
    'datetime',
    joined(seconds('1753-01-01T00:00', '9999-12-31T23:59:59'), fraction(2), fc.constantFrom('0', '3', '7')),
  ],
  ...SCALES.flatMap((scale) => [
    [
      `time(${scale})`,
      joined(
        ANY_TIME.map((time) => time.slice(11)),
        fraction(scale),
      ),
    ],
    [`datetime2(${scale})`, joined(ANY_TIME, fraction(scale))],
    [`datetimeoffset(${scale})`, joined(ANY_TIME, fraction(scale), OFFSETS)],
  ]),
  ['uniqueidentifier', fc.uuid().map(quoted)],
  ['nvarchar(12)', text(UNICODE, 6)],
  ['nchar(4)', text('aé ', 4, 4)],
  ['nvarchar(max)', fc.oneof(text(UNICODE, 6), long(text(UNICODE, 4)))],
  ['ntext', text(UNICODE, 6)],
  ['char(4)', text('aé ', 4, 4)],
  ['varchar(max)', text('aé€ ', 6)],
  ['text', text('aé ', 6)],
  ...Object.entries(CODE_PAGES).map(([collation, letters]) => [
    `varchar(12) COLLATE ${collation}`,
    text(letters, 6),
  ]),
  ['binary(3)', bytes(3, 3)],
  ['varbinary(9)', bytes(0, 9)],
  ['varbinary(max)', bytes(0, 9)],
  ['image', bytes(1, 9)],
]);

/** Makes a table with an id and a column `c<n>` for each type, and gives its rows. A third of the values are NULL. */
export async function createRandomTable(database, name, types, count, seed) {
  const row = fc.tuple(
    ...types.map((type) => fc.option(RANDOM_VALUES[type], { freq: 3, nil: ['NULL', null] })),
  );
  const rows = fc.sample(row, { seed, numRuns: count });
  await database.run(
    `CREATE TABLE ${name} (id int PRIMARY KEY, ${types.map((type, at) => `c${at} ${type} NULL`)})`,
  );
  // One by one, since a list of rows would first bring each column's literals to one type.
  await database.run(
    rows
      .map((values, id) => `INSERT ${name} VALUES (${id}, ${values.map(([literal]) => literal)})`)
      .join('\n'),
  );
  return rows.map((values, id) => [id, ...values.map(([, value]) => value)]);
}
