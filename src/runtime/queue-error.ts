import { messageOf, TwinsyncError } from '../common/errors.js';

export const DROPS_SEARCH_PATH = 'its search path does not reach the server';

/** A failure of the queue, which lives in Redis or in the target that `label` names. */
export function queueError(cause: unknown, server: 'Redis' | 'PostgreSQL', label: string): TwinsyncError {
  const reason = messageOf(cause);
  return new TwinsyncError(
    /^(WRONGPASS|NOAUTH)/.test(reason) ? 'QUEUE_LOGIN_FAILED' : 'QUEUE_UNREACHABLE',
    `The queue in ${server} at ${label} failed: ${reason}.`,
    server === 'Redis' ? redisRemedy(reason) : postgresRemedy(reason),
    { cause },
  );
}

function redisRemedy(reason: string): string {
  if (/does not match certificate/.test(reason))
    return 'Add serverName=<the name in the certificate> to REDIS_URL, or connect by that name.';
  if (/certificate/.test(reason))
    return 'Add caFile=<its certificate or authority, as PEM> to REDIS_URL, or trustServerCertificate=true to accept it unchecked.';
  return 'Check REDIS_URL, or unset it to keep the queue in the target.';
}

/** BullMQ sets its search path as it connects. PgBouncer refuses that, or drops it. */
function postgresRemedy(reason: string): string {
  return /unsupported startup parameter|^function .* does not exist/.test(reason) ||
    reason === DROPS_SEARCH_PATH
    ? 'Behind PgBouncer the queue needs Redis: set REDIS_URL, or connect to Postgres directly.'
    : 'See that the target user may create the schema twinsync_queue, or set REDIS_URL.';
}
