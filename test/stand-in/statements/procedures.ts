import { columnNamed, declaredType, findObject, named } from '../catalog/database.js';
import { demand } from '../catalog/permissions.js';
import { columnsFrom } from '../catalog/system-views.js';
import { fail, unknown } from '../errors.js';
import { parseName } from '../syntax/names.js';
import { parseBatch, parseParameters } from '../syntax/statements.js';
import { CAPTURE_PROCEDURES } from '../tracking/capture-procedures.js';
import { TRACKING_PROCEDURES } from '../tracking/change-tracking.js';
import { convert } from '../values/convert.js';
import { INT, isUnicode } from '../values/types.js';
import { knows } from '../versions.js';
import { Frame, runBatch } from './batch.js';
import { dependents, replaceColumn } from './columns.js';
import { describeResult } from './describe.js';
import { beginAltering, createType, renameObject } from './objects.js';
import { sendRelation } from './query.js';
import { alterRole } from './security.js';
import { textOf, variableNamed } from './session.js';

/** Matches arguments to parameter names, by position and then by name. */
function bind(procedure: string, names: string[], args) {
  const bound = new Map();
  args.forEach((argument, at) => {
    const name = argument.name ? argument.name.toLowerCase() : names[at];
    if (at >= names.length)
      fail(8144, `Procedure or function ${procedure} has too many arguments specified.`);
    if (!names.includes(name)) fail(8145, `${argument.name} is not a parameter for procedure ${procedure}.`);
    bound.set(name, argument);
  });
  return bound;
}

/** Runs text as a batch of its own. What it SETs or USEs is forgotten afterwards. */
async function executeText(sql: string, definitions: string, args, caller: Frame) {
  const { session } = caller;
  const frame = new Frame(session, caller.trying);
  const parameters = parseParameters(definitions);
  const bound = bind(
    'sp_executesql',
    parameters.map(({ name }) => name.toLowerCase()),
    args,
  );
  for (const { name, type: declared } of parameters) {
    const argument =
      bound.get(name.toLowerCase()) ??
      fail(8178, `The parameterized query expects the parameter '${name}', which was not supplied.`);
    const type = declaredType(frame.context, declared);
    if (frame.variables.has(name.toLowerCase()))
      fail(134, `The variable name '${name}' has already been declared.`);
    frame.variables.set(name.toLowerCase(), { type, value: convert(argument.value, argument.type, type) });
  }
  const {
    options,
    database,
    identityInsert,
    transaction: { depth },
  } = session;
  try {
    await runBatch(parseBatch(sql), frame);
  } finally {
    if (session.database !== database) session.reply.usesDatabase(database);
    Object.assign(session, { options, database, identityInsert });
  }
  for (const [name, argument] of bound) {
    const { value, type } = frame.variables.get(name);
    if (argument.output) argument.value = convert(value, type, argument.type);
  }
  if (session.transaction.depth !== depth) {
    fail(
      266,
      `Transaction count after EXECUTE indicates a mismatching number of BEGIN and COMMIT statements. Previous count = ${depth}, current count = ${session.transaction.depth}.`,
    );
  }
}

function unicodeText({ type, value }) {
  if (!isUnicode(type) && value !== null)
    fail(214, "Procedure expects parameter '@statement' of type 'ntext/nchar/nvarchar'.");
  return value ?? '';
}

const DYNAMIC = {
  sp_executesql: ([sql, definitions, ...args], frame) =>
    executeText(unicodeText(sql), definitions ? unicodeText(definitions) : '', args, frame),
  sp_prepare([handle, definitions, sql], { session }) {
    handle.value = session.prepared.push([unicodeText(sql), unicodeText(definitions)]);
  },
  sp_execute: ([{ value }, ...args], frame) =>
    executeText(
      ...(frame.session.prepared[value - 1] ??
        fail(8179, `Could not find prepared statement with handle ${value}.`)),
      args,
      frame,
    ),
  sp_unprepare([{ value }], { session }) {
    session.prepared[value - 1] = undefined;
  },
};

