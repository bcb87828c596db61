import { isAbsolute, relative, sep } from 'node:path';
import { rolldown, type Plugin } from 'rolldown';
import { inlinedWasmCode, WASM_CODE_FILE } from './inlined-wasm.js';
import { DEFERRED_IMPORT, deferredBinding } from './plugins.js';

/**
 * The library, the programs and the threads share their code, in parts that load when they are needed.
 * esbuild splits only ES modules, which Node starts more slowly, so this build is Rolldown's.
 */

/** Each has these files and what they import, less what an earlier one has. Few parts start sooner than many. */
const SHARED_PARTS = Object.entries({
  base: /^src\/(analysis\/open|image\/.*|schemes\/(recipe|content|findings|openssl-fips\/signs))$/,
  elf: /^src\/elf\/index$/,
  macho: /^src\/macho\/index$/,
  pe: /^src\/pe\/index$/,
  evaluate: /^src\/arch\/evaluate$/,
  'openssl-ranges': /^src\/schemes\/openssl-fips\/quick-digest$/,
  verify: /^src\/(operations\/verify|arch\/survey)$/,
  'side-files': /^src\/schemes\/side-files\//,
});

/** From the root, with slashes and no extension. */
function sourceName(root: string, file: string): string {
  return relative(root, file)
    .replaceAll(sep, '/')
    .replace(/\.\w+$/, '');
}

/** An import() that only `deferredParts` may replace, and what Rolldown makes of it. */
const MARK = 'requireNow';
const MARKED_IMPORT = new RegExp(
  String.raw`${MARK}\(Promise\.resolve\(\)\.then\(\(\) => (.*?)\)(?:\.then\(\(n\) => n(\.\w+)\))?\)(?=\)\[name\])`,
  'g',
);

const deferredParts: Plugin = {
  name: 'deferred-parts',
  transform: {
    filter: { code: '// deferred' },
    handler: (code) => code.replace(DEFERRED_IMPORT, deferredBinding(`${MARK}(import($2))`)),
  },
  renderChunk(code, { fileName }) {
    const synchronous = code.replace(MARKED_IMPORT, '$1$2');
    if (synchronous.includes(MARK)) throw new Error(`a deferred import in ${fileName} has an unknown form`);
    return synchronous;
  },
};

const EXPORT_BY_GETTER =
  /^Object\.defineProperty\(exports, "(\w+)", \{\s+enumerable: true,\s+get: function\(\) \{\s+return ([\w$.]+);\s+\}\s+\}\);$/gm;

/** A getter costs a call at each use. No export of ours changes, and no part needs one that needs it. */
const plainExports: Plugin = {
  name: 'plain-exports',
  renderChunk: (code) => code.replace(EXPORT_BY_GETTER, 'exports.$1 = $2;'),
  generateBundle(_options, files) {
    const visit = (name: string, path: readonly string[]): void => {
      if (path.includes(name)) throw new Error(`parts need each other: ${[...path, name].join(', ')}`);
      const file = files[name];
      if (file?.type !== 'chunk' || sound.has(name)) return;
      for (const next of file.imports) visit(next, [...path, name]);
      sound.add(name);
    };
    const sound = new Set<string>();
    for (const name of Object.keys(files)) visit(name, []);
  },
};

const inlinedWasm: Plugin = {
  name: 'inlined-wasm',
  load: { filter: { id: WASM_CODE_FILE }, handler: inlinedWasmCode },
};

/** `src/schemes/nss/find.ts` becomes `schemes-nss-find`. */
function partName(root: string, file: string): string {
  if (!isAbsolute(file)) return 'runtime';
  return sourceName(root, file)
    .replace(/^\w+\/|\/?index$/g, '')
    .replaceAll('/', '-');
}

/** The content of each file, by its path in dist/. */
export async function buildParts(
  root: string,
  entries: Readonly<Record<string, string>>,
  workerName: string,
): Promise<Map<string, string>> {
  const build = await rolldown({
    cwd: root,
    input: entries,
    platform: 'node',
    external: (id, importer) => importer !== undefined && !id.startsWith('.') && !isAbsolute(id),
    treeshake: { moduleSideEffects: false },
    transform: { target: 'node20' },
    plugins: [inlinedWasm, deferredParts, plainExports],
  });
  const { output } = await build.generate({
    format: 'cjs',
    strict: true,
    dynamicImportInCjs: false,
    externalLiveBindings: false,
    generatedCode: { symbols: false },
    codeSplitting: {
      groups: SHARED_PARTS.map(([name, files], rank) => ({
        name,
        test: (file: string) => files.test(sourceName(root, file)),
        priority: SHARED_PARTS.length - rank,
      })),
    },
    chunkFileNames: ({ name, facadeModuleId, moduleIds }) => {
      const isShared =
        !facadeModuleId?.includes(`${sep}cli${sep}`) && SHARED_PARTS.some(([shared]) => shared === name);
      return `lib/${isShared ? name : partName(root, facadeModuleId ?? moduleIds.at(-1) ?? '') || 'library'}.js`;
    },
  });
  await build.close();
  return new Map(
    output.flatMap((file) => {
      if (file.type !== 'chunk') return [];
      const worker = `__dirname + "/${file.fileName.startsWith('lib/') ? '../' : ''}${workerName}"`;
      return [[file.fileName, file.code.replaceAll(/\bWORKER_FILE\b/g, `(${worker})`)]];
    }),
  );
}
