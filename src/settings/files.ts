import { readFileSync } from 'node:fs';
import { stat } from 'node:fs/promises';
import { readTextFile } from '../common/text-file.js';
import { invalid } from './invalid.js';

const MAX_FILE_BYTES = 1024 * 1024;

const REASONS: Record<string, string> = {
  ENOENT: 'it does not exist',
  EACCES: 'this user may not read it',
  EISDIR: 'it is a folder',
};

export function readSettingFile(path: string, what: string): Promise<string> {
  return readSmallFile(path, what, () => readTextFile(path));
}

export function readBinaryFile(path: string, option: string): Promise<Buffer> {
  return readSmallFile(path, `The file that ${option} names`, () => readFileSync(path));
}

/** The path stays out of messages: a connection string put where a path belongs would show its password. */
async function readSmallFile<Content>(path: string, what: string, read: () => Content): Promise<Content> {
  try {
    if ((await stat(path)).size <= MAX_FILE_BYTES) return read();
  } catch (error) {
    const { code = 'unknown error' } = error as NodeJS.ErrnoException;
    throw invalid(
      `${what} cannot be read: ${REASONS[code] ?? code}.`,
      'Give the path of a readable file. A relative path starts at the working directory.',
    );
  }
  throw invalid(`${what} is larger than the limit of 1 MB.`, 'Check that it is the right file.');
}

export async function readPemFile(path: string, option: string): Promise<string> {
  const what = `The file that ${option} names`;
  const text = await readSettingFile(path, what);
  if (text.includes('-----BEGIN ')) return text;
  throw invalid(
    `${what} is not in PEM format.`,
    'Convert it: openssl x509 -inform der -in FILE -out FILE.pem',
  );
}