async function rename({ objname, newname, objtype }, context) {
  const { session } = context;
  const path = parseName(objname) ?? [''];
  if (objtype && !/^(column|object)$/i.test(objtype)) unknown(`how to rename an object of type ${objtype}`);
  const whole = !/^column$/i.test(objtype) && findObject(context, path);
  const object = whole || (path.length > 1 && findObject(context, path.slice(0, -1)));
  if (!object || (!whole && !named(object.database, object.columns, path.at(-1))))
    fail(15248, 'Either the parameter @objname is ambiguous or the claimed @objtype is wrong.');
  demand(session, 'ALTER', object);
  if (object.kind === 'table') await beginAltering(session, object);
  if (whole) return renameObject(session, object, newname);
  const column = columnNamed(object, path.at(-1));
  if (![undefined, column].includes(named(object.database, object.columns, newname)))
    fail(15335, `The new name '${newname}' is already in use as a COLUMN name.`);
  if (
    Object.values(dependents(object, column))
      .flat()
      .some((user) => user.condition || user.computed || user.filter)
  ) {
    fail(
      15336,
      `Object '${objname}' cannot be renamed because the object participates in enforced dependencies.`,
    );
  }
  return replaceColumn(session, object, { ...column, name: newname });
}

/** Each is `[parameters, how many of them are required, run]`; `run` may return a relation to send. */
const SYSTEM = {
  sp_describe_first_result_set: [
    'tsql nvarchar(max), params nvarchar(max), browse_information_mode tinyint',
    1,
    ({ tsql, params, browse_information_mode: mode }, context) => describeResult(context, tsql, params, mode),
  ],
  sp_rename: ['objname nvarchar(1035), newname sysname, objtype varchar(13)', 2, rename],
  sp_addrolemember: [
    'rolename sysname, membername sysname',
    2,
    ({ rolename, membername }, context) =>
      alterRole({ role: rolename, member: membername, add: true }, context),
  ],
  sp_addtype: [
    'typename sysname, phystype sysname, nulltype varchar(8)',
    2,
    ({ typename, phystype, nulltype }, context) =>
      createType(
        {
          path: [typename],
          base: parseParameters(`@p ${phystype}`)[0].type,
          nullable: !/^no/i.test(nulltype),
        },
        context,
      ),
  ],
};

/** Arguments are `{ name, type, value, output }`; those for output get their new values. Returns the status. */
export async function callProcedure(path: string[], args, frame: Frame) {
  const { session } = frame;
  const name = path.at(-1).toLowerCase();
  if (DYNAMIC[name]) {
    await DYNAMIC[name](args, frame);
    return 0;
  }
  if (!knows(session, name)) fail(2812, `Could not find stored procedure '${path.join('.')}'.`);
  const definition = SYSTEM[name] ?? TRACKING_PROCEDURES[name] ?? CAPTURE_PROCEDURES[name];
  if (!definition && /^(sp|xp)_/.test(name)) unknown(`the procedure ${name}`);
  const [layout, required, run] =
    definition ?? fail(2812, `Could not find stored procedure '${path.join('.')}'.`);
  const database = (path.at(-3) && session.server.findDatabase(path.at(-3))) || session.database;
  const parameters = columnsFrom(layout, database.collation);
  const bound = bind(
    name,
    parameters.map((parameter) => `@${parameter.name}`),
    args,
  );
  const values = parameters.map(({ name: parameter, type }, at) => {
    const argument = bound.get(`@${parameter}`);
    if (!argument && at < required)
      fail(201, `Procedure or function '${name}' expects parameter '@${parameter}', which was not supplied.`);
    return [parameter, argument && convert(argument.value, argument.type, type)];
  });
  await session.atomically(async () => {
    const relation = await run(Object.fromEntries(values), { ...frame.context, database });
    if (relation) session.reply.done({ command: 'query', count: await sendRelation(session, relation) });
  });
  return 0;
}

export const PROCEDURE_STATEMENTS = {
  executeText: async ({ text }, frame: Frame) =>
    executeText((await textOf(text, frame)) ?? '', '', [], frame),
  async execute({ path, args: nodes, status }, frame: Frame) {
    const args = [];
    for (const { name, output, value } of nodes) args.push({ name, output, ...(await frame.compute(value)) });
    const result = await callProcedure(path, args, frame);
    nodes.forEach(
      ({ output, value }, at) =>
        output && Object.assign(variableNamed(frame, value.name), { value: args[at].value }),
    );
    if (status) variableNamed(frame, status).value = convert(result, INT, variableNamed(frame, status).type);
  },
};
