/** What a DBA should know before turning a feature on. */
export interface Advice {
  readonly feature: string;
  readonly editions: string;
  readonly sideEffects: string;
  /** T-SQL, in the order in which it must run. */
  readonly undo: readonly string[];
}

interface Feature extends Omit<Advice, 'undo'> {
  /** How each statement that turns it on is rewritten to turn it off. */
  readonly undoing: readonly (readonly [RegExp, string])[];
}

const FEATURES: readonly Feature[] = [
  {
    feature: 'Change Tracking',
    editions: 'Every edition has it, Express too.',
    sideEffects:
      "Each write to a tracked table also writes its key to a hidden table, which costs about as much as one more index. While it is on, the table's primary key cannot be dropped and its partitions cannot be switched, so a vendor's upgrade may need it off.",
    undoing: [
      [/ ENABLE CHANGE_TRACKING;$/, ' DISABLE CHANGE_TRACKING;'],
      [/ SET CHANGE_TRACKING = ON \(.*\);$/, ' SET CHANGE_TRACKING = OFF;'],
    ],
  },
  {
    feature: 'CDC',
    editions:
      'Enterprise, Developer and Azure SQL have it, and Standard from 2016 SP1. Express and Web do not.',
    sideEffects:
      "Every change is also copied to a change table by a job of SQL Server Agent. While that job is not running, the transaction log cannot be emptied and grows. A captured table cannot be truncated, and its columns cannot be renamed, so a vendor's upgrade may need it off. A login with SELECT on the schema cdc can read every captured column, whatever its other grants and masks.",
    undoing: [
      [
        /sp_cdc_enable_table (.*), @role_name = NULL;$/s,
        "sp_cdc_disable_table $1, @capture_instance = N'all';",
      ],
      [/sp_cdc_enable_db;$/, 'sp_cdc_disable_db;'],
    ],
  },
  {
    feature: 'Snapshot isolation',
    editions: 'Every edition has it.',
    sideEffects:
      "Each update and delete keeps the old row in tempdb for as long as a reader may need it, and a row grows by 14 bytes when it is next written. The statement waits for open transactions to end. Other programs' reads and locks stay as they are.",
    undoing: [[/ ALLOW_SNAPSHOT_ISOLATION ON;$/, ' ALLOW_SNAPSHOT_ISOLATION OFF;']],
  },
];

/** Gives the advice for each feature that these statements turn on. */
export function adviceOn(statements: readonly string[]): Advice[] {
  return FEATURES.flatMap(({ undoing, ...advice }) => {
    const undo = undoing.flatMap(([on, off]) =>
      statements.flatMap((sql) => (on.test(sql) ? sql.replace(on, off) : [])),
    );
    return undo.length > 0 ? [{ ...advice, undo }] : [];
  });
}

/** The end of a remedy: the editions, side effects and undoing of each feature, and then the statements to run. */
export function withAdvice(statements: readonly string[]): string {
  const notes = adviceOn(statements).map(
    ({ feature, editions, sideEffects, undo }) =>
      `${feature}: ${editions} ${sideEffects} To undo it: ${undo.join(' ')}\n`,
  );
  return `${notes.join('')}Have this run: ${statements.join(' ')}`;
}
