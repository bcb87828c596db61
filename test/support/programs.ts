import { createHmac } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { corpusModule } from '../../corpus/manifest.js';
import { mock, Project } from '../link/project.js';
import { makeTar, makeZip } from './archives.js';
import { corpusBytes, corpusCopy, corpusPath, tempFile, tempFolder } from './files.js';
import { jsonLines, mustRun, runTool } from './run.js';

const NAME = 'elf-x64-aware';
const { digest } = corpusModule(NAME);

/** A zip that holds a gzipped tar that holds a valid module. */
async function nestedArchive(): Promise<Buffer> {
  const tar = await makeTar({ module: corpusBytes(`${NAME}.embedded`) });
  return makeZip({ 'inner.tar.gz': gzipSync(tar) });
}

/** Tests that one form of the product does the job of each program. `commandOf` gives the words that start one. */
export function testEveryProgram(commandOf: (program: string) => string[]): void {
  const ALONE = { NODE_PATH: undefined, FIPS_SIG: undefined };
  function run(program: string, args: string[], env = {}, cwd = tempFolder()): string {
    const [file, ...words] = commandOf(program);
    return mustRun(file!, [...words, ...args], { cwd, env: { ...ALONE, ...env } });
  }

  test('incorekit embeds, verifies and helps', () => {
    const path = corpusCopy(NAME);
    expect(run('incorekit', ['embed', path])).toContain(digest);
    expect(run('incorekit', ['verify', path])).toBe(`${path}: OK\n`);
    expect(run('incorekit', ['embed', '--help'])).toContain('--dry-run');
  });

  test('incorekit scans archives, in threads', async () => {
    // A scan starts threads only when it has lasted a while.
    const COUNT = 400;
    const [folder, archive] = [tempFolder(), await nestedArchive()];
    for (let index = 0; index < COUNT; index++) writeFileSync(join(folder, `${index}.zip`), archive);
    const [file, ...words] = commandOf('incorekit');
    const env = { ...ALONE, NODE_DEBUG: 'worker' };
    const { status, stdout, stderr } = runTool(file!, [...words, 'scan', '--json', '--jobs', '2', folder], {
      env,
    });
    expect(stderr).toContain('created Worker');
    expect(jsonLines(stdout).map((report) => report.status)).toEqual(Array(COUNT).fill('valid'));
    expect(status).toBe(0);
  });

  test('incore, msincore and incore_macho work', () => {
    expect(run('incore', ['-exe', corpusPath(NAME)])).toBe(digest);
    expect(run('msincore', ['-dso', corpusPath('pe-x64-msvc.dll')])).toBe(
      corpusModule('pe-x64-msvc.dll').digest,
    );
    expect(run('incore_macho', [corpusCopy('macho-fat')])).toBe('Fingerprint Stored\n');
  });

  test('fips_standalone_sha1 works', () => {
    const path = tempFile('abc');
    const value = createHmac('sha1', 'etaonrishdlcupfm').update('abc').digest('hex');
    expect(run('fips_standalone_sha1', [path])).toBe(`HMAC-SHA1(${path})= ${value}\n`);
  });

  test.each([
    ['fipsld', ['-o', 'app', '-lcrypto'], { FIPSLD_CC: mock('link'), FIPSLIBDIR: 'lib' }],
    [
      'fipslink',
      ['/out:app'],
      {
        FIPS_CC: mock('cc'),
        FIPS_CC_ARGS: '/c',
        FIPS_LINK: mock('link'),
        FIPS_TARGET: 'app',
        FIPSLIB_D: 'lib',
      },
    ],
  ])('%s links and embeds', (program, args, env) => {
    const project = new Project();
    project.write('calls', '');
    const steps = JSON.stringify({ link: [{ copy: corpusPath(NAME), to: 'app' }] });
    run(program, args, { ...env, MOCK_LOG: project.path('calls'), MOCK_STEPS: steps }, project.folder);
    expect(readFileSync(project.path('app')).equals(corpusBytes(`${NAME}.embedded`))).toBe(true);
  });
}
