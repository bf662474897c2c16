import { fail, unknown } from '../errors.js';
import * as administration from './administration.js';
import * as definitions from './definitions.js';
import { condition, scalar, signed, typeName } from './expressions.js';
import { assignedValue, commonTables, fromClause, query, queryHints, selectItem, source } from './queries.js';
import { tableHints, tableName, top, valueOrDefault, valueRows } from './queries.js';
import { Tokens } from './tokens.js';

const LEVELS = ['READ UNCOMMITTED', 'READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE', 'SNAPSHOT'];
const DATA_WORDS = ['SELECT', 'WITH', 'INSERT', 'UPDATE', 'DELETE', 'MERGE', '('];
const FIRST_IN_BATCH = { createView: 'CREATE VIEW', createSchema: 'CREATE SCHEMA' };

function output(tokens: Tokens) {
  if (!tokens.take('OUTPUT')) return undefined;
  const items = tokens.list(selectItem);
  return {
    items,
    into: tokens.take('INTO') && tableName(tokens),
    columns: tokens.sees('(') && tokens.names(),
  };
}

const target = (tokens: Tokens) => ({
  is: 'table',
  path: tableName(tokens),
  hints: tableHints(tokens),
  join: 'INNER',
});
const where = (tokens: Tokens) => tokens.take('WHERE') && condition(tokens);

function assignments(tokens: Tokens) {
  tokens.expect('SET');
  return tokens.list(() => {
    const path = tokens.path();
    return { name: path.at(-1), value: assignedValue(tokens, { is: 'column', path }) };
  });
}

function insert(tokens: Tokens) {
  tokens.take('INTO');
  const node = {
    is: 'insert',
    target: target(tokens),
    columns: tokens.sees('(') && !tokens.sees('(', 'SELECT') && tokens.names(),
    output: output(tokens),
  };
  if (tokens.take('DEFAULT', 'VALUES')) return { ...node, columns: [], rows: [[]] };
  if (!tokens.take('VALUES')) return { ...node, query: query(tokens) };
  const rows = valueRows(tokens);
  if (rows.length > 1000) {
    fail(
      10738,
      'The number of row value expressions in the INSERT statement exceeds the maximum allowed number of 1000 row values.',
    );
  }
  return { ...node, rows };
}

function mergeClause(tokens: Tokens) {
  const when = tokens
    .expectAny('MATCHED', 'NOT MATCHED BY SOURCE', 'NOT MATCHED BY TARGET', 'NOT MATCHED')
    .replace(' BY TARGET', '');
  const clause = {
    when,
    condition: tokens.take('AND') && condition(tokens),
    action: (tokens.expect('THEN'), tokens.expectAny('UPDATE', 'DELETE', 'INSERT')),
  };
  if (clause.action !== 'INSERT')
    return { ...clause, assignments: clause.action === 'UPDATE' && assignments(tokens) };
  return {
    ...clause,
    columns: tokens.sees('(') && tokens.names(),
    values: (tokens.expect('VALUES'), tokens.tuple(valueOrDefault)),
  };
}

function merge(tokens: Tokens) {
  tokens.take('INTO');
  const into = target(tokens);
  if (tokens.take('AS') || !tokens.sees('USING')) into.alias = tokens.name();
  tokens.expect('USING');
  const using = { ...source(tokens), join: 'FULL', on: (tokens.expect('ON'), condition(tokens)) };
  const clauses = [];
  while (tokens.take('WHEN')) clauses.push(mergeClause(tokens));
  const node = { is: 'merge', target: into, using, clauses, output: output(tokens) };
  return tokens.sees(';') ? node : fail(10713, 'A MERGE statement must be terminated by a semi-colon (;).');
}

function dataStatement(tokens: Tokens) {
  const tables = commonTables(tokens);
  const verb = tokens.takeAny('INSERT', 'UPDATE', 'DELETE', 'MERGE');
  let node;
  if (verb === 'INSERT') node = insert(tokens);
  else if (verb === 'MERGE') node = merge(tokens);
  else if (!verb) node = { is: 'query', query: query(tokens) };
  else {
    node = {
      is: verb.toLowerCase(),
      top: top(tokens),
      target: (verb === 'DELETE' && tokens.take('FROM'), target(tokens)),
    };
    if (verb === 'UPDATE') node.assignments = assignments(tokens);
    Object.assign(node, { output: output(tokens), from: fromClause(tokens), where: where(tokens) });
  }
  return { ...node, tables, hints: queryHints(tokens) };
}

function declaration(tokens: Tokens) {
  const name = tokens.text('variable');
  tokens.take('AS');
  if (tokens.take('TABLE')) return { name, table: tokens.inParentheses(definitions.tableElements) };
  return {
    name,
    type: typeName(tokens),
    value: tokens.take('=') && scalar(tokens),
    output: !!tokens.takeAny('OUTPUT', 'OUT'),
  };
}

