import { unknown } from '../errors.js';
import { condition, scalar, signed, typeName } from './expressions.js';
import { parseName } from './names.js';
import { commonTables, innerQuery } from './queries.js';
import type { Tokens } from './tokens.js';

/** `NAME = value` pairs, with the words of each value in upper case. */
export function option(tokens: Tokens) {
  const name = tokens.word();
  if (!tokens.take('=')) return [name, true];
  const { kind, key, text } = tokens.next();
  const unit = kind === 'number' && tokens.takeAny('DAYS', 'HOURS', 'MINUTES');
  return [name, unit ? { amount: Number(text), unit } : (key ?? text)];
}

export const options = (tokens: Tokens) => Object.fromEntries(tokens.tuple(option));

/** File groups, fill factors and their like change nothing that a query can see. */
function storageOptions(tokens: Tokens) {
  if (tokens.take('WITH', 'FILLFACTOR', '=')) tokens.integer();
  const given = tokens.sees('WITH', '(') && tokens.take('WITH') ? options(tokens) : {};
  for (const name of ['IGNORE_DUP_KEY', 'SYSTEM_VERSIONING', 'DROP_EXISTING']) {
    if (given[name] === 'ON') unknown(`${name} = ON`);
  }
  while (tokens.takeAny('ON', 'TEXTIMAGE_ON')) tokens.next();
  return given;
}

const keyColumns = (tokens: Tokens) =>
  tokens.tuple(() => ({ name: tokens.name(), descending: tokens.takeAny('ASC', 'DESC') === 'DESC' }));
const clustering = (tokens: Tokens) => tokens.takeAny('CLUSTERED', 'NONCLUSTERED');

function references(tokens: Tokens) {
  const node = {
    parent: tokens.path(),
    parentColumns: tokens.sees('(') && tokens.names(),
    DELETE: 'NO ACTION',
    UPDATE: 'NO ACTION',
  };
  while (tokens.take('ON')) {
    node[tokens.expectAny('DELETE', 'UPDATE')] = tokens.expectAny(
      'NO ACTION',
      'CASCADE',
      'SET NULL',
      'SET DEFAULT',
    );
  }
  tokens.take('NOT', 'FOR', 'REPLICATION');
  return node;
}

/** A constraint of a table, or of `column`; undefined where none starts here. */
function constraint(tokens: Tokens, column?: string) {
  const name = tokens.take('CONSTRAINT') ? tokens.name() : undefined;
  const word = tokens.takeAny('PRIMARY KEY', 'UNIQUE', 'FOREIGN KEY', 'REFERENCES', 'CHECK', 'DEFAULT');
  if (!word) return name === undefined ? undefined : tokens.reject();
  if (word === 'CHECK')
    return { is: 'check', name, column, condition: tokens.inParentheses(() => tokens.withSource(condition)) };
  if (word === 'DEFAULT') {
    const value = tokens.withSource(scalar);
    return {
      is: 'default',
      name,
      value,
      column: column ?? (tokens.expect('FOR'), tokens.name()),
      withValues: tokens.take('WITH', 'VALUES'),
    };
  }
  if (word === 'FOREIGN KEY' || word === 'REFERENCES') {
    const columns = tokens.sees('(') ? tokens.names() : [column];
    if (word === 'FOREIGN KEY') tokens.expect('REFERENCES');
    return { is: 'foreignKey', name, columns, ...references(tokens) };
  }
  const node = {
    is: 'index',
    name,
    unique: true,
    constraint: true,
    primary: word !== 'UNIQUE',
    clustering: clustering(tokens),
  };
  const columns = column === undefined || tokens.sees('(') ? keyColumns(tokens) : [{ name: column }];
  storageOptions(tokens);
  return { ...node, columns };
}

function columnDefinition(tokens: Tokens, constraints) {
  const column = { name: tokens.name() };
  if (tokens.take('AS')) column.computed = tokens.withSource(scalar);
  else column.type = typeName(tokens);
  for (;;) {
    if (tokens.take('COLLATE')) column.collation = tokens.name();
    else if (tokens.take('NULL')) column.nullable = true;
    else if (tokens.take('NOT', 'NULL')) column.nullable = false;
    else if (tokens.take('IDENTITY')) column.identity = tokens.sees('(') ? tokens.tuple(signed) : [];
    else if (tokens.take('PERSISTED')) column.persisted = true;
    else if (tokens.take('SPARSE')) column.sparse = true;
    else if (tokens.take('ROWGUIDCOL')) column.rowGuid = true;
    else if (tokens.take('MASKED', 'WITH')) column.mask = options(tokens).FUNCTION;
    else if (tokens.takeAny('GENERATED', 'ENCRYPTED')) unknown(`${tokens.peek(-1).key} columns`);
    else if (!tokens.take('NOT', 'FOR', 'REPLICATION')) {
      const found = constraint(tokens, column.name);
      if (!found) return column;
      constraints.push(found);
    }
  }
}

