import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import typescript from 'typescript-eslint';

const FORMATS = ['elf', 'macho', 'pe', 'ticoff'];
const MODEL = ['io', 'tree', 'image', 'arch', 'schemes'];

/** What each folder of src/ may import, besides itself. */
const LAYERS = {
  io: [],
  tree: ['io'],
  image: ['io'],
  ...Object.fromEntries(FORMATS.map((format) => [format, ['io', 'image']])),
  arch: ['io', 'image'],
  schemes: ['io', 'tree', 'image', 'arch'],
  audit: MODEL,
  canister: [...MODEL, 'audit'],
  process: ['io', 'tree', 'image', 'elf'],
  analysis: [...MODEL, ...FORMATS, 'audit', 'canister', 'process'],
  operations: [...MODEL, 'audit', 'canister', 'process', 'analysis'],
  link: ['io', 'tree', 'operations'],
};

function forbidImports(files, patterns, ignores = []) {
  return { files, ignores, rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

function layerPatterns(layer) {
  return [
    ...Object.keys(LAYERS)
      .filter((other) => other !== layer && !LAYERS[layer].includes(other))
      .map((other) => ({ regex: `^(\\.\\./)+${other}/`, message: `${layer} may not import ${other}` })),
    { regex: '^(\\.\\./)+(cli|corpus|scripts|test)/', message: 'the library stands alone' },
  ];
}

const layerRules = [
  ...Object.keys(LAYERS).map((layer) => forbidImports([`src/${layer}/**`], layerPatterns(layer))),
  forbidImports(
    ['src/arch/decoders/**'],
    [
      ...layerPatterns('arch'),
      { regex: '^\\.\\./(?!(flow|isa|machine|values)\\.js$)[^/]*$', message: 'a decoder knows no engine' },
    ],
  ),
  forbidImports(
    ['cli/**'],
    [{ regex: '^(\\.\\./)+src/(?!index\\.js$)', message: 'commands use src/index.ts' }],
    ['cli/compat/**'],
  ),
];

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