function set(tokens: Tokens) {
  if (tokens.peek().kind === 'variable') {
    const { text: name } = tokens.next();
    return { is: 'assign', name, value: assignedValue(tokens, { is: 'variable', name }) };
  }
  if (tokens.take('TRANSACTION', 'ISOLATION', 'LEVEL'))
    return { is: 'setOption', names: ['ISOLATION'], value: tokens.expectAny(...LEVELS) };
  if (tokens.take('IDENTITY_INSERT'))
    return { is: 'identityInsert', path: tokens.path(), on: tokens.expectAny('ON', 'OFF') === 'ON' };
  const names = tokens.list(() => tokens.word());
  const numeric = tokens.sees('-') || tokens.peek().kind === 'number';
  return { is: 'setOption', names, value: numeric ? tokens.integer() : tokens.next().text.toUpperCase() };
}

function procedureArgument(tokens: Tokens) {
  const name =
    tokens.peek().kind === 'variable' && tokens.peek(1).key === '='
      ? [tokens.next().text, tokens.next()][0]
      : '';
  // Only a literal, a variable or a bare word may be passed.
  const value = tokens.seesName()
    ? { is: 'string', text: tokens.name(), unicode: true }
    : tokens.sees('(')
      ? tokens.reject()
      : signed(tokens);
  return { name, value, output: !!tokens.takeAny('OUTPUT', 'OUT') };
}

function execute(tokens: Tokens) {
  if (tokens.sees('(')) return { is: 'executeText', text: tokens.inParentheses(scalar) };
  if (tokens.sees('AS')) unknown('EXECUTE AS');
  const status = tokens.peek().kind === 'variable' ? [tokens.next().text, tokens.expect('=')][0] : undefined;
  const path = tokens.path();
  const hasArguments =
    ['string', 'number', 'variable', 'binary', 'quoted'].includes(tokens.peek().kind) ||
    tokens.sees('NULL') ||
    (tokens.seesName() && !tokens.sees('THROW'));
  return { is: 'execute', status, path, args: hasArguments ? tokens.list(procedureArgument) : [] };
}

function statementsUntil(tokens: Tokens, ...end: string[]) {
  const statements = [];
  for (;;) {
    while (tokens.take(';'));
    if (end.length > 0 ? tokens.take(...end) : tokens.peek().kind === 'end') return statements;
    if (tokens.sees('WITH') && statements.length > 0 && tokens.peek(-1).key !== ';') {
      fail(
        319,
        "Incorrect syntax near the keyword 'with'. The previous statement must be terminated with a semicolon.",
      );
    }
    statements.push(statement(tokens));
  }
}

function transaction(tokens: Tokens, is: string) {
  const named = tokens.takeAny('TRANSACTION', 'TRAN', 'WORK') && tokens.seesName();
  return { is, name: named ? tokens.name() : undefined };
}

function begin(tokens: Tokens) {
  if (tokens.sees('TRAN') || tokens.sees('TRANSACTION')) return transaction(tokens, 'begin');
  if (!tokens.take('TRY')) return { is: 'block', body: statementsUntil(tokens, 'END') };
  const body = statementsUntil(tokens, 'END', 'TRY');
  tokens.expect('BEGIN', 'CATCH');
  return { is: 'try', body, handler: statementsUntil(tokens, 'END', 'CATCH') };
}

const drop = (is: string, what?: string) => (tokens: Tokens) => ({
  is,
  what,
  ifExists: tokens.take('IF', 'EXISTS'),
  paths: tokens.list(() => tokens.path()),
});
const startsValue = (tokens: Tokens) => ['number', 'variable'].includes(tokens.peek().kind);

