import type { Command } from 'commander';
import { asTwinsyncError, reactionTo, TwinsyncError } from '../common/errors.js';
import type { Logger } from '../common/log.js';
import type { Settings, SettingsOptions } from '../settings/index.js';
import { settingsOptionsOf } from './flags.js';
import { notice } from './format.js';
import { jsonLines, loggerFor, type LogWriter, plainLines, timedLines } from './logs.js';
import type { Output } from './output.js';
import type { Paint } from './paint.js';

export const EXIT = { done: 0, failed: 1, wrongCall: 2, rowsLeft: 3 } as const;

type CommonOptions = SettingsOptions & { readonly logger: Logger; readonly signal: AbortSignal };

/** How a command's result is shown. */
export interface Report<Result> {
  text(result: Result, paint: Paint): string;
  /** Default: 0. */
  exitCode?(result: Result): number;
}

/** What all commands share: their options, their logs, and how a result or an error comes out. */
export class Runner {
  exitCode: number = EXIT.done;
  wantsJson = false;
  logLevel: Settings['logLevel'] = 'info';
  /** Set for the daemon and the worker, whose only output is their log. */
  private serviceLog: LogWriter | undefined;

  constructor(
    readonly output: Output,
    private readonly signal: AbortSignal,
  ) {}

  /** Runs a command that ends, and prints its result. */
  async report<Result>(
    command: Command,
    report: Report<Result>,
    work: (options: CommonOptions) => Promise<Result>,
  ): Promise<void> {
    const { output } = this;
    const log = plainLines(output, () => this.logLevel === 'debug');
    const result = await work(this.optionsOf(command, log));
    if (this.wantsJson) output.printJson(result);
    else output.print(report.text(output.clean(result), output.paintResult));
    await output.flush();
    if (output.writeFailure) {
      const message = `The result could not be written: ${output.writeFailure.message}`;
      throw new TwinsyncError('OUTPUT_FAILED', message, 'The work is done. Send standard output elsewhere.');
    }
    this.exitCode = report.exitCode?.(result) ?? EXIT.done;
  }

  /** Runs a command that goes on until it is signalled. */
  async serve(command: Command, work: (options: CommonOptions) => Promise<void>): Promise<void> {
    const { output } = this;
    this.serviceLog = output.isTerminal && !this.wantsJson ? timedLines(output) : await jsonLines(output);
    await work(this.optionsOf(command, this.serviceLog));
  }

  /** Shows what a mapping or a library printed. In a service it becomes a log entry, so that a JSON log stays JSON. */
  passOn(text: string): void {
    if (this.serviceLog) this.serviceLog('info', {}, text);
    else this.output.tell(this.output.clean(text));
  }

  /** Prints an error, and gives the exit code for it. */
  fail(thrown: unknown): number {
    const { output, serviceLog } = this;
    const error = asTwinsyncError(thrown);
    const { code, message, remedy } = error;
    if (serviceLog && this.signal.aborted) return EXIT.done;
    const stack = this.logLevel === 'debug' && error.cause instanceof Error ? error.cause.stack : undefined;
    if (serviceLog) serviceLog('error', { code, remedy, stack }, message);
    else {
      if (stack) output.tell(output.clean(stack));
      if (this.wantsJson) output.printJson({ error: error.toJSON() });
      output.tell(notice('error', output.clean(error.toJSON()), output.paintLog));
    }
    return reactionTo(error) === 'fix' ? EXIT.wrongCall : EXIT.failed;
  }

  private optionsOf(command: Command, log: LogWriter): CommonOptions {
    return {
      ...settingsOptionsOf(command),
      logger: loggerFor(log, () => this.logLevel),
      signal: this.signal,
      onSettings: ({ redact, logLevel }) => {
        this.output.redact = redact;
        this.logLevel = logLevel;
      },
    };
  }
}
