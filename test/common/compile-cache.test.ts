import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { cached } from '../../src/common/import/cache.js';
import { createProject } from '../support/cli.js';

function setUp(dir = join(createProject().dir, 'cache')) {
  const compiler = vi.fn(({ source }) => `compiled ${source}`);
  const compile = (source, more = {}) => cached(compiler, dir)({ filename: 'a.ts', source, ...more });
  return { dir, compiler, compile };
}

test('an unchanged file is compiled once, and an edit takes its place', () => {
  const { dir, compiler, compile } = setUp();
  expect([compile('1'), compile('1')]).toEqual(['compiled 1', 'compiled 1']);
  expect(compiler).toHaveBeenCalledTimes(1);
  expect(compile('2')).toBe('compiled 2');
  compile('2', { ts: true });
  expect(compiler).toHaveBeenCalledTimes(3);
  expect(readdirSync(dir)).toHaveLength(1);
});

test('code that was cut short is not used', () => {
  const { dir, compile } = setUp();
  compile('1000');
  const path = join(dir, readdirSync(dir)[0]);
  writeFileSync(path, readFileSync(path, 'utf8').slice(0, -1));
  expect(compile('1000')).toBe('compiled 1000');
});

test('a cache that cannot be written stops nothing', () => {
  const { compile } = setUp(join(createProject({ file: '' }).dir, 'file', 'cache'));
  expect(compile('1')).toBe('compiled 1');
});
