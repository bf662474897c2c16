import { createRequire } from 'node:module';
import type TypeScript from 'typescript';

/** The compiler is slow to load, so only projects with aliases or decorators pay for it. */
export function typescript(): typeof TypeScript {
  return createRequire(import.meta.url)('typescript') as typeof TypeScript;
}

export function textOf({ messageText }: TypeScript.Diagnostic): string {
  return typescript().flattenDiagnosticMessageText(messageText, ' ');
}

/** Counted from 1. */
export function lineOf({ file, start }: TypeScript.Diagnostic): number | undefined {
  return file && start !== undefined ? file.getLineAndCharacterOfPosition(start).line + 1 : undefined;
}
