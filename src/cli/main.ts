#!/usr/bin/env node
import { Console } from 'node:console';
import { constants } from 'node:os';
import { Writable } from 'node:stream';
import { setFlagsFromString } from 'node:v8';
import { TwinsyncError } from '../common/errors.js';
import { Output } from './output.js';
import { runProgram } from './program.js';
import { Runner } from './runner.js';

/** How long a command may take to stop. Leaving sooner is safe: what is not committed rolls back. */
const GRACE_MS = 3000;

const output = new Output();
const stop = new AbortController();
const runner = new Runner(output, stop.signal);
let isEnding = false;

async function end(exitCode: () => number): Promise<void> {
  if (isEnding) return;
  isEnding = true;
  const code = exitCode();
  await output.close();
  // A driver or a mapping may have left a timer or a socket behind.
  process.exit(code);
}

function fail(thrown: unknown): void {
  void end(() => runner.fail(thrown));
}

function onSignal(signal: 'SIGINT' | 'SIGTERM'): void {
  if (stop.signal.aborted) process.exit(128 + constants.signals[signal]);
  stop.abort();
  const remedy = 'Run it again; it goes on where it stopped.';
  setTimeout(fail, GRACE_MS, new TwinsyncError('INTERRUPTED', 'The command was interrupted.', remedy));
}

// On a large machine V8 lets garbage reach three times what is in use before it collects.
setFlagsFromString('--heap-growing-percent=100');
// What mappings and libraries print must neither spoil the result nor show a password.
globalThis.console = new Console(
  new Writable({
    write(chunk: Buffer, _encoding, done): void {
      runner.passOn(chunk.toString().trimEnd());
      done();
    },
  }),
);
process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
process.on('uncaughtException', fail).on('unhandledRejection', fail);
process.on('beforeExit', () => fail(new Error('The command waits for something that cannot happen.')));

runProgram(process.argv.slice(2), runner).then(() => end(() => runner.exitCode), fail);
