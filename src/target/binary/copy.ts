import { MalformedResult } from '../../source/tds/faults.js';
import type { RawRows } from '../../source/tds/result-reader.js';
import type { Layout } from '../rows.js';
import { listNames, quoteTable } from '../sql.js';
import type { Transaction } from '../transaction.js';
import { type CopiedColumn, FIXED_ROOM, type ValueWriter, writerFor } from './columns.js';
import { Output } from './output.js';

/** The signature, no flags, and no extension. */
const HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');

/** Gathers the rows of one result for a binary COPY. */
export class BinaryCopy {
  rows = 0;
  private readonly out = new Output();
  private writers: readonly (ValueWriter | undefined)[] | undefined;

  constructor(private readonly columns: readonly CopiedColumn[]) {
    this.out.at = HEADER.copy(this.out.bytes);
  }

  get bytes(): number {
    return this.out.at;
  }

  /** Gives false, and adds nothing, where some value needs the mapping. */
  add(raw: RawRows): boolean {
    const { out, columns } = this;
    this.writers ??= columns.map((column) => {
      const wire = raw.columns[column.index];
      return wire && writerFor(column, wire);
    });
    const start = out.at;
    try {
      if (!this.writers.includes(undefined) && this.write(raw, this.writers as ValueWriter[])) {
        this.rows += raw.count;
        return true;
      }
    } catch (error) {
      // Decoding meets it again, and names the source.
      if (!(error instanceof MalformedResult)) throw error;
    }
    out.at = start;
    return false;
  }

  /** Gives the number of rows that Postgres took. */
  send(tx: Transaction, { table, columns }: Layout): Promise<number> {
    const { out } = this;
    out.reserve(2);
    const end = out.bytes.writeInt16BE(-1, out.at);
    return tx.copy(`${quoteTable(table)} (${listNames(columns)})`, out.bytes.subarray(0, end));
  }

  clear(): void {
    [this.out.at, this.rows] = [HEADER.length, 0];
  }

  private write(
    { bytes, cells, count, columns: { length: width } }: RawRows,
    writers: readonly ValueWriter[],
  ): boolean {
    const { out, columns } = this;
    for (let row = 0; row < count; row++) {
      out.reserve(2);
      out.int16(columns.length);
      for (let at = 0; at < columns.length; at++) {
        const column = columns[at] as CopiedColumn;
        const cell = 2 * (row * width + column.index);
        const length = cells[cell + 1] as number;
        out.reserve(FIXED_ROOM + length + (length >> 1));
        if (length < 0) {
          if (!column.nullable) return false;
          out.int32(-1);
          continue;
        }
        const start = (out.at += 4);
        if ((writers[at] as ValueWriter)(out, bytes, cells[cell] as number, length) === false) return false;
        out.endValue(start);
      }
    }
    return true;
  }
}
