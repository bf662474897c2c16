import fc from 'fast-check';

// A schema like an ERP's: modules of tables with cryptic names, which draw their columns from one dictionary.

const MODULES = ['AP', 'AR', 'BM', 'FA', 'GL', 'IC', 'JC', 'OE', 'PO', 'PR', 'SM', 'WH'];
const WORDS =
  'ACCT AMT BAL BATCH BIN CLASS COST CURR DISC DOC DUE GRP ITEM LOC LOT ORD PER PRC QTY RATE REF STAT TAX TERM TYP UOM VEND WGT'.split(
    ' ',
  );
const TYPES = ['char(10)', 'varchar(40)', 'int', 'decimal(19,4)', 'datetime', 'bit'];

/** Columns that go together, and the share of tables that has them. */
const BLOCKS = [
  [0.7, ['CRT_DT datetime', 'CRT_USR char(10)', 'MOD_DT datetime', 'MOD_USR char(10)']],
  [0.25, [1, 2, 3, 4, 5].map((n) => `UDF_${n} varchar(40)`)],
  [0.08, ['ADDR_1 varchar(40)', 'ADDR_2 varchar(40)', 'CITY varchar(40)', 'ZIP char(10)', 'CTRY char(10)']],
  [0.05, ['PHONE varchar(40)', 'FAX varchar(40)', 'EMAIL varchar(40)']],
] as const;

/** The same tables for the same count. Each has a name, and columns such as `CITY varchar(40)`. */
export function erpTables(count: number) {
  const draws = fc.sample(fc.noBias(fc.nat(9999)), { seed: 7, numRuns: 50_021 });
  let drawn = 0;
  const chance = () => draws[drawn++ % draws.length] / 10_000;
  const dictionary = WORDS.flatMap((one) => WORDS.map((other) => `${one}_${other}`)).map(
    (name, at) => `${name} ${TYPES[at % TYPES.length]}`,
  );
  const tables: { name: string; columns: string[] }[] = [];
  for (let at = 0; at < count; at++) {
    const last = tables.at(-1);
    // Posted documents and their history repeat most of a table's columns.
    const own =
      last && chance() < 0.2
        ? last.columns.filter(() => chance() < 0.97)
        : [
            ...Array.from(
              { length: 3 + Math.floor(chance() ** 3 * 90) },
              () => dictionary[Math.floor(chance() ** 3 * dictionary.length)],
            ),
            ...BLOCKS.flatMap(([share, columns]) => (chance() < share ? columns : [])),
          ];
    tables.push({
      name: `${MODULES[at % MODULES.length]}_${WORDS[at % WORDS.length]}_${at}`,
      columns: [...new Set(own)],
    });
  }
  return tables;
}