export function tableElements(tokens: Tokens) {
  const [columns, constraints] = [[], []];
  do {
    if (columns.length > 0 && tokens.sees(')')) break;
    const found = tokens.take('INDEX')
      ? {
          is: 'index',
          name: tokens.name(),
          unique: tokens.take('UNIQUE'),
          clustering: clustering(tokens),
          columns: keyColumns(tokens),
        }
      : constraint(tokens);
    if (found) constraints.push(found);
    else columns.push(columnDefinition(tokens, constraints));
  } while (tokens.take(','));
  return { columns, constraints };
}

export function createTable(tokens: Tokens) {
  const node = { is: 'createTable', path: tokens.path(), ...tokens.inParentheses(tableElements) };
  const given = { ...storageOptions(tokens), ...storageOptions(tokens) };
  return { ...node, inMemory: given.MEMORY_OPTIMIZED === 'ON' };
}

export function createIndex(tokens: Tokens) {
  const index = { is: 'index', unique: tokens.take('UNIQUE'), clustering: clustering(tokens) };
  tokens.expect('INDEX');
  index.name = tokens.name();
  tokens.expect('ON');
  const path = tokens.path();
  index.columns = keyColumns(tokens);
  index.included = tokens.take('INCLUDE') ? tokens.names() : [];
  index.filter = tokens.take('WHERE') && tokens.withSource(condition);
  storageOptions(tokens);
  return { is: 'alterTable', path, action: 'add', columns: [], constraints: [index] };
}

export function alterIndex(tokens: Tokens) {
  const name = tokens.take('ALL') ? undefined : tokens.name();
  tokens.expect('ON');
  const node = {
    is: 'alterTable',
    action: 'switchIndex',
    name,
    path: tokens.path(),
    verb: tokens.expectAny('DISABLE', 'REBUILD', 'REORGANIZE'),
  };
  storageOptions(tokens);
  return node;
}

export function dropIndex(tokens: Tokens) {
  const [ifExists, name] = [tokens.take('IF', 'EXISTS'), tokens.path()];
  const path = tokens.take('ON') ? tokens.path() : name.slice(0, -1);
  return { is: 'alterTable', path, action: 'drop', items: [{ what: 'INDEX', ifExists, name: name.at(-1) }] };
}

export function view(tokens: Tokens, mode: string) {
  const node = { is: 'createView', mode, path: tokens.path(), columns: tokens.sees('(') && tokens.names() };
  tokens.take('WITH', 'SCHEMABINDING');
  tokens.expect('AS');
  return {
    ...node,
    body: tokens.withSource(() => ({ tables: commonTables(tokens), query: innerQuery(tokens) })),
  };
}

function alteration(tokens: Tokens) {
  const checking = tokens.takeAny('WITH CHECK', 'WITH NOCHECK');
  if (tokens.take('ADD'))
    return { action: 'add', unchecked: checking === 'WITH NOCHECK', ...tableElements(tokens) };
  if (tokens.take('ALTER', 'COLUMN')) return { action: 'alterColumn', column: columnDefinition(tokens, []) };
  if (tokens.take('DROP')) {
    let what = 'CONSTRAINT';
    const item = () => ({
      what: (what = tokens.takeAny('COLUMN', 'CONSTRAINT') ?? what),
      ifExists: tokens.take('IF', 'EXISTS'),
      name: tokens.name(),
    });
    return { action: 'drop', items: tokens.list(item) };
  }
  const word = tokens.expectAny(
    'CHECK CONSTRAINT',
    'NOCHECK CONSTRAINT',
    'ENABLE CHANGE_TRACKING',
    'DISABLE CHANGE_TRACKING',
  );
  if (word.endsWith('CONSTRAINT')) {
    const names = tokens.take('ALL') ? undefined : tokens.list(() => tokens.name());
    return {
      action: 'switchConstraints',
      enable: word.startsWith('CHECK'),
      validate: checking === 'WITH CHECK',
      names,
    };
  }
  const given = tokens.take('WITH') ? options(tokens) : {};
  return {
    action: 'switchTracking',
    enable: word.startsWith('ENABLE'),
    trackColumns: given.TRACK_COLUMNS_UPDATED === 'ON',
  };
}

export const alterTable = (tokens: Tokens) => ({
  is: 'alterTable',
  path: tokens.path(),
  ...alteration(tokens),
});

export function reseed(tokens: Tokens) {
  tokens.expect('(');
  const path = tokens.peek().kind === 'string' ? (parseName(tokens.next().text) ?? ['']) : tokens.path();
  if (!tokens.take(',', 'RESEED', ',')) unknown('DBCC CHECKIDENT without a new value');
  const value = signed(tokens);
  tokens.expect(')');
  tokens.take('WITH', 'NO_INFOMSGS');
  return { is: 'alterTable', action: 'reseed', path, value };
}

export const createSynonym = (tokens: Tokens) => ({
  is: 'createSynonym',
  path: tokens.path(),
  base: (tokens.expect('FOR'), tokens.path()),
});

export function createType(tokens: Tokens) {
  const path = tokens.path();
  tokens.expect('FROM');
  return {
    is: 'createType',
    path,
    base: typeName(tokens),
    nullable: tokens.takeAny('NULL', 'NOT NULL') !== 'NOT NULL',
  };
}
