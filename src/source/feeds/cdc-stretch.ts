import type { Parameters } from '../sql.js';
import type { Follower, Position } from '../types.js';
import type { CaptureInstance, Lsn } from './capture-instances.js';

/** The whole transactions above `after`, up to and including `upTo`, in one capture instance. */
export interface Stretch {
  readonly follower: Follower;
  readonly instance: CaptureInstance;
  readonly after: Lsn;
  readonly upTo: Lsn;
  readonly next: Position;
}

/** What follows FROM to give its changes, called `c`. It takes two parameters. */
export function stretchSql({ instance, after, upTo }: Stretch, parameters: Parameters): string {
  const lsn = (hex: Lsn): string => `CAST(${parameters.add(Buffer.from(hex, 'hex'))} AS binary(10))`;
  return `${instance.changeTable} AS c WHERE c.[__$start_lsn] > ${lsn(after)} AND c.[__$start_lsn] <= ${lsn(upTo)}`;
}
