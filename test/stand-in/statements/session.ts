import { declaredType, findObject } from '../catalog/database.js';
import { demandSysadmin, userIn } from '../catalog/permissions.js';
import { fail, SqlError, unknown } from '../errors.js';
import { languageOptions } from '../values/languages.js';
import { SECOND } from '../values/time.js';
import { INT, makeType, MAX } from '../values/types.js';
import type { Frame } from './batch.js';
import { createTable } from './objects.js';

/** Options that change nothing here, and the only value of each that the stand-in can honour. */
const FIXED_OPTIONS = {
  ...Object.fromEntries(
    [
      'ANSI_NULLS',
      'ANSI_NULL_DFLT_ON',
      'ANSI_PADDING',
      'ANSI_WARNINGS',
      'CONCAT_NULL_YIELDS_NULL',
      'QUOTED_IDENTIFIER',
    ].map((name) => [name, /^ON$/]),
  ),
  ARITHABORT: /^O/,
  CURSOR_CLOSE_ON_COMMIT: /^O/,
  DEADLOCK_PRIORITY: /./,
  IMPLICIT_TRANSACTIONS: /^OFF$/,
  NUMERIC_ROUNDABORT: /^OFF$/,
  ROWCOUNT: /^0$/,
};

export const textOf = async (node, frame: Frame) =>
  (await frame.compute(node, makeType('nvarchar', [MAX], frame.session.database.collation))).value;
const intOf = async (node, frame: Frame) => (await frame.compute(node, INT)).value;

export const variableNamed = (frame: Frame, name: string) =>
  frame.variables.get(name.toLowerCase()) ?? fail(137, `Must declare the scalar variable "${name}".`);

async function assign({ name, value }, frame: Frame) {
  const variable = variableNamed(frame, name);
  variable.value = (await frame.compute(value, variable.type)).value;
}

async function declare(declaration, frame: Frame) {
  const { name, type, value, table } = declaration;
  const key = name.toLowerCase();
  const earlier = frame.variables.get(key) ?? frame.tableVariables.get(key);
  // A loop may pass the same declaration again.
  if (earlier && earlier.declaration !== declaration)
    fail(134, `The variable name '${name}' has already been declared.`);
  if (!earlier && table) {
    await frame.session.atomically(() => createTable({ path: [name], ...table }, frame.context));
    frame.tableVariables.get(key).declaration = declaration;
  } else if (!earlier)
    frame.variables.set(key, { type: declaredType(frame.context, type), value: null, declaration });
  if (value) await assign({ name, value }, frame);
}

async function rollback({ name }, { session }: Frame) {
  const { transaction } = session;
  if (transaction.depth === 0)
    fail(3903, 'The ROLLBACK TRANSACTION request has no corresponding BEGIN TRANSACTION.');
  const at = transaction.savepoints.findLastIndex((savepoint) => savepoint.name === name);
  if (at >= 0) {
    transaction.savepoints.length = at + 1;
    return transaction.rollBackTo(transaction.savepoints[at].mark);
  }
  if (name !== undefined && name !== transaction.name)
    fail(6401, `Cannot roll back ${name}. No transaction or savepoint of that name was found.`);
  return session.rollBack();
}

async function raise({ args: [text, severity, state, ...values] }, frame: Frame) {
  const parts = [];
  for (const value of values) parts.push((await textOf(value, frame)) ?? '(null)');
  const message = (await textOf(text, frame)).replace(/%[sd%]/g, (mark) =>
    mark === '%%' ? '%' : parts.shift(),
  );
  const details = {
    severity: await intOf(severity, frame),
    state: await intOf(state, frame),
    ends: 'statement',
    raised: true,
  };
  if (details.severity > 10) throw Object.assign(new SqlError(50000, message), details);
  frame.session.reply.info(message, 50000);
}

