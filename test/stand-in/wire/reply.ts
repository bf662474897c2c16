import type { SqlError } from '../errors.js';
import { collation } from '../values/collations.js';
import { isLegacyLob } from '../values/types.js';
import { Writer } from './buffers.js';
import { type Channel, HEADER_BYTES } from './channel.js';
import { cellWriter, writeTypeInfo } from './columns.js';

const TOKEN = {
  status: 0x79,
  columns: 0x81,
  error: 0xaa,
  info: 0xab,
  output: 0xac,
  loginAck: 0xad,
  features: 0xae,
};
Object.assign(TOKEN, {
  row: 0xd1,
  environment: 0xe3,
  done: 0xfd,
  doneProcedure: 0xfe,
  doneInProcedure: 0xff,
});
const [MORE, FAILED, COUNTED, ATTENTION] = [1, 2, 0x10, 0x20];
const COMMANDS = { query: 0xc1, insert: 0xc3, delete: 0xc4, update: 0xc5, merge: 0x117 };

/** The tokens of one reply to the client. */
export class Reply {
  inProcedure = false;
  private readonly out = new Writer();
  private cells = [];
  /** A statement's DONE waits here until it is known whether more follows. */
  private ending;

  constructor(private readonly channel: Channel) {}

  private writeEnding(flags: number) {
    const { token = TOKEN.done, status = 0, command = 0, count = 0 } = this.ending ?? {};
    this.out
      .int(token)
      .int(status | flags, 2)
      .int(command, 2)
      .long(BigInt(count));
    this.ending = undefined;
  }

  private token(token: number) {
    if (this.ending) this.writeEnding(MORE);
    return this.out.int(token);
  }

  done({ command = '', count = undefined, failed = false }) {
    if (this.ending) this.writeEnding(MORE);
    const token = this.inProcedure ? TOKEN.doneInProcedure : TOKEN.done;
    this.ending = {
      token,
      status: (failed ? FAILED : 0) | (count === undefined ? 0 : COUNTED),
      command: COMMANDS[command],
      count,
    };
  }

  private message(token: number, { number, state, severity, message }) {
    this.token(token).measured(2, () => {
      this.out
        .int(number, 4)
        .int(state)
        .int(severity)
        .counted(message.slice(0, 2047), 2)
        .counted('stand-in')
        .counted('')
        .int(1, 4);
    });
  }

  error(error: SqlError) {
    this.message(TOKEN.error, error);
  }

  info(message: string, number = 0) {
    this.message(TOKEN.info, { number, state: 1, severity: 0, message });
  }

  private environment(kind: number, write: (out: Writer) => void) {
    this.token(TOKEN.environment).measured(2, () => write(this.out.int(kind)));
  }

  usesDatabase(database) {
    this.environment(1, (out) => out.counted(database.name).counted(''));
    this.info(`Changed database context to '${database.name}'.`, 5701);
    this.environment(7, (out) => out.int(5).bytes(collation(database.collation).wire).int(0));
  }

  transaction(event: 'begin' | 'commit' | 'rollback', id: number) {
    if (event === 'begin') this.environment(8, (out) => out.int(8).long(BigInt(id)).int(0));
    else this.environment(event === 'commit' ? 9 : 10, (out) => out.int(0).int(8).long(BigInt(id)));
  }

  wasReset() {
    this.environment(18, (out) => out.int(0).int(0));
  }

  welcome({ packetSize, extended }, version) {
    this.token(TOKEN.loginAck).measured(2, () => {
      this.out
        .int(1)
        .bytes(Buffer.of(0x74, 0, 0, 4))
        .counted('Microsoft SQL Server')
        .bytes(version.wire);
    });
    this.environment(4, (out) => out.counted(String(packetSize)).counted('4096'));
    if (extended) this.token(TOKEN.features).int(0xff);
  }

  columns(columns, textSize: number) {
    this.token(TOKEN.columns).int(columns.length, 2);
    for (const { name = '', type, nullable, identity } of columns) {
      this.out
        .int(type.name === 'timestamp' ? 80 : 0, 4)
        .int((nullable === false ? 0 : 1) | (identity ? 0x10 : 8), 2);
      writeTypeInfo(this.out, type);
      if (isLegacyLob(type)) this.out.int(1).counted('', 2);
      this.out.counted(name);
    }
    this.cells = columns.map(({ type }) => cellWriter(type, textSize));
  }

  rows(rows: unknown[][]) {
    const { out, cells } = this;
    for (const row of rows) {
      out.int(TOKEN.row);
      for (let at = 0; at < cells.length; at++) cells[at](out, row[at]);
    }
    const room = this.channel.packetSize - HEADER_BYTES;
    if (out.length > room) this.channel.send(out.take(out.length - (out.length % room)), false);
  }

  returned(status: number, outputs) {
    this.token(TOKEN.status).int(status, 4);
    for (const { name, type, value } of outputs) {
      this.token(TOKEN.output).int(0, 2).counted(name).int(1).int(0, 4).int(1, 2);
      writeTypeInfo(this.out, type);
      cellWriter(type, Infinity)(this.out, value);
    }
  }

  end({ attention = false } = {}) {
    if (this.inProcedure) {
      const status = (this.ending?.status ?? 0) & FAILED;
      if (this.ending) this.writeEnding(MORE);
      this.ending = { token: TOKEN.doneProcedure, status, command: 0xe0 };
    }
    this.writeEnding(attention ? ATTENTION : 0);
    this.channel.send(this.out.take(), true);
  }
}
