import { expect, test } from 'vitest';
import { refusal, settings } from './helpers.js';

const application = {
  'tsconfig.json': '{ "compilerOptions": { "paths": { "@/*": ["./src/*"] } } }',
  'src/limits.ts': 'export const jobs: number = 7;',
};
const CONFIG = 'defineConfig({ tuning: { concurrency: jobs } })';
const IMPORTS = "import { defineConfig } from 'twinsync'; import { jobs } from '@/limits';";
const REQUIRES = "const { defineConfig } = require('twinsync'), { jobs } = require('@/limits');";

test.each([
  ['ts', `${IMPORTS} export default ${CONFIG};`],
  ['cts', `${IMPORTS} export = ${CONFIG};`],
  ['cjs', `${REQUIRES} module.exports = ${CONFIG};`],
  ['js', `${REQUIRES} module.exports = ${CONFIG};`],
])("twinsync.config.%s can use the application's code", async (extension, code) => {
  const { tuning } = await settings({ files: { ...application, [`twinsync.config.${extension}`]: code } });
  expect(tuning.concurrency).toBe(7);
});

test.each([
  ["import '@/gone';", /leads it to .*src.gone.*Correct the import or "paths"/],
  ['const forgotten = {};', /no default export/],
])('%s is refused', async (code, reason) => {
  expect(await refusal({ files: { ...application, 'twinsync.config.ts': code } })).toMatch(reason);
});
