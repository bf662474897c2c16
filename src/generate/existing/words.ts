import pluralize from 'pluralize';
import { plainName } from '../names.js';

// Reduces table and column names to a common form, so that different spellings of one name compare equal.

/** The short forms that accounting software commonly uses. Only guesses rest on them. */
const SHORT_FORMS: Readonly<Record<string, string>> = {
  account: 'acct acc',
  address: 'addr adr',
  amount: 'amt',
  balance: 'bal',
  category: 'cat catg',
  code: 'cd',
  company: 'co comp',
  country: 'ctry cntry',
  currency: 'cur curr ccy',
  customer: 'cus cust',
  date: 'dt',
  department: 'dept',
  description: 'desc descr dsc',
  document: 'doc',
  email: 'mail',
  employee: 'emp empl',
  group: 'grp',
  invoice: 'inv',
  item: 'itm',
  limit: 'lim lmt',
  line: 'ln',
  location: 'loc',
  manager: 'mgr',
  name: 'nm nam',
  number: 'no nr num nbr',
  order: 'ord',
  payment: 'pmt pymt',
  percent: 'pct',
  phone: 'tel telephone',
  price: 'prc',
  product: 'prod prd',
  quantity: 'qty',
  reference: 'ref',
  status: 'stat sts',
  supplier: 'supp',
  total: 'tot',
  type: 'typ',
  user: 'usr',
  vendor: 'vend vnd',
  warehouse: 'wh whs whse',
};
const FULL_FORMS = new Map(
  Object.entries(SHORT_FORMS).flatMap(([full, shorts]) => shorts.split(' ').map((short) => [short, full])),
);
/** Words that end the name of a column which identifies something. */
const IDENTIFYING = ['id', 'code', 'number', 'key', 'reference', 'fk', 'uuid', 'guid'];

function remembered<Result>(reduce: (name: string) => Result): (name: string) => Result {
  const known = new Map<string, Result>();
  return (name) => {
    if (!known.has(name)) known.set(name, reduce(name));
    return known.get(name) as Result;
  };
}

export const wordsOf = remembered((name): readonly string[] => plainName(name, name).split('_'));

/** Splits a name into words, with short forms written out. */
export const fullWordsOf = (name: string): string[] =>
  wordsOf(name).map((word) => FULL_FORMS.get(word) ?? word);

/** What is left of a name when letter case and separators do not count. */
export const fold = (name: string): string => wordsOf(name).join('');

/** Trims the singular further, since some tools form plurals by simple rules and not by the dictionary. */
const singularOf = remembered((word) =>
  pluralize
    .singular(word)
    .replace(/ie$/, 'y')
    .replace(/(?<=s|x|z|ch|sh)e$/, '')
    .replace(/(?<!s)s$/, ''),
);

/** Equal for the singular and the plural of a name. It need not be a word. */
export function singular(words: readonly string[]): string {
  return words.slice(0, -1).join('') + singularOf(words.at(-1) ?? '');
}

/** Like `singular`, but for names in which any word may be a plural, such as `categories_products`. */
export const allSingular = (words: readonly string[]): string => words.map(singularOf).join('');

/** `customer` for `CustomerCode`, `CUST_NO` and `customer_id`. A name with no such ending stays whole. */
export function stemWords(column: string): string[] {
  const words = fullWordsOf(column);
  if (IDENTIFYING.includes(words.at(-1) ?? '')) return words.slice(0, -1);
  // A server that keeps names in lower case does not show where their words end.
  const joined = words.length === 1 ? /^(.{3,})(?:id|code|number)$/.exec(words.join())?.[1] : undefined;
  return joined === undefined ? words : fullWordsOf(joined);
}

export const stem = (column: string): string => singular(stemWords(column));

/** `number` for `CUST_NO`; undefined for a name that does not end as an identifier's. */
export function endingOf(column: string): string | undefined {
  const words = fullWordsOf(column);
  return words.join('').slice(stemWords(column).join('').length) || undefined;
}

/** `name` for `CustomerName`, where one of `tables` is Customers or shop_customer. */
export function withoutTable(
  words: readonly string[],
  tables: readonly (readonly string[])[],
): readonly string[] {
  const names = tables.flatMap((table) => table.map((_, at) => singular(table.slice(at))));
  return words.slice(
    Math.max(
      0,
      words.findLastIndex((_, at) => at > 0 && names.includes(singular(words.slice(0, at)))),
    ),
  );
}
