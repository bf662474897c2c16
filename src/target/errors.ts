import pg from 'pg';
import { type ErrorCode, messageOf, TwinsyncError } from '../common/errors.js';

interface Rule {
  readonly code: ErrorCode;
  readonly remedy: string;
  /** Stands for the server's own message where that may quote a row's values. */
  readonly says?: (error: pg.DatabaseError) => string;
}

const tableOf = (error: pg.DatabaseError): string =>
  error.table ? `${error.schema ?? ''}.${error.table}` : 'the target table';
const constraintOf = (error: pg.DatabaseError): string =>
  `${error.constraint ? `"${error.constraint}" ` : ''}of ${tableOf(error)}`;

const FIX_ROW = 'Correct the row in the source, or change the mapping or the target column.';
export const FIX_DUPLICATE =
  "Correct the duplicate, or add .nullIf('') if it is a blank. If rows swap their values, the constraint must be DEFERRABLE.";
const unreachable: Rule = {
  code: 'TARGET_UNREACHABLE',
  remedy: 'Check that PostgreSQL is running, and that TARGET_URL has its host and port.',
};
const busy: Rule = {
  code: 'TARGET_BUSY',
  remedy: 'It is tried again. If it lasts, look for a long transaction.',
};
const badValue = (what: string): Rule => ({
  code: 'VALUE_INVALID',
  says: (error) => `A value ${what} (SQLSTATE ${error.code ?? ''}).`,
  remedy: FIX_ROW,
});
const broken = (kind: string, remedy = FIX_ROW): Rule => ({
  code: 'CONSTRAINT_VIOLATED',
  says: (error) => `The row breaks the ${kind} ${constraintOf(error)}.`,
  remedy,
});
const byTrigger: Rule = {
  code: 'CONSTRAINT_VIOLATED',
  says: (error) =>
    `A trigger refused the row (SQLSTATE ${error.code ?? ''}); the server's log has its words.`,
  remedy: FIX_ROW,
};
const byPolicy: Rule = {
  code: 'CONSTRAINT_VIOLATED',
  says: () => 'A row-level security policy refused the row.',
  remedy: 'Change the policy, or give the user of TARGET_URL the attribute BYPASSRLS.',
};

const noPartition: Rule = {
  code: 'CONSTRAINT_VIOLATED',
  says: (error) => `No partition of ${tableOf(error)} takes the row.`,
  remedy: 'Create a partition for its values, or a DEFAULT partition, and run `twinsync parked retry`.',
};

const notALabel: Rule = {
  code: 'VALUE_INVALID',
  // The server's message names the type, and then quotes the value.
  says: ({ message }) =>
    `A value is not a label of ${/^invalid input value for (enum .+?): "/.exec(message)?.[1] ?? "its column's enum"}.`,
  remedy: "Translate the source's codes with .oneOf(…), or add the label with ALTER TYPE … ADD VALUE.",
};

/** By SQLSTATE, or else by its class. */
const RULES: Record<string, Rule> = {
  '08': unreachable,
  '21': byTrigger,
  '22': badValue('is not valid for its target column'),
  '22001': badValue('is too long for its target column'),
  '22003': badValue('is out of range for its target column'),
  '23': broken('constraint'),
  '23502': {
    code: 'CONSTRAINT_VIOLATED',
    says: (error) => `Column "${error.column ?? ''}" of ${tableOf(error)} may not be NULL.`,
    remedy: 'Give the field a default, or allow NULL in the column.',
  },
  '23503': broken('foreign key', 'Supply the row that it refers to, or correct it in the source.'),
  '23505': broken('unique constraint', FIX_DUPLICATE),
  '23514': broken('check constraint'),
  '25006': { ...unreachable, remedy: 'Point TARGET_URL at the primary server.' },
  '25P03': unreachable,
  '28': { code: 'TARGET_LOGIN_FAILED', remedy: 'Check the user and the password in TARGET_URL.' },
  '3D': { code: 'TARGET_LOGIN_FAILED', remedy: 'Create the database, or correct its name in TARGET_URL.' },
  '40': busy,
  '42501': { code: 'TARGET_DENIED', remedy: 'Grant that privilege to the user of TARGET_URL.' },
  '44': broken('check option'),
  '53': { ...busy, remedy: 'Free disk space, memory or connections on the target server.' },
  '54000': badValue('is too large for an index or a row of the target'),
  '55P03': busy,
  '57': unreachable,
  '57014': busy,
  P0: byTrigger,
};

const OTHERWISE: Rule = {
  code: 'TARGET_FAILED',
  remedy:
    "The server's log has the whole error. Look first at the triggers, defaults and rules of the table.",
};

