import { createCipheriv, createDecipheriv, randomBytes, randomUUID } from 'node:crypto';
import { type FileHandle, open, statfs, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TwinsyncError } from '../common/errors.js';

const CIPHER = 'aes-128-ctr';
/** A large value is encrypted piece by piece, so that it is not held twice. */
const PIECE_BYTES = 2 ** 20;

/** A temporary file that is read in the order in which it was written. Only this process has its key. */
export class SpoolFile {
  private readonly secret = [randomBytes(16), randomBytes(16)] as const;
  private readonly cipher = createCipheriv(CIPHER, ...this.secret);
  private readonly decipher = createDecipheriv(CIPHER, ...this.secret);
  private written = 0;
  private taken = 0;

  private constructor(
    private readonly file: FileHandle,
    private readonly room: number,
  ) {}

  /** The file is unlinked as soon as it is open, so not even a killed process leaves it behind. */
  static async create(): Promise<SpoolFile> {
    const { bavail, bsize } = await statfs(tmpdir());
    const path = join(tmpdir(), `twinsync-${randomUUID()}`);
    const file = await open(path, 'wx+', 0o600);
    await unlink(path).catch(async (error: unknown) => {
      await file.close();
      throw error;
    });
    // The file may take only a quarter of the free space, since others need the disk too.
    return new SpoolFile(file, (bavail * bsize) / 4);
  }

  /** After a failure, what was written before can still be read, and nothing more may be written. */
  async write(bytes: Uint8Array): Promise<void> {
    if (this.written + bytes.length > this.room) throw new Error('too little space is left');
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      const piece = this.cipher.update(bytes.subarray(at, at + PIECE_BYTES));
      const { bytesWritten } = await this.file.write(piece, 0, piece.length, this.written);
      if (bytesWritten < piece.length) throw new Error('no space is left');
      this.written += bytesWritten;
    }
  }

  async readInto(bytes: Uint8Array): Promise<void> {
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      const piece = bytes.subarray(at, at + PIECE_BYTES);
      const read = await this.file.read(piece, 0, piece.length, this.taken).catch(() => undefined);
      if (read?.bytesRead !== piece.length) {
        const message = `Rows that were set down in ${tmpdir()} could not be read back.`;
        throw new TwinsyncError('SOURCE_BUSY', message, 'They are read again. If it lasts, check that disk.');
      }
      piece.set(this.decipher.update(piece));
      this.taken += piece.length;
    }
  }

  close(): Promise<void> {
    return this.file.close();
  }
}
