import { copyFileSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { expect, test } from 'vitest';
import {
  AUTO_IMPORT,
  BOLT_ORDER,
  buildDll,
  buildUnpatched,
  buildUser,
  CLASHING_BASE,
  CLASHING_DLL,
  FOR_BOLT,
  LIBRARY,
  PIE,
  runBolt,
  runHere,
  SANITIZED,
  WITH_POINTER,
} from '../../corpus/lib/faults.js';
import { MODULE, PREMAIN, SOURCES, type Program } from '../../corpus/lib/program.js';
import { run, type RunOptions } from '../../corpus/lib/runners.js';
import { Transcript } from '../../corpus/lib/transcript.js';
import { Workshop } from '../../corpus/lib/workshop.js';
import { embed, verify } from '../../src/index.js';
import { corpusBytes, corpusPath } from '../support/files.js';
import { incorekit } from '../support/run.js';

/** Each test reads the advice that a faulty file gets, follows it, and runs the result. */

function adviceOn(input: string | Buffer, code: string): string {
  const { modules } = verify(typeof input === 'string' ? corpusPath(input) : input);
  return modules.flatMap(({ findings }) => findings).find((finding) => finding.code === code)?.message ?? '';
}

function complaintsOn(path: string): string[] {
  const findings = verify(path).modules.flatMap((module) => module.findings);
  return findings.filter(({ severity }) => severity !== 'info').map(({ code }) => code);
}

async function expectToPass(path: string, program: Program, options?: RunOptions): Promise<void> {
  expect(new Transcript(await run(path, program, options)).outcome).toBe('passes');
}

/** Builds, embeds and runs, and returns the file. */
async function expectCured(
  program: Program,
  workshop = new Workshop(),
  options?: RunOptions,
): Promise<string> {
  await buildUnpatched(workshop, program);
  const path = workshop.path(program.name);
  expect(embed(path).status).toBe('valid');
  expect(complaintsOn(path)).toEqual([]);
  await expectToPass(path, program, options);
  return path;
}

const STATIC: Program = { ...PIE, type: 'static' };
const NO_REORDERING = ['-fno-reorder-functions', '-fno-reorder-blocks-and-partition'];
const FIXED_MINGW = '-Wl,--disable-dynamicbase,--disable-reloc-section';

const REBUILDS: [title: string, faulty: string, advice: string, cured: Program][] = [
  [
    'cure of relocation-in-range: ELF',
    'elf-x86-rel.so',
    '-Wl,-z,text',
    { ...LIBRARY, target: 'elf-x86', linkFlags: ['-Wl,-z,text'] },
  ],
  [
    'cure of relocation-in-range: a fixed address',
    'elf-x64-relr',
    '-no-pie',
    { ...PIE, type: 'exe', sourceFlags: WITH_POINTER },
  ],
  [
    'cure of relocation-in-range: Mach-O',
    'macho-x64-rebase',
    '-read_only_relocs,error',
    { ...PIE, target: 'macho-x64', linkFlags: ['-read_only_relocs', 'error'] },
  ],
  [
    'cure of relocation-in-range: a MinGW program',
    'pe-x86-mingw-aslr.exe',
    FIXED_MINGW,
    { ...STATIC, name: 'app.exe', target: 'pe-x86-mingw', linkFlags: [FIXED_MINGW] },
  ],
  [
    'cure of relocation-in-range: a DLL',
    'pe-x86-aslr.dll',
    '/DYNAMICBASE:NO /FIXED',
    {
      ...LIBRARY,
      name: 'module.dll',
      target: 'pe-x86-msvc',
      linkFlags: ['/DYNAMICBASE:NO', '/FIXED', '/BASE:0xfb00000'],
    },
  ],
  [
    'cure of code-outside-range',
    'elf-x64-escaped',
    NO_REORDERING.join(' '),
    { ...STATIC, flags: [...NO_REORDERING, '-DCIPHER_TEMPERATURE=hot'] },
  ],
  [
    'cure of slot-in-range',
    'elf-x64-slot-in-range',
    "before or after the module's objects",
    { ...STATIC, sources: [PREMAIN, ...MODULE, 'app.c'] },
  ],
  [
    'cure of writable-in-range',
    'elf-x64-writable',
    'place them outside the markers',
    { ...STATIC, linkFlags: ['-Wl,-T,src/faults/constants-only.ld'] },
  ],
  [
    'cure of unreadable-range',
    'elf-arm64-execute-only.so',
    '-Wl,--no-execute-only',
    {
      ...LIBRARY,
      target: 'elf-arm64',
      linker: 'lld',
      runner: 'unicorn',
      linkFlags: ['-nostdlib', '-Wl,--execute-only', '-Wl,--no-execute-only'],
    },
  ],
  [
    'cure of damaged-table',
    'compressed-symbols/app',
    'without --compress-sections',
    { ...PIE, linker: 'lld', flags: ['-g'], linkFlags: ['-Wl,--compress-debug-sections=zlib'] },
  ],
];

test.each(REBUILDS)('%s', async (title, faulty, advice, cured) => {
  expect(adviceOn(faulty, /of ([a-z-]+)/.exec(title)![1]!)).toContain(advice);
  await expectCured(cured);
});

test('cure of relocation-in-range: a variable of a DLL', async () => {
  expect(adviceOn('pseudo-relocation/app.exe', 'relocation-in-range')).toMatch(
    /dllimport.*-Wl,--disable-auto-import/,
  );
  const workshop = new Workshop();
  await buildDll(workshop, 'faults/features.c', 'features.dll', '0x10000000');
  const linkFlags = [...AUTO_IMPORT.linkFlags!, '-Wl,--disable-auto-import'];
  await expectCured({ ...AUTO_IMPORT, flags: ['-DDECLARED_AS_IMPORT'], linkFlags }, workshop);
});

test('cure of base-address-clash, and of a MinGW DLL that is moved', async () => {
  const scanned = incorekit('scan', '--json', corpusPath('base-clash')).stdout;
  expect(scanned).toMatch(/base-address-clash.*plugins\/other\.dll.*--image-base=ADDRESS/);
  const withLld = ['-fuse-ld=lld', '-Wl,-Xlink=-fixed'];
  expect(adviceOn('base-clash/bin/module.dll', 'relocation-in-range')).toContain(withLld.join(' '));

  const workshop = new Workshop();
  await buildDll(workshop, 'faults/features.c', 'other.dll', CLASHING_BASE);
  const after = workshop.path('other.dll');
  const linkFlags = ['-Wl,--disable-dynamicbase,--image-base=0x64000000'];
  await buildUnpatched(workshop, { ...CLASHING_DLL, linkFlags });
  const path = workshop.path(CLASHING_DLL.name);
  embed(path);
  await expectToPass(path, CLASHING_DLL, { after });
  expect(incorekit('scan', '--json', workshop.folder).stdout).not.toContain('base-address-clash');

  const objects = SOURCES.map((source) => source.replace(/c$/, 'o'));
  const gccLibraries = dirname(await workshop.step('x86_64-w64-mingw32-gcc', '-print-libgcc-file-name'));
  await workshop.step(
    ...['clang-19', '--target=x86_64-w64-mingw32', '-shared', `-L${gccLibraries}`, ...objects],
    ...[...linkFlags, ...withLld, '-o', CLASHING_DLL.name],
  );
  embed(path);
  expect(complaintsOn(path)).toEqual([]);
  await expectToPass(path, CLASHING_DLL, { after });
});

test('cure of sanitizer', async () => {
  expect(adviceOn('address-sanitizer/app', 'sanitizer')).toContain(
    'Compile the module without -fsanitize=address',
  );
  const workshop = new Workshop();
  const sourceFlags = Object.fromEntries(MODULE.map((source) => [source, ['-fno-sanitize=address']]));
  await buildUnpatched(workshop, { ...SANITIZED, sourceFlags });
  embed(workshop.path('app'));
  expect(complaintsOn(workshop.path('app'))).toEqual([]);
  expect((await runHere(workshop, './app')).outcome).toBe('passes');
});

test('a sanitizer that was linked in is found with no symbols', async () => {
  const workshop = new Workshop();
  await buildUnpatched(workshop, { ...SANITIZED, linkFlags: ['-fsanitize=address', '-static-libasan'] });
  embed(workshop.path('app'));
  await workshop.step('llvm-strip-19', '--strip-sections', 'app');
  expect((await runHere(workshop, './app')).finished.stderr).toContain('global-buffer-overflow');
  expect(complaintsOn(workshop.path('app'))).toEqual(['sanitizer']);
});

test('tagged constants get a warning', async () => {
  const workshop = new Workshop();
  const flags = ['-fsanitize=hwaddress'];
  await buildUnpatched(workshop, {
    ...LIBRARY,
    target: 'elf-arm64',
    compiler: 'clang',
    linker: 'lld',
    sourceFlags: { 'fips_cipher.c': flags },
  });
  expect(complaintsOn(workshop.path(LIBRARY.name))).toContain('sanitizer');
});

test('cure of rewritten-code', async () => {
  expect(adviceOn('bolt/rewritten', 'rewritten-code')).toContain('--skip-funcs');
  const workshop = new Workshop();
  await buildUnpatched(workshop, FOR_BOLT);
  const listing = await workshop.step('nm', ...MODULE.map((source) => source.replace(/c$/, 'o')));
  const names = [...listing.matchAll(/ [tT] (\S+)/g)].map(([, name]) => `${name}.*`);
  await runBolt(workshop, 'app', 'cured', ...BOLT_ORDER, `--skip-funcs=${names.join()}`);
  const path = workshop.path('cured');
  expect(readFileSync(path).includes('.bolt.org.text')).toBe(true);
  embed(path);
  expect(complaintsOn(path)).toEqual([]);
  await expectToPass(path, FOR_BOLT);
});

test('cure of copied-marker, cure of interposable: the library binds its own names', async () => {
  expect(adviceOn('taken-names/copier', 'copied-marker')).toContain('-Wl,-Bsymbolic');
  expect(adviceOn('taken-names/libcrypto.so', 'interposable')).toContain('-Wl,-Bsymbolic');
  const workshop = new Workshop();
  const library = await expectCured({ ...LIBRARY, linkFlags: ['-Wl,-Bsymbolic'] }, workshop);
  expect(verify(library).modules[0]!.findings).toEqual([]);
  for (const program of ['copier', 'interposer']) {
    workshop.write(program, corpusBytes(`taken-names/${program}`));
    expect((await runHere(workshop, `./${program}`)).outcome).toBe('passes');
    expect(verify(workshop.path(program)).status).toBe('no-module');
  }
});

test('cure of copied-marker: the program takes no copies', async () => {
  expect(adviceOn('taken-names/copier', 'copied-marker')).toContain('compile the program with -fPIC');
  const workshop = new Workshop();
  copyFileSync(corpusPath('taken-names/libcrypto.so'), workshop.path('libcrypto.so'));
  await buildUser(workshop, 'copier', '-fPIC');
  expect((await runHere(workshop, './copier')).outcome).toBe('passes');
  expect(verify(workshop.path('copier')).status).toBe('no-module');
});

test('cure of stale-signature, cure of unreadable-signature', async () => {
  const workshop = new Workshop();
  const program: Program = { ...LIBRARY, name: 'module.dll', target: 'pe-x64-msvc' };
  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out certificate.pem';
  await workshop.step('openssl', ...request.split(' '));
  const sign = (from: string, to: string) =>
    workshop.step(
      'osslsigncode',
      'sign',
      '-certs',
      'certificate.pem',
      '-key',
      'key.pem',
      '-in',
      from,
      '-out',
      to,
    );
  await buildUnpatched(workshop, program);
  await sign(program.name, 'stale.dll');
  embed(workshop.path('stale.dll'), { force: true });
  const stale = workshop.read('stale.dll');
  expect(adviceOn(stale, 'stale-signature')).toContain('then sign again');
  // SHA-256's object identifier, made into one that names nothing.
  const algorithm = Buffer.from('608648016503040201', 'hex');
  const unreadable = Buffer.from(stale);
  for (let at = -1; (at = unreadable.indexOf(algorithm, at + 1)) >= 0;) unreadable[at + 8] = 0x7f;
  workshop.write('unreadable.dll', unreadable);
  expect(adviceOn(unreadable, 'unreadable-signature')).toContain('sign it again');

  for (const name of ['stale', 'unreadable']) {
    await sign(`${name}.dll`, `${name}-cured.dll`);
    expect(complaintsOn(workshop.path(`${name}-cured.dll`))).toEqual([]);
    await expectToPass(workshop.path(`${name}-cured.dll`), program);
  }
});
