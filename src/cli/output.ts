import { type Paint, painter } from './paint.js';

type Change = (text: string) => string;

// Matches terminal control characters and bidirectional marks, but not the line feed, which the layout handles.
const CONTROLS = /(?!\n)[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

function neutralise(text: string): string {
  return text.replace(CONTROLS, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Applies `change` to every string in the data. Keys use `changeKey`, so that redacting a password renames none. */
function mapStrings<Data>(data: Data, change: Change, changeKey: Change = (key) => key): Data {
  const replace = (_key: string, value: unknown): unknown => {
    if (typeof value === 'string' || typeof value === 'bigint') return change(String(value));
    if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
    return Object.fromEntries(Object.entries(value).map(([key, each]) => [changeKey(key), each]));
  };
  return JSON.parse(JSON.stringify(data, replace)) as Data;
}

/** Writes to standard output and standard error. Text that twinsync did not write must pass `clean` or `hide` first. */
export class Output {
  redact = (text: string): string => text;
  readonly isTerminal = process.stderr.isTTY === true && process.env.TERM !== 'dumb';
  readonly paintResult: Paint = painter(process.stdout);
  readonly paintLog: Paint = painter(process.stderr);
  /** Set if the result could not be written. A closed pipe (EPIPE) does not count. */
  writeFailure: Error | undefined;
  private footer: readonly string[] = [];
  private isClosed = false;

  constructor() {
    process.stdout.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code !== 'EPIPE') this.writeFailure = error;
    });
    process.stderr.on('error', () => undefined);
  }

  /** Returns the data with secrets redacted. */
  hide<Data>(data: Data): Data {
    return mapStrings(data, this.redact);
  }

  /** Returns the data with secrets redacted and terminal control characters escaped. */
  clean<Data>(data: Data): Data {
    return mapStrings(data, (text) => neutralise(this.redact(text).replaceAll('\r\n', '\n')), neutralise);
  }

  /** Writes to standard output. */
  print(text: string): void {
    this.showFooter([]);
    if (!this.isClosed) process.stdout.write(`${text}\n`);
  }

  printJson(data: unknown): void {
    this.print(neutralise(JSON.stringify(this.hide(data), undefined, 2)));
  }

  /** Writes to standard error, above the footer. */
  tell(text: string): void {
    this.redraw(`${text}\n`, this.footer);
  }

  tellJson(line: string): void {
    this.tell(neutralise(line.trimEnd()));
  }

  /** Lines that stay at the foot of the terminal until they are replaced. */
  showFooter(lines: readonly string[]): void {
    if (lines.length > 0 || this.footer.length > 0) this.redraw('', lines);
  }

  /** Resolves when the readers have all that was written. */
  async flush(): Promise<void> {
    const streams = [process.stdout, process.stderr];
    await Promise.all(streams.map((stream) => new Promise((done) => stream.write('', done))));
  }

  async close(): Promise<void> {
    this.showFooter([]);
    this.isClosed = true;
    await this.flush();
  }

  private redraw(above: string, footer: readonly string[]): void {
    if (this.isClosed) return;
    const erase = this.footer.length > 0 ? `\r\x1b[${this.footer.length}A\x1b[J` : '';
    // With wrapping off, a line takes one row however narrow the terminal is.
    const lines = footer.length > 0 ? `\x1b[?7l${footer.join('\n')}\n\x1b[?7h` : '';
    process.stderr.write(erase + above + lines);
    this.footer = footer;
  }
}
