import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

/** What each layer of src/ may import, besides its own folder and the errors. */
const LAYERS = {
  io: [],
  image: ['io'],
  elf: ['io', 'image'],
  macho: ['io', 'image'],
  pe: ['io', 'image'],
  arch: ['io', 'image'],
  schemes: ['io', 'image', 'arch'],
  audit: ['io', 'image', 'arch', 'schemes'],
};

const layerRules = Object.entries(LAYERS).map(([layer, allowed]) => ({
  files: [`src/${layer}/**`],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: Object.keys(LAYERS)
          .filter((other) => other !== layer && !allowed.includes(other))
          .map((other) => ({ regex: `^(\\.\\./)+${other}/`, message: `${layer} may not import ${other}` })),
      },
    ],
  },
}));

export default defineConfig(
  { ignores: ['dist', '.fuzz'] },
  js.configs.recommended,
  typescript.configs.strict,
  {
    files: ['{src,cli,scripts,corpus}/**/*.ts'],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  {
    // The library never prints or exits.
    files: ['src/**'],
    rules: {
      'no-console': 'error',
      'no-restricted-properties': [
        'error',
        ...['exit', 'stdout', 'stderr'].map((property) => ({ object: 'process', property })),
      ],
    },
  },
  { files: ['test/**'], rules: { '@typescript-eslint/no-non-null-assertion': 'off' } },
  layerRules,
);
