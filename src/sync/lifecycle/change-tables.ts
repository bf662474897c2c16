import { asTwinsyncError, reactionTo, type TwinsyncError } from '../../common/errors.js';
import { backOffMs, sleep } from '../../common/time.js';
import { tablesOf } from '../../plan/index.js';
import type { Pipeline } from '../../plan/pipeline.js';
import type { Finding, Group } from '../../plan/types.js';
import { recordOwnedTable } from '../../state/registry.js';
import { createSchema, foreignKeyStatements, type TableChange, tableStatements } from '../../target/ddl.js';
import { isLockConflict } from '../../target/errors.js';
import { labelOf } from '../../target/sql.js';

/** DDL that waits for a lock makes every reader of the table wait behind it, so it soon gives up, and tries again. */
const LOCK_TIMEOUT = '200ms';
const TRIES = 4;

/**
 * Brings the tables of some groups to their designs. Each table has a transaction of its own, which keeps the locks few
 * and short. Gives a finding for each twin whose table could not be changed.
 */
export async function changeTables(
  pipeline: Pipeline,
  groups: readonly Group[],
  existingSchemas: readonly string[],
): Promise<Finding[]> {
  const schemas = new Set(existingSchemas);
  const findings: Finding[] = [];
  for (const group of groups) {
    const failures = new Map<string, TwinsyncError>();
    const run = async (
      { design }: TableChange,
      statements: string[],
      lacksForeignKeys: boolean,
    ): Promise<void> => {
      const table = { schema: design.schema, name: design.name, created: true, lacksForeignKeys };
      try {
        await runBriefly(
          pipeline,
          [...(schemas.has(table.schema) ? [] : [createSchema(table.schema)]), ...statements],
          table,
        );
        schemas.add(table.schema);
      } catch (thrown) {
        const error = asTwinsyncError(thrown);
        if (reactionTo(error) === 'retry' && !isLockConflict(error)) throw error;
        failures.set(labelOf(design), error);
      }
    };
    // Existing tables go first, so that their missing foreign keys are on record before their parents are created.
    const changes = tablesOf([group]).toSorted((a, b) => Number(!a.existing) - Number(!b.existing));
    for (const change of changes) {
      const statements = tableStatements(change);
      if (statements.length + change.newKeys.length > 0)
        await run(change, statements, change.newKeys.length > 0);
    }
    for (const change of changes.filter(({ newKeys }) => newKeys.length > 0)) {
      const failure = [change.design, ...change.newKeys.map(({ parent }) => parent)].flatMap(
        (table) => failures.get(labelOf(table)) ?? [],
      )[0];
      if (failure) failures.set(labelOf(change.design), failure);
      else await run(change, foreignKeyStatements(change), false);
    }
    for (const [twin, own] of group.tables)
      findings.push(
        ...own.flatMap(({ design }) => failures.get(labelOf(design)) ?? []).map((error) => ({ twin, error })),
      );
  }
  return findings;
}

async function runBriefly(
  { target, logger }: Pipeline,
  statements: readonly string[],
  table: Parameters<typeof recordOwnedTable>[1],
): Promise<void> {
  for (const statement of statements) logger.debug({ statement }, 'changing the target');
  for (let tries = 1; ; tries++) {
    try {
      return await target.transaction(async (tx) => {
        await tx.execute([`SET LOCAL lock_timeout = '${LOCK_TIMEOUT}'`, ...statements].join(';\n'));
        await recordOwnedTable(tx, table);
      });
    } catch (error) {
      if (tries === TRIES || !isLockConflict(error)) throw error;
      await sleep(backOffMs(tries));
    }
  }
}
