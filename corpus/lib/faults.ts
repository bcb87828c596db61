/** Builds with a fault that the audit has to find. The scenarios run them, and the tests of the cures mend them. */
import { createHmac } from 'node:crypto';
import { basename } from 'node:path';
import { Layout, offsetOfOnly, overwritten } from './layout.js';
import { execute } from './process.js';
import { buildProgram, compileProgram, type Program } from './program.js';
import { TARGETS } from './targets.js';
import { link } from './toolchains.js';
import { Transcript } from './transcript.js';
import type { Workshop } from './workshop.js';

export const PIE: Program = { name: 'app', target: 'elf-x64', type: 'pie', kind: 'aware' };
export const LIBRARY: Program = { ...PIE, name: 'libcrypto.so', type: 'shared' };
export const MINGW_DLL: Program = {
  name: 'module.dll',
  target: 'pe-x64-mingw',
  type: 'shared',
  kind: 'aware',
};

export const WITH_POINTER = { 'fips_module.c': ['-DPOINTER_IN_RODATA=sha1_compress'] };
export const including = (header: string): string[] => ['-include', `src/faults/${header}`];

/** At a fixed address: gcc 12's run-time library cannot cope with all the addresses that newer kernels choose. */
export const SANITIZED: Program = {
  ...PIE,
  type: 'exe',
  flags: ['-fsanitize=address'],
  linkFlags: ['-fsanitize=address'],
};

export const AUTO_IMPORT: Program = {
  ...MINGW_DLL,
  name: 'app.exe',
  type: 'exe',
  sourceFlags: { 'fips_cipher.c': ['-mcmodel=small', ...including('auto-import.h')] },
  linkFlags: ['features.dll', '-Wl,--image-base=0x400000,--disable-dynamicbase'],
};

/** BOLT moves functions only if the link kept its relocations. */
export const FOR_BOLT: Program = {
  ...PIE,
  kind: 'probe',
  sourceFlags: { 'fips_module.c': including('bolt.h') },
  linkFlags: ['-Wl,--emit-relocs'],
};
/** As a profile in which the cipher is hot would have it. */
export const BOLT_ORDER = ['--reorder-functions=user', '--function-order=src/faults/bolt.order'];

export const CLASHING_BASE = '0x63000000';
export const CLASHING_DLL: Program = {
  ...MINGW_DLL,
  sourceFlags: { 'fips_cipher.c': including('pointer.h') },
  linkFlags: [`-Wl,--disable-dynamicbase,--disable-reloc-section,--image-base=${CLASHING_BASE}`],
};

export async function buildUnpatched(workshop: Workshop, program: Program): Promise<Buffer> {
  await link(workshop, program, await compileProgram(workshop, program), basename(program.name));
  return workshop.read(basename(program.name));
}

/** Leaves the embedded file under the program's name, and returns the digest of its run. */
export async function buildEmbedded(workshop: Workshop, program: Program): Promise<(string | null)[]> {
  const {
    unpatched,
    embedded: { bytes, entry },
  } = await buildProgram(workshop, program);
  workshop.write(program.name, bytes);
  for (const step of [...unpatched.entry.command, ...entry.command]) workshop.note(step.replace(/^# /, ''));
  return entry.modules.map(({ digest }) => digest);
}

export async function buildDll(
  workshop: Workshop,
  source: string,
  name: string,
  base: string,
): Promise<void> {
  await workshop.step(
    ...['x86_64-w64-mingw32-gcc', '-shared', '-nostdlib', '-s', `src/${source}`, '-o', name],
    `-Wl,--entry=0,--no-insert-timestamp,--disable-dynamicbase,--image-base=${base}`,
  );
}

/** Links a program of `src/faults` against the library beside it. */
export async function buildUser(workshop: Workshop, name: string, ...flags: string[]): Promise<void> {
  await workshop.step(
    'gcc',
    '-O2',
    ...flags,
    `src/faults/${name}.c`,
    '-L.',
    '-lcrypto',
    '-Wl,-rpath,$ORIGIN',
    '-o',
    name,
  );
}

export async function runBolt(
  workshop: Workshop,
  input: string,
  output: string,
  ...flags: string[]
): Promise<void> {
  await workshop.step(
    'llvm-bolt-19',
    input,
    '-o',
    output,
    '--no-threads',
    '--no-huge-pages',
    '--lite=0',
    ...flags,
  );
}

/** Runs a program of this machine in the workshop. */
export async function runHere(workshop: Workshop, ...command: string[]): Promise<Transcript> {
  const withoutCoreDumps = ['sh', '-c', 'ulimit -c 0; exec "$@"', 'sh'];
  // The leak checker needs ptrace, which containers often forbid. An abort must not look like a failed check.
  const env = { ASAN_OPTIONS: 'detect_leaks=0:exitcode=99' };
  return new Transcript(await execute([...withoutCoreDumps, ...command], { cwd: workshop.folder, env }));
}

/** Seals a file that no run can tell the digest of: with that of the bytes between the names that nm lists. */
export async function sealByNames(workshop: Workshop, { name, target }: Program): Promise<void> {
  const bytes = workshop.read(name);
  const listing = await workshop.step(`${TARGETS[target].triple}-nm`, name);
  const layout = await Layout.of(workshop.path(name), TARGETS[target].format);
  const offsetOf = (symbol: string): number => {
    const address = new RegExp(`^(\\w+) \\w ${symbol}$`, 'm').exec(listing)?.[1];
    const offset = address && layout.offsetOf(BigInt(`0x${address}`));
    if (!offset) throw new Error(`${name} does not hold ${symbol}`);
    return offset;
  };
  const digest = createHmac('sha1', 'etaonrishdlcupfm')
    .update(bytes.subarray(offsetOf('FIPS_text_startX'), offsetOf('FIPS_text_endX')))
    .update(bytes.subarray(offsetOf('FIPS_rodata_start'), offsetOf('FIPS_rodata_end')))
    .digest('hex');
  workshop.write(name, overwritten(bytes, offsetOfOnly(bytes, '?have to'), Buffer.from(digest)));
  workshop.note(`write ${digest}, the HMAC of the bytes between the markers, in the slot`);
}
