import { fileURLToPath } from 'node:url';
import { shortPath } from '../common/short-path.js';

export interface Place {
  readonly file: string;
  readonly line: number;
}

/** A place as a message names it, such as `mappings/sales.ts:12`. Undefined if the file is not known. */
export function placeLabel({ file, line }: Partial<Place>): string | undefined {
  return file && `${shortPath(file)}${line === undefined ? '' : `:${line}`}`;
}

/** The places that a stack trace, or a message of jiti's, names. Innermost first. */
export function placesIn(trace: string): Place[] {
  const places = trace.matchAll(
    /^\s+(?:at (?:async )?(?:.*? \()?)?((?:file:|\/|\w:[\\/]).*?):(\d+):\d+\)?$/gm,
  );
  return [...places].map(([, path = '', line]) => ({
    file: path.startsWith('file:') ? fileURLToPath(path) : path,
    line: Number(line),
  }));
}

/** The place from which a running function was called. An index file may export a twin that it does not define. */
export function callerPlace(callee: (...args: never[]) => unknown): Place | undefined {
  const holder = { stack: '' };
  Error.captureStackTrace(holder, callee);
  return placesIn(holder.stack)[0];
}
