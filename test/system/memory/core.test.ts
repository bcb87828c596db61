import { cpSync, mkdirSync, readFileSync, renameSync, rmSync, statSync, truncateSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { verify } from '../../../src/index.js';
import { corpusCopy, tempFolder } from '../../support/files.js';
import { codesOf } from '../../support/reports.js';
import { incorekit, jsonLines } from '../../support/run.js';
import { hold, hostProgram, KERNEL_DUMPS_HERE } from './held.js';

const SPARE_CODE = 'spare bytes among hashed code';
const LIBRARY = 'elf-x64-aware.so.embedded-stripped';

async function start(name: string) {
  const path = corpusCopy(name);
  return { path, held: await hold(name.includes('.so') ? [hostProgram(), path] : [path]) };
}

describe.each(KERNEL_DUMPS_HERE ? (['gdb', 'kernel'] as const) : (['gdb'] as const))('a dump by %s', (by) => {
  test.each(['elf-x64-aware.embedded', LIBRARY])(
    'shows the breakpoint in %s, as the process did',
    async (name) => {
      const { path, held } = await start(name);
      held.poke(held.addressOf(SPARE_CODE, path), 'cc');
      const [live] = verify({ pid: held.pid }).modules;
      const core = await held.dump(by);
      expect(verify(core).modules).toMatchObject([
        {
          status: 'mismatch',
          computed: live!.computed,
          memory: { startUp: 'run', changes: live!.memory!.changes },
        },
      ]);
      expect(live!.memory!.changes).toMatchObject([{ kind: 'breakpoint' }]);
      expect(verify(readFileSync(core)).status).toBe('mismatch');
      const scanned = incorekit('scan', '--json', dirname(core));
      expect([scanned.status, jsonLines(scanned.stdout)]).toMatchObject([
        1,
        [{ path: core, status: 'mismatch' }],
      ]);
    },
  );

  test.each([LIBRARY, 'bssl-x64.so.embedded', 'go-x64.embedded'])(
    'of %s is completed from the file',
    async (name) => {
      const { held } = await start(name);
      const { status, modules } = verify(await held.dump(by));
      expect([status, modules[0]!.memory!.file!.provenBy]).toEqual(['valid', 'build-id']);
      expect(codesOf(modules[0]!)).toContain('memory-from-file');
      expect(codesOf(modules[0]!)).not.toContain('memory-not-examined');
    },
  );

  test('takes nothing from another build; cure of memory-not-examined', async () => {
    const { path, held } = await start(LIBRARY);
    const core = await held.dump(by);
    const root = tempFolder();
    mkdirSync(join(root, dirname(path)), { recursive: true });
    renameSync(path, join(root, path));
    corpusCopy('elf-x64-probe.so.embedded-stripped', path);
    expect(incorekit('verify', core)).toMatchObject({
      status: 3,
      stdout: expect.stringContaining('has the build ID'),
    });
    expect(incorekit('verify', '--root', root, core)).toMatchObject({
      status: 0,
      stderr: expect.stringContaining('libc.so.6'),
    });
    expect(incorekit('verify', '--strict', '--root', root, core).status).toBe(1);
    for (const file of held.mappedFiles.filter((each) => each !== path)) cpSync(file, join(root, file));
    expect(incorekit('verify', '--strict', '--root', root, core).status).toBe(0);
  });

  test('needs no file if it holds every page; cure of memory-without-file', async () => {
    const { path, held } = await start(LIBRARY);
    const core = await held.dump(by, '0x37');
    rmSync(path);
    expect(verify(core).modules).toMatchObject([{ status: 'valid', memory: { file: null } }]);
    expect(codesOf(verify(core).modules[0]!)).toContain('memory-without-file');
    const root = tempFolder();
    cpSync(corpusCopy(LIBRARY), join(root, path));
    expect(codesOf(verify(core, { root }).modules[0]!).filter((code) => code.startsWith('memory'))).toEqual(
      [],
    );
  });

  test('proves nothing if its filter leaves out what was written', async () => {
    const { path, held } = await start(LIBRARY);
    held.poke(held.addressOf(SPARE_CODE, path), 'cc');
    expect(verify(await held.dump(by, '0x10')).status).toBe('undetermined');
  });

  test('is never valid with a breakpoint in it, wherever it is cut short', async () => {
    const { path, held } = await start('elf-x64-aware.embedded');
    held.poke(held.addressOf(SPARE_CODE, path), 'cc');
    const core = await held.dump(by);
    const outcomes = new Set<string>();
    for (let size = statSync(core).size; size > 0; size -= 2048) {
      truncateSync(core, size);
      try {
        outcomes.add(verify(core).status);
      } catch (error) {
        outcomes.add((error as { code: string }).code);
      }
    }
    expect(['mismatch', 'undetermined', 'malformed']).toEqual(expect.arrayContaining([...outcomes]));
  });
});
