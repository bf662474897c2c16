import type { SourceEndpoint, Tuning } from '../settings/types.js';
import { readCatalog } from './catalog.js';
import type { Connection } from './connection.js';
import { ifAnswered } from './database.js';
import { describeRelation } from './describe.js';
import { readDetails, type SourceDetails } from './details.js';
import { hasOrphans } from './orphans.js';
import { Pool } from './pool.js';
import { readUnreadable, withoutUnreadable } from './rights.js';
import { quote, relationSql } from './sql.js';
import type { SourceCatalog, SourceForeignKey, SourceRelation } from './types.js';

/** The values that a source may use for "none". */
export type Blank = null | 0 | '';

/** What `init` asks of a source. An answer is undefined where the server will not give it. */
export interface SourceInspector {
  /** Reads the catalog, leaving out the columns that the login may not read. */
  readCatalog(): Promise<SourceCatalog>;
  /** Gives a view or a synonym the columns that it returns now. */
  describe(relation: SourceRelation): Promise<SourceRelation>;
  readDetails(relations: readonly SourceRelation[]): Promise<Map<SourceRelation, SourceDetails>>;
  /** Whether a row refers to a parent that is not there. It may read the whole table, like `hasValue`. */
  hasOrphans(relation: SourceRelation, foreignKey: SourceForeignKey): Promise<boolean | undefined>;
  hasValue(relation: SourceRelation, column: string, value: Blank): Promise<boolean | undefined>;
  close(): Promise<void>;
}

export function openInspector(endpoint: SourceEndpoint, tuning: Tuning): SourceInspector {
  const pool = new Pool(endpoint, tuning);
  const ask = (question: (connection: Connection) => Promise<boolean>): Promise<boolean | undefined> =>
    pool.borrow((connection) => ifAnswered(question(connection)));
  return {
    readCatalog: () =>
      pool.borrow(async (connection) => {
        const catalog = await readCatalog(connection);
        return catalog.with(withoutUnreadable(catalog.relations, await readUnreadable(connection)));
      }),
    describe: (relation) => pool.borrow((connection) => describeRelation(connection, relation)),
    readDetails: (relations) => pool.borrow((connection) => readDetails(connection, relations)),
    hasOrphans: (relation, key) => ask((connection) => hasOrphans(connection, relation, key)),
    hasValue: (relation, column, value) => ask((connection) => hasValue(connection, relation, column, value)),
    close() {
      pool.close();
      return Promise.resolve();
    },
  };
}

async function hasValue(
  connection: Connection,
  relation: SourceRelation,
  column: string,
  value: Blank,
): Promise<boolean> {
  const test = value === null ? 'IS NULL' : value === 0 ? '= 0' : "= ''";
  const found = await connection.records(
    `SELECT TOP (1) 1 AS found FROM ${relationSql(relation)} AS x WHERE x.${quote(column)} ${test}`,
  );
  return found.length > 0;
}
