import { type ErrorCode, messageOf, TwinsyncError } from '../common/errors.js';
import { MalformedResult, UnexpectedType } from './tds/faults.js';

interface Verdict {
  readonly code: ErrorCode;
  readonly says: string;
  readonly remedy: string;
}

/** What the driver tells of a failure. */
interface DriverFailure {
  readonly number?: number;
  readonly code?: string;
  readonly class?: number;
  readonly precedingErrors?: readonly unknown[];
}

const UNREACHABLE: Verdict = {
  code: 'SOURCE_UNREACHABLE',
  says: 'cannot be reached',
  remedy:
    'Check the host and port in SOURCE_URL, that SQL Server is running, and that it accepts TCP connections.',
};
const GARBLED: Verdict = {
  code: 'SOURCE_UNREACHABLE',
  says: 'sent an answer that cannot be read',
  remedy: 'It is tried again. If it lasts, look at what lies between twinsync and the server, and report it.',
};
const BUSY: Verdict = {
  code: 'SOURCE_BUSY',
  says: 'could not finish a read',
  remedy:
    'Try again. If it keeps happening, snapshot isolation keeps reads from waiting for writers. docs/dba.md says what it costs, and how to undo it.',
};
const LOGIN: Verdict = {
  code: 'SOURCE_LOGIN_FAILED',
  says: 'refused the login',
  remedy: 'Check the user, password and database in SOURCE_URL, and that the login may use that database.',
};
const CERTIFICATE: Verdict = {
  code: 'SOURCE_CERTIFICATE',
  says: 'has a certificate that is not trusted',
  remedy:
    'Add caFile=<its certificate or authority, as PEM> to SOURCE_URL, or trustServerCertificate=true to accept it unchecked.',
};
const CERTIFICATE_NAME: Verdict = {
  code: 'SOURCE_CERTIFICATE',
  says: 'has a certificate for another name',
  remedy: 'Add serverName=<the name in the certificate> to SOURCE_URL, or connect by that name.',
};
const ENCRYPTION: Verdict = {
  code: 'SOURCE_CERTIFICATE',
  says: 'does not agree on encryption',
  remedy: 'The server requires it. Set encrypt=true in SOURCE_URL.',
};
const OLD_TLS: Verdict = {
  code: 'SOURCE_CERTIFICATE',
  says: 'could not set up encryption',
  remedy:
    'Servers up to 2014 that lack updates have only TLS 1.0 and weak certificates. Update the server, or add allowOldTls=true to SOURCE_URL.',
};
const NO_INSTANCE: Verdict = {
  code: 'SOURCE_UNREACHABLE',
  says: 'cannot be found by its instance name',
  remedy:
    "Check the name, that the service SQL Server Browser is running, and that UDP port 1434 is open. Or give the instance's TCP port in SOURCE_URL instead.",
};
const DENIED: Verdict = {
  code: 'SOURCE_DENIED',
  says: 'denied a read',
  remedy:
    'Have a DBA grant that permission to the login. A view or a query may also need it on the tables that it reads.',
};
const CHANGED: Verdict = {
  code: 'SOURCE_SCHEMA_CHANGED',
  says: 'does not have what was asked for',
  remedy:
    'If the source has just been altered, run the command again. Otherwise correct the view, query or where that names it.',
};
const FAILED: Verdict = {
  code: 'SOURCE_FAILED',
  says: 'reported an error',
  remedy:
    'Look the error number up in the SQL Server documentation. For a view or query, try running it there.',
};

const NUMBERS: readonly (readonly [Verdict, readonly number[]])[] = [
  [
    UNREACHABLE,
    [596, 615, 921, 922, 924, 926, 927, 942, 952, 976, 978, 983, 4221, 6005, 17142, 17809, 18401],
  ],
  [UNREACHABLE, [10928, 10929, 40143, 40197, 40501, 40540, 40613, 49918, 49919, 49920]],
  [BUSY, [539, 601, 701, 802, 1204, 1205, 1222, 8628, 8645, 8651]],
  // Snapshot isolation was refused, or a snapshot could not be kept. Where need be, the next try does without.
  [BUSY, [3950, 3952, 3953, 3954, 3956, 3957, 3958, 3960, 3961, 3966, 7420, 41332]],
  [LOGIN, [18452, 18456, 18470, 18486, 18487, 18488, 40532, 40615]],
  [DENIED, [229, 230, 262, 297, 300, 916]],
  [CHANGED, [207, 208, 4413, 4502, 5313, 22105]],
];

const BY_NUMBER_OR_CODE = new Map<number | string | undefined, Verdict>([
  ...NUMBERS.flatMap(([verdict, numbers]) => numbers.map((number) => [number, verdict] as const)),
  ...['ESOCKET', 'ETIMEOUT', 'ECLOSE', 'ECONNCLOSED', 'ECONNRESET', 'ENOTOPEN', 'EINVALIDSTATE'].map(
    (code) => [code, UNREACHABLE] as const,
  ),
  ['EABORT', BUSY],
  ['ENOTBEGUN', BUSY],
  ['EFEDAUTH', LOGIN],
  ['EENCRYPT', ENCRYPTION],
]);

