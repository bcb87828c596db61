import type { Plugin } from 'esbuild';
import { readFile } from 'node:fs/promises';
import { createRequire, isBuiltin } from 'node:module';

/** The ES module build of yargs finds its files by import.meta.url, which a CommonJS bundle lacks. */
export const commonJsYargs: Plugin = {
  name: 'commonjs-yargs',
  setup(builder) {
    const { resolve } = createRequire(import.meta.url);
    builder.onResolve({ filter: /^yargs\/yargs$/ }, ({ path }) => ({ path: resolve(path) }));
  },
};

/** An ES module has no `require`, so a CommonJS dependency gets Node's own modules through an import. */
export const builtinsByImport: Plugin = {
  name: 'builtins-by-import',
  setup(builder) {
    builder.onResolve({ filter: /^[\w:/]+$/ }, ({ path, kind, namespace }) => {
      if (!isBuiltin(path)) return undefined;
      const name = path.replace(/^node:/, '');
      if (namespace === 'required') return { path: name, namespace: 'imported' };
      return kind === 'require-call' ? { path: name, namespace: 'required' } : undefined;
    });
    builder.onLoad({ filter: /./, namespace: 'required' }, ({ path }) => ({
      contents: `module.exports = require('${path}').default;`,
    }));
    builder.onLoad({ filter: /./, namespace: 'imported' }, ({ path }) => ({
      contents: `export { default } from 'node:${path}';`,
    }));
  },
};

export const DEFERRED_IMPORT = /^import \* as (\w+) from ('[^']+'); \/\/ deferred$/gm;

/** What replaces a match, given the expression that loads the file. */
export function deferredBinding(load: string): string {
  return `const $1 = /* @__PURE__ */ new Proxy({}, { get: (once, name) => (once.file ??= ${load})[name] });`;
}

/**
 * Gives `import * as name from './file.js'; // deferred` the meaning of `import defer`, which esbuild cannot
 * bundle: the file runs when one of its exports is first used. Unlike import(), it suits synchronous code.
 */
export const deferredImports: Plugin = {
  name: 'deferred-imports',
  setup(builder) {
    builder.onLoad({ filter: /\.ts$/, namespace: 'file' }, async ({ path }) => {
      const source = await readFile(path, 'utf8');
      return { contents: source.replace(DEFERRED_IMPORT, deferredBinding('require($2)')), loader: 'ts' };
    });
  },
};
