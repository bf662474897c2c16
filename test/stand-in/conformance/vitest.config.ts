import { relative } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import base from '../../../vitest.config.js';
import { AREAS, SAFE_NAMES } from './selection.js';

const root = fileURLToPath(new URL('../../..', import.meta.url));

const essence = (error) => {
  if (!error) return undefined;
  const { name, message, number, code, actual, cause } = error;
  return { name, message, number, code, actual, cause: essence(cause) };
};

function tell(module, name: string, state: string, errors) {
  const file = module ? relative(root, module.moduleId) : '';
  process.stdout.write(`\noutcome ${JSON.stringify({ file, name, state, error: essence(errors?.[0]) })}\n`);
}

/** Prints a line for each outcome, which test/conformance.ts reads. */
const reporter = {
  onTestCaseResult: (test) => tell(test.module, test.fullName, test.result().state, test.result().errors),
  onTestModuleEnd(module) {
    for (const suite of [module, ...module.children.allSuites()]) {
      if (suite.errors().length > 0)
        tell(module, `set-up or clean-up of ${suite.fullName ?? 'the file'}`, 'failed', suite.errors());
    }
  },
  onTestRunEnd(_, errors) {
    for (const error of errors) tell(undefined, 'outside any test', 'failed', [error]);
  },
};

export default defineConfig({
  root,
  resolve: base.resolve,
  test: {
    ...base.test,
    projects: undefined,
    include: Object.values(AREAS).flat(),
    testNamePattern: SAFE_NAMES,
    globalSetup: ['test/support/global-setup.ts'],
    setupFiles: [...base.test.setupFiles, 'test/stand-in/conformance/file-setup.ts'],
    // One test at a time spares the server, and no thread can outlive the process that is told to stop.
    pool: 'threads',
    maxWorkers: 1,
    reporters: [reporter],
  },
});
