import { expect, it } from 'vitest';
import { Balance, hashText, TextSet } from '../../src/verify/hashes.js';

const keys = (count) => Array.from({ length: count }, (_, at) => String(at));

it('keeps similar texts apart', () => {
  const set = new TextSet();
  expect(keys(300_000).filter((key) => !set.add(key))).toEqual([]);
  expect([set.has('299999'), set.add('17'), set.has('300000'), set.has('')]).toEqual([
    true,
    false,
    false,
    false,
  ]);
});

it('narrows a difference between multisets down to a few items', () => {
  const hashes = keys(50_000).map(hashText);
  const balance = new Balance(hashes.length);
  for (const hash of hashes) balance.add(hash, 1);
  for (const hash of hashes.toReversed()) balance.add(hash, -1);
  expect(balance.slices()).toEqual([]);

  for (const key of ['7', '7']) balance.add(hashText(key), 1);
  balance.add(hashText('8'), -1);
  const [isInSlice] = balance.slices();
  const suspects = keys(50_000).filter((key) => isInSlice(hashText(key)));
  expect(suspects).toEqual(expect.arrayContaining(['7', '8']));
  expect(suspects.length).toBeLessThan(10);
});

it('parts a large difference into bounded slices that hold each item once', () => {
  const hashes = keys(500_000).map(hashText);
  const balance = new Balance(100);
  for (const hash of hashes) balance.add(hash, 1);
  const sizes = balance.slices().map((isInSlice) => hashes.filter(isInSlice).length);
  expect(sizes.reduce((sum, size) => sum + size)).toBe(hashes.length);
  expect(Math.max(...sizes)).toBeLessThan(210_000);
});
