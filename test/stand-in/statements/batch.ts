import { Cancelled, SchemaChanged, SqlError, UNKNOWN_TO_STAND_IN } from '../errors.js';
import { compile } from '../query/expression.js';
import { coerce, evaluate, Scope } from '../query/scope.js';
import type { Session } from '../session.js';
import type { Type } from '../values/types.js';
import { refuseNewer } from '../versions.js';
import { alterTable } from './alter-table.js';
import { DATABASE_STATEMENTS } from './databases.js';
import { DATA_STATEMENTS } from './modify.js';
import { dropTemporaryTables, OBJECT_STATEMENTS } from './objects.js';
import { PROCEDURE_STATEMENTS } from './procedures.js';
import { runQuery } from './query.js';
import { SECURITY_STATEMENTS } from './security.js';
import { SESSION_STATEMENTS } from './session.js';

/** The variables of one batch, or of one call of sp_executesql. */
export class Frame {
  readonly variables = new Map<string, { type: Type; value: unknown }>();
  readonly tableVariables = new Map();
  lastIdentity = null;
  /** The error that a CATCH block is handling. */
  caught: SqlError;

  constructor(
    readonly session: Session,
    /** How many TRY blocks are open. */
    public trying = 0,
  ) {}

  get context() {
    return { session: this.session, database: this.session.database, frame: this };
  }

  temporaryTables(name: string) {
    return name.startsWith('@') ? this.tableVariables : this.session.temporaryTables;
  }

  /** The type and value of an expression, converted to `type` if that is given. */
  compute(node, type?: Type) {
    return this.session.atomically(async () => {
      const scope = new Scope(this.context);
      const expression = type ? coerce(compile(node, scope), type, scope) : compile(node, scope);
      return { type: expression.type, value: await evaluate(expression) };
    });
  }
}

export function asSqlError(error): SqlError {
  if (error instanceof SqlError) return error;
  if (error instanceof SchemaChanged)
    return new SqlError(539, 'Schema changed after the target table was created. Rerun the query.');
  return new SqlError(UNKNOWN_TO_STAND_IN, `The stand-in failed: ${error.stack}`);
}

// These return 'break', 'continue' or 'return' while such a jump is under way.
const CONTROL = {
  jump: ({ to }) => to,
  block: ({ body }, frame) => runAll(body, frame),
  async if({ condition, body, otherwise }, frame) {
    const branch = (await frame.compute(condition)).value ? body : otherwise;
    return branch ? run(branch, frame) : undefined;
  },
  async while({ condition, body }, frame) {
    while ((await frame.compute(condition)).value) {
      const jump = await run(body, frame);
      if (jump === 'break' || jump === 'return') return jump === 'return' ? jump : undefined;
      await frame.session.breathe();
    }
    return undefined;
  },
  async try({ body, handler }, frame) {
    const outer = frame.caught;
    frame.trying++;
    try {
      return await runAll(body, frame).finally(() => frame.trying--);
    } catch (error) {
      if (!(error instanceof SqlError) || error.number === UNKNOWN_TO_STAND_IN) throw error;
      frame.caught = error;
      return await runAll(handler, frame);
    } finally {
      frame.caught = outer;
    }
  },
};

async function perform(node, frame: Frame) {
  const { session } = frame;
  const direct = SESSION_STATEMENTS[node.is] ?? PROCEDURE_STATEMENTS[node.is] ?? DATABASE_STATEMENTS[node.is];
  if (direct) return direct(node, frame);
  const handler =
    { query: runQuery, alterTable }[node.is] ??
    DATA_STATEMENTS[node.is] ??
    OBJECT_STATEMENTS[node.is] ??
    SECURITY_STATEMENTS[node.is];
  if (session.transaction.doomed && node.is !== 'query') {
    throw new SqlError(
      3930,
      'The current transaction cannot be committed and cannot support operations that write to the log file. Roll back the transaction.',
    );
  }
  const count = await session.atomically(() => handler(node, frame.context));
  session.rowCount = count ?? 0;
  session.reply.done({ command: node.is, count: session.options.NOCOUNT === 'ON' ? undefined : count });
}

async function run(node, frame: Frame) {
  const { session } = frame;
  session.throwIfCancelled();
  try {
    if (CONTROL[node.is]) return await CONTROL[node.is](node, frame);
    await perform(node, frame);
    session.lastError = 0;
  } catch (thrown) {
    if (thrown instanceof Cancelled) throw thrown;
    const error = asSqlError(thrown);
    const fatal = error.ends === 'transaction' || (session.options.XACT_ABORT === 'ON' && !error.raised);
    session.lastError = error.number;
    if (fatal && frame.trying > 0) session.transaction.doomed = session.transaction.depth > 0;
    else if (fatal) await session.rollBack();
    if (fatal || frame.trying > 0 || error.ends !== 'statement') throw error;
    session.reply.error(error);
    session.reply.done({ failed: true });
  }
  return undefined;
}

async function runAll(statements, frame: Frame) {
  for (const statement of statements) {
    const jump = await run(statement, frame);
    if (jump) return jump;
  }
  return undefined;
}

export async function runBatch(statements, frame: Frame) {
  const { session } = frame;
  refuseNewer(session, statements);
  try {
    await runAll(statements, frame);
  } finally {
    await dropTemporaryTables(session, frame.tableVariables);
  }
  if (session.transaction.doomed && frame.trying === 0) {
    await session.rollBack();
    throw new SqlError(
      3998,
      'Uncommittable transaction is detected at the end of the batch. The transaction is rolled back.',
    );
  }
}