/** Errors in the text of a statement. They quote that text and never a row. */
const COMPILE_ERRORS = new Set([102, 105, 156, 195, 209, 1033, 4104, 4121, 4145, 8155, 8156, 11501, 11529]);

/** A failure of a request on an open connection. The driver's error is not kept, as it may quote a row. */
export function readFailure(thrown: unknown, label: string): TwinsyncError {
  if (thrown instanceof TwinsyncError) return thrown;
  if (thrown instanceof MalformedResult) return failure(GARBLED, label, `${thrown.message}.`);
  if (thrown instanceof UnexpectedType)
    return failure({ ...CHANGED, says: 'has changed' }, label, `it sent ${thrown.message}.`);
  const [cause] = detailsOf(thrown).precedingErrors ?? [];
  if (cause) return readFailure(cause, label);
  const { number, code, class: severity = 0 } = detailsOf(thrown);
  const known = BY_NUMBER_OR_CODE.get(number ?? code);
  const verdict = known ?? (severity >= 20 || number === undefined ? UNREACHABLE : FAILED);
  const quotable = known !== undefined || number === undefined || COMPILE_ERRORS.has(number);
  return failure(verdict, label, quotable ? messageOf(thrown) : beforeAnyValue(messageOf(thrown)), number);
}

interface LoginAttempt {
  /** Of the first error that the server sent. */
  readonly number?: number;
  readonly message?: string;
  readonly workedBefore: boolean;
  readonly inHandshake?: boolean;
  readonly byInstanceName?: boolean;
}

/**
 * A failure to connect. A database that is starting answers
 * like one that does not exist, so an unclear refusal is waited out where the same login has worked before.
 */
export function connectFailure(thrown: unknown, label: string, login: LoginAttempt): TwinsyncError {
  if (thrown instanceof TwinsyncError) return thrown;
  const { code } = detailsOf(thrown);
  const message = login.message ?? messageOf(thrown);
  if (code === 'EINSTLOOKUP' || (code === 'ETIMEOUT' && login.byInstanceName && !login.inHandshake))
    return failure(NO_INSTANCE, label, message);
  if (code === 'ESOCKET' && /too weak|too small|SSL routines/.test(message))
    return failure(OLD_TLS, label, message);
  // The driver gives TLS failures the code of any socket error, and keeps only their text.
  if (code === 'ESOCKET' && /certificate|altnames/i.test(message))
    return failure(
      /does not match certificate/.test(message) ? CERTIFICATE_NAME : CERTIFICATE,
      label,
      message,
    );
  // An old server hangs up on a version of TLS that it does not know.
  if (login.inHandshake && !login.workedBefore) return failure(OLD_TLS, label, message);
  const unclear = code === 'ELOGIN' && !login.workedBefore ? LOGIN : UNREACHABLE;
  return failure(BY_NUMBER_OR_CODE.get(login.number ?? code) ?? unclear, label, message, login.number);
}

export function unencryptedFailure(label: string): TwinsyncError {
  return new TwinsyncError(
    'SOURCE_CERTIFICATE',
    `The source ${label} offers no encryption, which SOURCE_URL asks for. The password was not sent.`,
    'Give the server a certificate. On a network that you trust, set encrypt=false instead.',
  );
}

/**
 * What kept a read from using snapshot isolation, if that is why it failed: something `elsewhere` (a database that does
 * not allow it, or a linked server), or a table that is kept `inMemory`.
 */
export function snapshotRefusal(thrown: unknown): 'elsewhere' | 'inMemory' | undefined {
  if (!hasCode(thrown, 'SOURCE_BUSY')) return undefined;
  if (/\(error (3952|7420)\)$/.test(thrown.message)) return 'elsewhere';
  return thrown.message.endsWith('(error 41332)') ? 'inMemory' : undefined;
}

export function silenceFailure(label: string, milliseconds: number): TwinsyncError {
  return new TwinsyncError(
    'SOURCE_UNREACHABLE',
    `The source ${label} sent nothing for ${milliseconds / 1000} s while an answer was due.`,
    'Check the network and the load on the server. If a query really needs longer, raise silenceTimeoutMs.',
  );
}

export function interrupted(): TwinsyncError {
  return new TwinsyncError(
    'INTERRUPTED',
    'Reading from the source was stopped.',
    'Run it again to carry on.',
  );
}

export function hasCode(thrown: unknown, ...codes: ErrorCode[]): thrown is TwinsyncError {
  return thrown instanceof TwinsyncError && codes.includes(thrown.code);
}

function detailsOf(thrown: unknown): DriverFailure {
  return typeof thrown === 'object' && thrown !== null ? thrown : {};
}

/** Servers put a value in quotes or brackets, after a colon or an equals sign, or give it as bare digits. */
function beforeAnyValue(message: string): string {
  return message.replace(/\s*(-?\d|['"„“«(:=]).*/s, ' …');
}

function failure(verdict: Verdict, label: string, detail: string, number?: number): TwinsyncError {
  const suffix = number === undefined ? '' : ` (error ${number})`;
  return new TwinsyncError(
    verdict.code,
    `The source ${label} ${verdict.says}: ${detail}${suffix}`,
    verdict.remedy,
  );
}