/** By the words that start them; a longer phrase comes before its own beginning. */
const STATEMENTS = {
  DECLARE: (tokens) => ({ is: 'declare', declarations: tokens.list(declaration) }),
  SET: set,
  IF: (tokens) => ({
    is: 'if',
    condition: condition(tokens),
    body: statement(tokens),
    otherwise: tokens.takeAny('ELSE', '; ELSE') && statement(tokens),
  }),
  WHILE: (tokens) => ({ is: 'while', condition: condition(tokens), body: statement(tokens) }),
  BREAK: () => ({ is: 'jump', to: 'break' }),
  CONTINUE: () => ({ is: 'jump', to: 'continue' }),
  RETURN: () => ({ is: 'jump', to: 'return' }),
  BEGIN: begin,
  COMMIT: (tokens) => transaction(tokens, 'commit'),
  ROLLBACK: (tokens) => transaction(tokens, 'rollback'),
  SAVE: (tokens) => transaction(tokens, 'save'),
  EXEC: execute,
  EXECUTE: execute,
  PRINT: (tokens) => ({ is: 'print', value: scalar(tokens) }),
  THROW: (tokens) => ({ is: 'throw', args: startsValue(tokens) ? tokens.list(signed) : [] }),
  RAISERROR: (tokens) => ({
    is: 'raise',
    args: tokens.tuple(signed),
    immediately: tokens.take('WITH', 'NOWAIT'),
  }),
  'WAITFOR DELAY': (tokens) => ({ is: 'wait', delay: signed(tokens) }),
  USE: (tokens) => ({ is: 'use', name: tokens.name() }),
  KILL: (tokens) => ({ is: 'kill', id: tokens.integer() }),
  'TRUNCATE TABLE': (tokens) => ({ is: 'alterTable', action: 'truncate', path: tokens.path() }),
  'DBCC CHECKIDENT': definitions.reseed,
  'UPDATE STATISTICS': (tokens) => ({ is: 'block', body: [], path: tokens.path() }),
  CHECKPOINT: () => ({ is: 'block', body: [] }),
  'CREATE TABLE': definitions.createTable,
  'CREATE VIEW': (tokens) => definitions.view(tokens, 'create'),
  'CREATE OR ALTER VIEW': (tokens) => definitions.view(tokens, 'either'),
  'CREATE SYNONYM': definitions.createSynonym,
  'CREATE TYPE': definitions.createType,
  'CREATE SCHEMA': (tokens) => ({
    is: 'createSchema',
    name: tokens.name(),
    owner: tokens.take('AUTHORIZATION') && tokens.name(),
  }),
  'CREATE DATABASE': administration.createDatabase,
  'CREATE LOGIN': (tokens) => administration.login(tokens, 'createLogin'),
  'CREATE USER': administration.createUser,
  'CREATE ROLE': (tokens) => ({ is: 'createPrincipal', name: tokens.name(), role: true }),
  CREATE: (tokens) =>
    tokens.peek().key?.match(/^(UNIQUE|(NON)?CLUSTERED|INDEX)$/)
      ? definitions.createIndex(tokens)
      : unknown(`CREATE ${tokens.word()}`),
  'ALTER TABLE': definitions.alterTable,
  'ALTER INDEX': definitions.alterIndex,
  'ALTER VIEW': (tokens) => definitions.view(tokens, 'alter'),
  'ALTER DATABASE': administration.alterDatabase,
  'ALTER LOGIN': (tokens) => administration.login(tokens, 'alterLogin'),
  'ALTER ROLE': (tokens) => administration.alterRole(tokens, false),
  'ALTER SERVER ROLE': (tokens) => administration.alterRole(tokens, true),
  'DROP TABLE': drop('dropObject', 'table'),
  'DROP VIEW': drop('dropObject', 'view'),
  'DROP SYNONYM': drop('dropObject', 'synonym'),
  'DROP INDEX': definitions.dropIndex,
  'DROP SCHEMA': drop('dropSchema'),
  'DROP DATABASE': drop('dropDatabase'),
  'DROP LOGIN': drop('dropLogin'),
  'DROP USER': drop('dropPrincipal'),
  'DROP ROLE': drop('dropPrincipal'),
  'BACKUP DATABASE': (tokens) => administration.backupOrRestore(tokens, 'backup'),
  'RESTORE DATABASE': (tokens) => administration.backupOrRestore(tokens, 'restore'),
  GRANT: (tokens) => administration.permissionChange(tokens, 'GRANT'),
  DENY: (tokens) => administration.permissionChange(tokens, 'DENY'),
  REVOKE: (tokens) => administration.permissionChange(tokens, 'REVOKE'),
};
const PHRASES = Object.keys(STATEMENTS);

function statement(tokens: Tokens) {
  const { key } = tokens.peek();
  if (DATA_WORDS.includes(key) && !tokens.sees('UPDATE', 'STATISTICS')) return dataStatement(tokens);
  const first = tokens.at === 0;
  const phrase = tokens.takeAny(...PHRASES);
  if (!phrase && first && tokens.seesName()) return execute(tokens);
  if (!phrase && ['ALTER', 'DROP', 'DBCC'].includes(key)) unknown(`${tokens.word()} ${tokens.word()}`);
  const node = STATEMENTS[phrase ?? tokens.reject()](tokens);
  if (FIRST_IN_BATCH[node.is] && !first)
    fail(111, `'${FIRST_IN_BATCH[node.is]}' must be the first statement in a query batch.`);
  while (node.is === 'createView' && tokens.peek().kind !== 'end') tokens.expect(';');
  return node;
}

const parsed = new Map();

/** Statements are plain data that nothing changes, so short batches are parsed once. */
export function parseBatch(sql: string) {
  const statements = parsed.get(sql) ?? statementsUntil(new Tokens(sql));
  if (parsed.size > 500) parsed.clear();
  if (sql.length < 20_000) parsed.set(sql, statements);
  return statements;
}

function parseWhole(text: string, parse) {
  const tokens = new Tokens(text);
  const result = parse(tokens);
  return tokens.peek().kind === 'end' ? result : tokens.reject();
}

export const parseParameters = (text: string) =>
  text.trim() ? parseWhole(text, (tokens) => tokens.list(declaration)) : [];
