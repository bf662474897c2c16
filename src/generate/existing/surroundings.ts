import type { TableName } from '../../common/values.js';
import type { SourceRelation } from '../../source/types.js';
import type { TargetTable } from '../../target/index.js';
import type { Parent } from '../drafts.js';
import type { Evidence } from '../evidence.js';
import type { Application } from './application.js';

/** What drafting the twin of an existing table needs to know about the other tables and twins. */
export interface Surroundings {
  readonly application: Application;
  readonly evidence: Evidence;
  /** The time zone of the source's local times. */
  readonly zone?: string;
  /** The twin that fills a target table. */
  twinAt(table: TableName): Parent | undefined;
  /** The source table that fills a target table, or would if it had a twin. */
  sourceOf(table: TableName): SourceRelation | undefined;
  /** The target table that a source table fills, or would if it had a twin. */
  targetOf(source: TableName): TargetTable | undefined;
  /** The table that is filled from the source table which a word such as `customer` names. */
  filledFrom(noun: string): TargetTable | undefined;
  /** Records that a reference cannot be written unless this source table gets a twin. */
  want(relation: SourceRelation): void;
}
