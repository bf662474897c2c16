const filesIn = (folder: string, names: string) =>
  names.split(' ').map((name) => `test/${folder}/${name}.test.ts`);

/** Files are listed one by one, so that a new one runs on a user's server only after someone has read it. */
export const AREAS = {
  'T-SQL: protocol': filesIn('stand-in/tests', 'protocol'),
  'T-SQL: values': filesIn('stand-in/tests', 'values'),
  'T-SQL: statements and views': filesIn('stand-in/tests', 'statements vendor'),
  'T-SQL: transactions and feeds': filesIn('stand-in/tests', 'transactions capture'),
  'twinsync: connections': filesIn('source', 'connection administration'),
  'twinsync: catalog and names': [...filesIn('source', 'catalog'), ...filesIn('vendor', 'names')],
  'twinsync: values and keys': filesIn('source', 'values decoder ranges null-keys'),
  'twinsync: CDC': [...filesIn('source', 'cdc cdc-steps'), ...filesIn('vendor', 'logins')],
  'twinsync: other feeds': filesIn('source', 'feeds change-tracking rowversion cursor history origins'),
};

/** Parts of the names of tests and suites in those files that must not run. */
const LEFT_OUT = [
  // These create logins.
  'a login that',
  'a login whose',
  'a masked column',
  'masks results',
  'needs VIEW CHANGE TRACKING',
  'a right to the synonym alone',
  "the login's language",
  // These write backup files.
  'goes back with a restore',
  'notices a restore',
  // A wrong password can lock the user's login.
  'wrong password',
  // FreeTDS takes the password as an argument, which other users of the machine can see.
  'answers FreeTDS',
  // These start stand-ins, and say nothing about the server.
  'the stand-in itself',
  'a stand-in for an old version',
];

export const SAFE_NAMES = new RegExp(`^(?![^]*(${LEFT_OUT.join('|')}))`);

/** Statements that reach beyond a scratch database. */
export const SERVER_WIDE =
  /\b((CREATE|ALTER|DROP)\s+LOGIN|(BACKUP|RESTORE)\s+(DATABASE|LOG)|ALTER\s+SERVER|sp_configure|SHUTDOWN)\b/i;
