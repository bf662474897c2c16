import { reactionTo } from '../common/errors.js';
import type { Finding } from './types.js';

/** A finding's message, after the twin's name. If the mapping is what must be corrected, its file and line come first. */
export function describeFinding({ twin, error, place }: Finding): string {
  // A source that is down is one problem, however many twins read it.
  if (/^SOURCE_(UNREACHABLE|LOGIN)/.test(error.code)) return error.message;
  const named = error.message.includes(`${twin}.`) ? error.message : `${twin}: ${error.message}`;
  return place !== undefined && reactionTo(error) === 'fix' ? `${place}: ${named}` : named;
}
