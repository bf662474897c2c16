/**
 * What is done about an error:
 * - `fix`: the call, the settings or a mapping is wrong (exit code 2);
 * - `retry`: it may pass, so the work is tried again with back-off;
 * - `park`: one row is at fault, and is set aside;
 * - `stop`: the twin cannot go on until somebody acts.
 */
export type Reaction = 'fix' | 'retry' | 'park' | 'stop';

export const REACTIONS = {
  USAGE: 'fix',
  SETTINGS_INVALID: 'fix',
  MAPPING_INVALID: 'fix',
  SOURCE_TABLE_MISSING: 'fix',
  SOURCE_COLUMN_MISSING: 'fix',
  SOURCE_KEY_MISSING: 'fix',
  FEED_UNAVAILABLE: 'fix',
  TARGET_MISMATCH: 'fix',
  NAME_TOO_LONG: 'fix',

  SOURCE_UNREACHABLE: 'retry',
  SOURCE_BUSY: 'retry',
  TARGET_UNREACHABLE: 'retry',
  TARGET_BUSY: 'retry',
  QUEUE_UNREACHABLE: 'retry',
  MAPPINGS_DIFFER: 'retry',
  INTERRUPTED: 'retry',

  VALUE_INVALID: 'park',
  CONSTRAINT_VIOLATED: 'park',
  PARENT_MISSING: 'park',
  KEY_TAKEN: 'park',
  STILL_REFERENCED: 'park',

  SOURCE_LOGIN_FAILED: 'stop',
  SOURCE_CERTIFICATE: 'stop',
  SOURCE_TOO_OLD: 'stop',
  SOURCE_DENIED: 'stop',
  SOURCE_SCHEMA_CHANGED: 'stop',
  SOURCE_KEY_NOT_UNIQUE: 'stop',
  SOURCE_REPLACED: 'stop',
  SOURCE_FAILED: 'stop',
  CAPTURE_STOPPED: 'stop',
  TARGET_LOGIN_FAILED: 'stop',
  TARGET_CERTIFICATE: 'stop',
  TARGET_DENIED: 'stop',
  TARGET_FAILED: 'stop',
  QUEUE_LOGIN_FAILED: 'stop',
  STATE_TOO_NEW: 'stop',
  ROW_REJECTED: 'stop',
  TOO_MANY_FAILURES: 'stop',
  MASS_DELETE: 'stop',
  HELD_UP: 'stop',
  HOOK_FAILED: 'stop',
  PAUSED: 'stop',
  OUTPUT_FAILED: 'stop',
  INTERNAL: 'stop',
} as const satisfies Record<string, Reaction>;

export type ErrorCode = keyof typeof REACTIONS;

/** An error as plain data, for the state tables and JSON output. */
export interface Problem {
  readonly code: ErrorCode;
  readonly message: string;
  readonly remedy: string;
}

/** The one error type. Its message names the cause and never holds a password or a row's value. */
export class TwinsyncError extends Error implements Problem {
  override readonly name = 'TwinsyncError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly remedy: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }

  toJSON(): Problem {
    return { code: this.code, message: this.message, remedy: this.remedy };
  }
}

export function reactionTo(problem: Problem): Reaction {
  return REACTIONS[problem.code];
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown);
}

export function asTwinsyncError(thrown: unknown): TwinsyncError {
  if (thrown instanceof TwinsyncError) return thrown;
  return new TwinsyncError('INTERNAL', messageOf(thrown), 'This is a fault in twinsync. Please report it.', {
    cause: thrown,
  });
}
