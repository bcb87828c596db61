import { build } from 'esbuild';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { makeTar, makeZip } from '../support/archives.js';
import { corpusBytes, ROOT, tempFolder } from '../support/files.js';
import { mustRun, programPath } from '../support/run.js';

/** Enough for a scan to last until it wants threads. */
const COUNT = 150;

const APPLICATION = `
  import { scan } from 'incorekit';
  (async () => {
    const statuses = [];
    for await (const { status } of scan(process.argv[2], { jobs: 2 })) statuses.push(status);
    console.log(statuses.length, ...new Set(statuses));
  })();`;

async function folderOfArchives(): Promise<string> {
  const tar = await makeTar({ module: corpusBytes('elf-x64-aware.embedded') });
  const [folder, zip] = [tempFolder(), await makeZip({ 'inner.tar.gz': gzipSync(tar) })];
  for (let index = 0; index < COUNT; index++) writeFileSync(join(folder, `${index}.zip`), zip);
  return folder;
}

test.each([
  ['an ES module', 'esm', undefined],
  ['CommonJS', 'cjs', undefined],
  // It then takes dist/index.js, whose threads find no file.
  ['CommonJS, by a bundler that knows no "module" condition', 'cjs', []],
] as const)('an application scans when it is bundled as %s', async (_, format, conditions) => {
  const project = tempFolder();
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(ROOT, join(project, 'node_modules/incorekit'));
  const outfile = join(tempFolder(), format === 'esm' ? 'app.mjs' : 'app.cjs');
  const stdin = { contents: APPLICATION, resolveDir: project };
  const { warnings } = await build({
    stdin,
    outfile,
    format,
    conditions: conditions && [],
    bundle: true,
    platform: 'node',
  });
  expect(warnings).toEqual([]);
  expect(mustRun(process.execPath, [outfile, await folderOfArchives()])).toBe(`${COUNT} valid\n`);
});

test.runIf(process.platform === 'linux')('scan goes on with one thread when memory is capped', async () => {
  const command = [
    process.execPath,
    programPath('incorekit'),
    'scan',
    '--jobs',
    '4',
    await folderOfArchives(),
  ];
  expect(mustRun('sh', ['-c', 'ulimit -v 2000000 && exec "$@"', 'sh', ...command])).toContain(
    `${COUNT} valid`,
  );
});
