import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

/** The layers of src/. Each imports only from those before it. */
const LAYERS = [
  'common',
  'settings',
  'model',
  'source',
  'target',
  'state',
  'plan',
  'sync',
  'verify',
  'runtime',
  'monitor',
  'generate',
  'api',
  'index.js',
  'cli',
];

/** The import rule for the files of one layer that lie `depth` folders below src/. */
function layerRule(files, layer, depth) {
  const toSrc = depth === 0 ? '\\./' : '\\.\\./'.repeat(depth);
  const later = LAYERS.slice(LAYERS.indexOf(layer) + 1);
  const patterns = [
    {
      regex: `^(${toSrc}(${later.join('|')})(/|$)|twinsync$)`,
      message: `${layer} may import only from the layers before it: ${LAYERS.join(', ')}.`,
    },
    {
      regex: `^(\\.\\./){${depth + 1}}(test|demo|bench|mappings)/`,
      message: 'The product imports nothing from its tests or examples.',
    },
  ];
  return { files: [files], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  {
    files: ['**/*.ts'],
    languageOptions: {
      // One program for everything, which is quicker than one for src/ and another for the rest.
      parserOptions: { project: 'test/tsconfig.json', tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      eqeqeq: ['error', 'always', { null: 'ignore' }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['src/**/*.ts'],
    rules: {
      '@typescript-eslint/await-thenable': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-misused-promises': 'error',
      '@typescript-eslint/return-await': ['error', 'error-handling-correctness-only'],
    },
  },
  layerRule('src/index.ts', 'index.js', 0),
  LAYERS.flatMap((layer) =>
    [1, 2, 3].map((depth) => layerRule(`src/${layer}/${'*/'.repeat(depth - 1)}*.ts`, layer, depth)),
  ),
);
