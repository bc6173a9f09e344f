import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

const declare = (names) => Object.fromEntries(names.map((name) => [name, 'readonly']));
const nodeGlobals = declare(Object.getOwnPropertyNames(globalThis));
const browserGlobals = declare([
  'window',
  'document',
  'location',
  'history',
  'localStorage',
  'sessionStorage',
  'EventSource',
]);

export default defineConfig(
  { ignores: ['dist/'] },
  js.configs.recommended,
  { files: ['**/*.js'], languageOptions: { globals: nodeGlobals } },
  // Plain JavaScript under indexer/ is served to the browser.
  { files: ['indexer/**/*.js'], languageOptions: { globals: browserGlobals } },
  { files: ['**/*.ts'], extends: [typescript.configs.recommended] },
  {
    files: ['indexer/**/*.ts', 'scripts/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/no-explicit-any': 'error',
      '@typescript-eslint/no-floating-promises': 'error',
    },
  },
  {
    files: ['**/*.ts'],
    rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }] },
  },
);
