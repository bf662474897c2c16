import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Jiti, TransformOptions } from 'jiti';

export type Transform = Jiti['transform'];

const require = createRequire(import.meta.url);
const MANIFEST = require.resolve('jiti/package.json');
/**
 * The cache is in node_modules, since whoever can write there could already change twinsync. A temporary directory
 * would let other users plant code.
 */
const CACHE_DIR = join(MANIFEST, '../../.cache/twinsync');

const digestOf = (text: string): string => createHash('sha256').update(text).digest('hex');

/** Keeps each file's compiled code, so that the next start need not load the compiler. It may be deleted at any time. */
export function cached(transform: Transform, dir = CACHE_DIR): Transform {
  const { version } = require(MANIFEST) as { version: string };
  return (file: TransformOptions) => {
    const path = join(dir, digestOf(`${file.filename} ${file.async}`));
    const input = JSON.stringify([version, file]);
    const kept = read(path);
    // The checksum covers the code as well as the input, since a power cut may leave half a file.
    const seal = (code: string): string => `${digestOf(input + code)}\n`;
    const known = kept.slice(kept.indexOf('\n') + 1);
    if (kept.startsWith(seal(known))) return known;
    const code = transform(file);
    write(dir, path, seal(code) + code);
    return code;
  };
}

function read(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

/** Ignores errors: on a full or read-only disk, the file is just compiled again next time. */
function write(dir: string, path: string, text: string): void {
  try {
    mkdirSync(dir, { recursive: true });
    writeFileSync(path, text, { mode: 0o600 });
  } catch {
    return;
  }
}
