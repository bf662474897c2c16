import { MalformedResult } from '../../source/tds/faults.js';
import type { RawRows } from '../../source/tds/result-reader.js';
import type { TargetColumn, TargetTable } from '../catalog.js';
import { type Cells, listNames, quoteTable } from '../sql.js';
import type { Transaction } from '../transaction.js';
import { type CellWriter, cellWriterFor } from './cells.js';
import { type CopiedColumn, FIXED_ROOM, type ValueWriter, writerFor } from './columns.js';
import { Output } from './output.js';

const TRAILER = Buffer.from([0xff, 0xff]);
/** The signature, no flags, and no extension. */
const HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1');

/** A column of the COPY: filled from a source column's bytes, or else from the row's cell at the same place. */
export type CopyColumn = CopiedColumn | { readonly to: TargetColumn };

interface Writer {
  readonly ofBytes: ValueWriter | undefined;
  readonly ofCell: CellWriter | undefined;
  readonly index: number;
  readonly nullable: boolean;
}

/** Gathers the rows of one result for a binary COPY. */
export class BinaryCopy {
  rows = 0;
  private readonly out = new Output();
  private writers: readonly Writer[] | undefined;

  constructor(private readonly columns: readonly CopyColumn[]) {
    this.out.at = HEADER.copy(this.out.bytes);
  }

  get bytes(): number {
    return this.out.size;
  }

  /** Whether the types in which the rows have come can be written at all. */
  takes(raw: RawRows): boolean {
    this.writers ??= this.columns.map((column): Writer => {
      if (!('from' in column))
        return { ofBytes: undefined, ofCell: cellWriterFor(column.to), index: -1, nullable: true };
      const { index, nullable } = column;
      const wire = raw.columns[index];
      return { ofBytes: wire && writerFor(column, wire), ofCell: undefined, index, nullable };
    });
    return this.writers.every(({ ofBytes, ofCell }) => ofBytes ?? ofCell);
  }

  /** Returns false, and adds nothing, if some value must be checked by the ordinary mapping or parsed by Postgres. */
  add(raw: RawRows, cells: readonly Cells[]): boolean {
    const start = this.out.at;
    try {
      if (this.takes(raw) && this.write(raw, cells, this.writers ?? [])) {
        this.rows += raw.count;
        return true;
      }
    } catch (error) {
      // The ordinary path will meet the same malformed value, and report it with the source's name.
      if (!(error instanceof MalformedResult)) throw error;
    }
    this.out.cutBack(start);
    return false;
  }

  /** Gives the number of rows that Postgres took. */
  send(tx: Transaction, table: TargetTable): Promise<number> {
    return tx.copy(`${quoteTable(table)} (${this.names})`, this.whole());
  }

  /** Whether the table's rows from key `low` to `high` are exactly these. The key is the first column, an integer. */
  async equalsStored(tx: Transaction, table: TargetTable, low: number, high: number): Promise<boolean> {
    const key = listNames(this.columns.slice(0, 1).map(({ to }) => to));
    const stored = await tx.copyOut(
      `SELECT ${this.names} FROM ${quoteTable(table)} WHERE ${key} BETWEEN ${low} AND ${high}
       ORDER BY ${key} LIMIT ${this.rows + 1}`,
    );
    return stored.equals(Buffer.concat(this.whole()));
  }

  clear(): void {
    this.out.cutBack(HEADER.length);
    this.rows = 0;
  }

  private get names(): string {
    return listNames(this.columns.map(({ to }) => to));
  }

  private whole(): Buffer[] {
    return [...this.out.parts(), TRAILER];
  }

  private write(raw: RawRows, rows: readonly Cells[], writers: readonly Writer[]): boolean {
    const { out } = this;
    const { bytes, cells, count } = raw;
    for (let row = 0, first = 0; row < count; row++, first += 2 * raw.columns.length) {
      out.reserve(2);
      out.int16(writers.length);
      for (let at = 0; at < writers.length; at++) {
        const { ofBytes, ofCell, index, nullable } = writers[at] as Writer;
        const text = ofBytes ? null : ((rows[row] as Cells)[at] ?? null);
        const length = ofBytes ? (cells[first + 2 * index + 1] as number) : text === null ? -1 : 0;
        out.reserve(FIXED_ROOM);
        if (length < 0) {
          if (!nullable) return false;
          out.int32(-1);
          continue;
        }
        const start = (out.at += 4);
        const isWritten = ofBytes
          ? ofBytes(out, bytes, cells[first + 2 * index] as number, length)
          : (ofCell as CellWriter)(out, text as string);
        if (isWritten === false) return false;
        out.endValue(start);
      }
    }
    return true;
  }
}
