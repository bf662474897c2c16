import { isAbsolute, relative } from 'node:path';

/** For messages: relative to the working directory, if the file is inside it. */
export function shortPath(file: string): string {
  const path = relative(process.cwd(), file);
  return path === '' || path.startsWith('..') || isAbsolute(path) ? file : path;
}