/** PostGIS reports a shape that it cannot parse as an internal error. */
const isBadShape = (error: pg.DatabaseError): boolean =>
  error.code === 'XX000' && /^lwgeom/.test(error.file ?? '');

/** The classes of SQLSTATE that Postgres itself uses. */
const POSTGRES_CLASSES = /^(0[0-389ABFLPZ]|2[0-8BDF]|3[489BDF]|4[024]|5[34578]|72|F0|HV|P0|XX)/;

/** The application's own code raised it, under whatever SQLSTATE it chose. Class 40 asks for another try. */
function isRaisedByApplication({ code = '', routine }: pg.DatabaseError): boolean {
  return (routine === 'exec_stmt_raise' && !code.startsWith('40')) || !POSTGRES_CLASSES.test(code);
}

function ruleFor(error: pg.DatabaseError): Rule {
  if (isRaisedByApplication(error)) return byTrigger;
  if (error.code === '42501' && error.routine === 'ExecWithCheckOptions') return byPolicy;
  if (error.code === '23514' && error.routine === 'ExecFindPartition') return noPartition;
  if (error.code === '22P02' && /^enum_(in|recv)$/.test(error.routine ?? '')) return notALabel;
  const state = isBadShape(error) ? '22' : (error.code ?? '');
  return RULES[state] ?? RULES[state.slice(0, 2)] ?? OTHERWISE;
}

export function targetError(thrown: unknown, label: string): TwinsyncError {
  if (thrown instanceof TwinsyncError) return thrown;
  const options = { cause: thrown };
  if (thrown instanceof pg.DatabaseError) {
    const rule = ruleFor(thrown);
    const message = rule.says?.(thrown) ?? `PostgreSQL at ${label} says: ${thrown.message}.`;
    return new TwinsyncError(rule.code, message, rule.remedy, options);
  }
  const code = thrown instanceof Error && 'code' in thrown ? String(thrown.code) : '';
  const cause = messageOf(thrown) || code;
  if (/CERT|VERIFY_LEAF/.test(code)) {
    return new TwinsyncError(
      'TARGET_CERTIFICATE',
      `The certificate of PostgreSQL at ${label} is not trusted: ${cause}.`,
      'Add sslrootcert=<its CA file> to TARGET_URL, or sslmode=require to encrypt without verifying.',
      options,
    );
  }
  const rule = cause.startsWith('SASL') ? (RULES['28'] ?? unreachable) : unreachable;
  return new TwinsyncError(
    rule.code,
    `Cannot talk to PostgreSQL at ${label}: ${cause}.`,
    rule.remedy,
    options,
  );
}

function databaseErrorIn(error: unknown): pg.DatabaseError | undefined {
  if (error instanceof pg.DatabaseError) return error;
  return error instanceof Error ? databaseErrorIn(error.cause) : undefined;
}

/** Undefined for an error that the application raised, since its SQLSTATE may mean anything. */
export function sqlStateOf(error: unknown): string | undefined {
  const cause = databaseErrorIn(error);
  return cause && !isRaisedByApplication(cause) ? cause.code : undefined;
}

export function isFromTrigger(error: unknown): boolean {
  const cause = databaseErrorIn(error);
  return cause !== undefined && ruleFor(cause) === byTrigger;
}

/** Whether another row's write could cure it: a foreign key, a unique value, or a trigger's check. */
export function dependsOnOtherRows(error: TwinsyncError): boolean {
  return isFromTrigger(error) || /^23(001|503|505|P01)$/.test(sqlStateOf(error) ?? '');
}

/** Somebody else held a lock, which passes by itself: a lock timeout, a deadlock, or twinsync giving way. */
export const isLockConflict = (error: unknown): boolean =>
  /^(55P03|40P01|57014)$/.test(sqlStateOf(error) ?? '');

/** The transaction touched more tables than `max_locks_per_transaction` leaves room for. */
export function isOutOfLocks(error: unknown): boolean {
  const cause = databaseErrorIn(error);
  return cause?.code === '53200' && /max_locks_per_transaction/.test(cause.hint ?? '');
}

/** The foreign key that refused a write or a delete, and the table that has it. */
export function brokenForeignKey(error: unknown): { table: string; name: string } | undefined {
  const cause = databaseErrorIn(error);
  if (!cause || !/^23(001|503)$/.test(sqlStateOf(error) ?? '')) return undefined;
  return { table: tableOf(cause), name: cause.constraint ?? '' };
}

/** For a row that Postgres neither wrote nor refused. */
export function skippedWrite(table: string): TwinsyncError {
  return new TwinsyncError(
    'CONSTRAINT_VIOLATED',
    `A trigger, rule or row-level security policy of ${table} skipped the row.`,
    'Let it pass the writes of the user of TARGET_URL.',
  );
}
