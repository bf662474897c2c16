import { expect, it } from 'vitest';
import { connectFailure, readFailure, snapshotRefusal } from '../../src/source/errors.js';

const thrown = (message, details) => Object.assign(new Error(message), details);

it.each([
  [{ number: 1205 }, 'SOURCE_BUSY'],
  [{ number: 3961 }, 'SOURCE_BUSY'],
  [{ number: 229 }, 'SOURCE_DENIED'],
  [{ number: 207 }, 'SOURCE_SCHEMA_CHANGED'],
  [{ number: 11501, precedingErrors: [{ number: 207 }] }, 'SOURCE_SCHEMA_CHANGED'],
  [{ number: 40613 }, 'SOURCE_UNREACHABLE'],
  [{ number: 9999, class: 21 }, 'SOURCE_UNREACHABLE'],
  [{ number: 8134, class: 16 }, 'SOURCE_FAILED'],
  [{ code: 'ESOCKET' }, 'SOURCE_UNREACHABLE'],
])('takes %o as %s', (details, code) => {
  expect(readFailure(thrown('It failed.', details), 'db').code).toBe(code);
});

it.each([
  [245, "Conversion failed when converting the varchar value 'secret' to data type int."],
  [232, 'Arithmetic overflow error for type varchar, value = secret.'],
  [8115, 'The value 4111secret is too large.'],
  [33557097, 'invalid input syntax for type integer: "secret"'],
])('keeps a value out of error %i', (number, message) => {
  const error = readFailure(thrown(message, { number }), 'db');
  expect(error.message).toContain(`(error ${number})`);
  expect(error.message).not.toMatch(/secret|4111/);
  expect(error.cause).toBeUndefined();
});

it.each([
  [3952, 'elsewhere'],
  [7420, 'elsewhere'],
  [41332, 'inMemory'],
  [3961, undefined],
])('takes error %i as a refusal of snapshot isolation: %s', (number, refusal) => {
  expect(snapshotRefusal(readFailure(thrown('It failed.', { number }), 'db'))).toBe(refusal);
});

it('names the setting for a certificate that is not trusted', () => {
  const failure = thrown('Failed to connect to db:1433 - self-signed certificate', { code: 'ESOCKET' });
  expect(connectFailure(failure, 'db', { workedBefore: false })).toMatchObject({
    code: 'SOURCE_CERTIFICATE',
    remedy: expect.stringContaining('trustServerCertificate=true'),
  });
});

it('waits for a database that used to open, but not for a password that has become wrong', () => {
  const codeOf = (number, workedBefore) =>
    connectFailure(thrown('Login failed.', { code: 'ELOGIN' }), 'db', { number, workedBefore }).code;
  expect(codeOf(4060, false)).toBe('SOURCE_LOGIN_FAILED');
  expect(codeOf(4060, true)).toBe('SOURCE_UNREACHABLE');
  expect(codeOf(18456, true)).toBe('SOURCE_LOGIN_FAILED');
});
