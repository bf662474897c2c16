import type { Connection } from './connection.js';
import { quote, relationSql, tableSql, whereSql } from './sql.js';
import type { SourceForeignKey, SourceRelation } from './types.js';

/** A row with NULL in any of the columns is no orphan, just as it does not break the constraint. */
export async function hasOrphans(
  connection: Connection,
  relation: SourceRelation,
  foreignKey: SourceForeignKey,
): Promise<boolean> {
  const { columns, parent, parentColumns } = foreignKey;
  const refers = columns.map((name) => `x.${quote(name)} IS NOT NULL`);
  const matches = columns.map((name, index) => `p.${quote(parentColumns[index] ?? '')} = x.${quote(name)}`);
  const lacksParent = `NOT EXISTS (SELECT 1 FROM ${tableSql(parent)} AS p${whereSql(matches)})`;
  const found = await connection.records(
    `SELECT TOP (1) 1 AS found FROM ${relationSql(relation)} AS x${whereSql([...refers, lacksParent])}`,
  );
  return found.length > 0;
}
