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

/** Lists the places named in a stack trace or in an error message from jiti, innermost first. */
export function placesIn(trace: string): Place[] {
  const places = trace.matchAll(
    /^\s+(?:at (?:async )?(?:.*? \()?)?((?:file:|\/|\w:[\\/]).*?):(\d+):\d+\)?$/gm,
  );
  return [...places].map(([, path = '', line]) => ({
    file: path.startsWith('file:') ? fileURLToPath(path) : path,
    line: Number(line),
  }));
}

/** Finds where a running function was called from. The file that exports a twin may not be the one that defines it. */
export function callerPlace(callee: (...args: never[]) => unknown): Place | undefined {
  const holder = { stack: '' };
  Error.captureStackTrace(holder, callee);
  return placesIn(holder.stack)[0];
}
