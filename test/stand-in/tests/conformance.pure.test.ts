import { existsSync } from 'node:fs';
import { expect, it } from 'vitest';
import { reportOf } from '../conformance/report.js';
import { AREAS } from '../conformance/selection.js';

const SECRETS = ['db.corp.example', 'erp_reader', 'Hunter-2-pass', 'Payroll', 'Jane Doe'];
const SERVER = {
  engine: 'SQL Server',
  product: '15.0.2000.5',
  version: '2019',
  edition: 'Standard Edition',
  collation: 'Latin1_General_CI_AS',
};

it('the conformance report names each failure, and holds no secret', () => {
  const [file, message] = ['test/stand-in/tests/values.test.ts', SECRETS.join(' ')];
  const failed = (name, error) => ({ file, name, state: 'failed', error: { message, ...error } });
  const report = reportOf(SERVER, [
    { file, name: 'fine', state: 'passed' },
    failed('refused', { name: 'RequestError', number: 229, code: 'EREQUEST' }),
    failed('wrapped', { code: 'SOURCE_FAILED', cause: { number: 208, message } }),
    failed('unequal', { name: 'AssertionError', actual: 'Jane Doe' }),
    failed('too long is error 2628', { name: 'AssertionError', actual: '8152' }),
    failed('odd is error 1', { name: 'Payroll', code: 'Hunter-2-pass', actual: 'erp_reader' }),
  ]);

  expect(SECRETS.filter((secret) => report.includes(secret))).toEqual([]);
  expect(report).toContain('SQL Server 15.0.2000.5 (tested as 2019), Standard Edition');
  expect(report).toMatch(/^T-SQL: values +1 +5 +0$/m);
  expect(report.split('Failures:\n')[1].split('\n')).toEqual([
    '- stand-in/tests/values: refused [error 229]',
    '- stand-in/tests/values: wrapped [SOURCE_FAILED, error 208]',
    '- stand-in/tests/values: unequal [wrong result]',
    '- stand-in/tests/values: too long is error 2628 [error 8152]',
    '- stand-in/tests/values: odd is error 1 [other error]',
  ]);
});

it('the conformance run names only files that exist', () => {
  const files = Object.values(AREAS).flat();
  expect(files.filter((file) => !existsSync(new URL(`../../../${file}`, import.meta.url)))).toEqual([]);
});
