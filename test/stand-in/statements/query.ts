import { fail, SchemaChanged } from '../errors.js';
import { withMasks } from '../query/masks.js';
import type { Context, Relation } from '../query/scope.js';
import { compileQuery } from '../query/select.js';
import { renamed, withCommonTables } from '../query/sources.js';
import type { Session } from '../session.js';
import { asSqlError } from './batch.js';
import { newTable, placeFor } from './objects.js';
import { variableNamed } from './session.js';
import { writeRows } from './write.js';

/** Streams a result no faster than the client reads it. */
export async function sendRelation(session: Session, { columns, rows }: Relation): Promise<number> {
  const { reply, client, options } = session;
  let count;
  const begin = () => (count ??= (reply.columns(columns, options.TEXTSIZE), 0));
  try {
    for await (const batch of rows()) {
      count = begin() + batch.length;
      reply.rows(batch);
      session.stalled = true;
      await session
        .waitFor((done) => client.channel.whenDrained(done))
        .finally(() => (session.stalled = false));
    }
  } catch (error) {
    // Once rows have gone out, the statement cannot start again.
    throw error instanceof SchemaChanged && count !== undefined ? asSqlError(error) : error;
  }
  return begin();
}

async function assignVariables(query, context: Context) {
  if (!query.items.every(({ variable }) => variable)) {
    fail(
      141,
      'A SELECT statement that assigns a value to a variable must not be combined with data-retrieval operations.',
    );
  }
  const variables = query.items.map(({ variable }) => variableNamed(context.frame, variable));
  const items = query.items.map(({ variable, value }) => ({
    value: { is: 'assignment', name: variable, value },
  }));
  let [count, last] = [0, undefined];
  for await (const rows of compileQuery({ ...query, items }, { ...context, assigns: true }).rows()) {
    count += rows.length;
    last = rows.at(-1) ?? last;
  }
  // Rows are computed before they are sorted and limited, so the last one computed may not be the last one.
  if (last) variables.forEach((variable, at) => (variable.value = last[at]));
  return count;
}

async function selectInto(path: string[], relation: Relation, context: Context) {
  const columns = renamed(relation, undefined, path.at(-1), context).columns.map(
    ({ name, type, nullable, identity }) => ({
      name,
      type,
      nullable: nullable !== false,
      identity,
    }),
  );
  const table = newTable(context.session, placeFor(context, path, 'CREATE TABLE'), columns);
  let count = 0;
  for await (const rows of relation.rows()) {
    await writeRows(context.session, table, {
      inserted: rows.map((row) => [null, ...row.slice(0, columns.length)]),
    });
    count += rows.length;
  }
  return count;
}

export const firstSelect = (query) => (query.left ? firstSelect(query.left) : query);

export function runQuery(node, outer: Context) {
  const context = withCommonTables(outer, node);
  const { session, database } = context;
  const { into, items } = firstSelect(node.query);
  if (session.transaction.depth === 0 && !into)
    session.transaction.readsOneMoment = database.readsCommittedSnapshot;
  if (items.some(({ variable }) => variable)) return assignVariables(node.query, context);
  const relation = withMasks(compileQuery(node.query, context), session);
  return into ? selectInto(into, relation, context) : sendRelation(session, relation);
}