export const SESSION_STATEMENTS = {
  async declare({ declarations }, frame: Frame) {
    for (const declaration of declarations) await declare(declaration, frame);
  },
  async assign(node, frame: Frame) {
    await assign(node, frame);
    frame.session.rowCount = 1;
  },
  setOption({ names, value }, { session }: Frame) {
    for (const name of names) {
      if (name === 'LANGUAGE') session.options = { ...session.options, ...languageOptions(value) };
      else if (name in session.options)
        session.options = {
          ...session.options,
          [name]: name === 'TEXTSIZE' && value <= 0 ? (value ? 2 ** 31 - 1 : 4096) : value,
        };
      else if (!FIXED_OPTIONS[name]?.test(String(value))) unknown(`SET ${name} ${value}`);
    }
  },
  identityInsert({ path, on }, { session, context }: Frame) {
    const table =
      findObject(context, path) ??
      fail(
        1088,
        `Cannot find the object "${path.join('.')}" because it does not exist or you do not have permissions.`,
      );
    if (!table.columns.some(({ identity }) => identity))
      fail(8106, `Table '${table.name}' does not have the identity property. Cannot perform SET operation.`);
    const other = session.identityInsert;
    if (on && other && other !== table && !other.dropped)
      fail(8107, `IDENTITY_INSERT is already ON for table '${other.name}'.`);
    if (on || other === table) session.identityInsert = on ? table : undefined;
  },
  begin({ name }, { session }: Frame) {
    const { transaction, server, reply } = session;
    if (transaction.depth++ > 0) return;
    Object.assign(transaction, { name, id: server.next('transaction') });
    reply.transaction('begin', transaction.id);
  },
  async commit(_, { session }: Frame) {
    const { transaction } = session;
    if (transaction.depth === 0)
      fail(3902, 'The COMMIT TRANSACTION request has no corresponding BEGIN TRANSACTION.');
    if (transaction.doomed)
      fail(3930, 'The current transaction cannot be committed. Roll back the transaction.');
    if (transaction.depth > 1) transaction.depth--;
    else await session.commit();
  },
  rollback,
  save({ name }, { session: { transaction } }: Frame) {
    if (transaction.depth === 0)
      fail(628, 'Cannot issue SAVE TRANSACTION when there is no active transaction.');
    transaction.savepoints.push({ name, mark: transaction.mark() });
  },
  print: async ({ value }, frame: Frame) => frame.session.reply.info((await textOf(value, frame)) ?? ''),
  raise,
  async throw({ args: [number, message, state] }, frame: Frame) {
    if (!number)
      throw Object.assign(
        frame.caught ??
          new SqlError(10704, 'To rethrow an error, a THROW statement must be used inside a CATCH block.'),
        { ends: 'batch' },
      );
    throw Object.assign(new SqlError(await intOf(number, frame), await textOf(message, frame)), {
      state: await intOf(state, frame),
    });
  },
  async wait({ delay }, frame: Frame) {
    const { value } = await frame.compute(delay, makeType('time'));
    let timer;
    await frame.session
      .waitFor((done) => (timer = setTimeout(done, Number((value * 1000n) / SECOND))))
      .finally(() => clearTimeout(timer));
  },
  use({ name }, { session }: Frame) {
    const database =
      session.server.findDatabase(name) ??
      fail(911, `Database '${name}' does not exist. Make sure that the name is entered correctly.`);
    if (!userIn(database, session.login))
      fail(
        916,
        `The server principal "${session.login.name}" is not able to access the database "${name}" under the current security context.`,
      );
    if (database !== session.database && !session.server.admits(database))
      fail(database.state === 'ONLINE' ? 924 : 942, `Database '${name}' cannot be opened.`);
    session.database = database;
    session.reply.usesDatabase(database);
  },
  async kill({ id }, { session }: Frame) {
    demandSysadmin(session);
    if (id === session.id) fail(6104, 'Cannot use KILL to kill your own process.');
    await (
      [...session.server.sessions].find((other) => other.id === id) ??
      fail(6106, `Process ID ${id} is not an active process ID.`)
    ).kill();
  },
};
