import { createHmac } from 'node:crypto';
import { Layout, offsetOfOnly, overwritten, withBitFlipped } from '../lib/layout.js';
import { run } from '../lib/runners.js';
import type { Scenario } from '../lib/scenarios.js';
import { binaryTool, compilerCommand, link, type Build } from '../lib/toolchains.js';
import { Transcript } from '../lib/transcript.js';
import type { Workshop } from '../lib/workshop.js';
import type { Verdict } from '../scenario.js';

/** Libraries of SymCrypt's kind. LLVM's tools say where the variables are, and a run gives the digest. */

type Library = Omit<Build, 'type'>;
type Findings = NonNullable<Verdict['findings']>;

const SONAME = 'libsymcrypt.so.103';
const LINK_FLAGS = [`-Wl,-soname,${SONAME},-z,now,--version-script=src/symcrypt/exports.map`];
const KEY = Buffer.from('a key of the corpus, of 32 bytes');
const SPARE = 'spare bytes among hashed constants';
const X64: Library = { target: 'elf-x64' };

/** File offsets, and the values that sealing gives the two words. */
interface Places {
  readonly key: number;
  readonly keyAddress: number;
  readonly boundary: number;
  readonly slot: number;
  readonly keyAt: bigint;
  readonly dataAt: number;
}

function shared(library: Library): Build {
  return { ...library, type: 'shared', linkFlags: [...LINK_FLAGS, ...(library.linkFlags ?? [])] };
}

async function build(
  workshop: Workshop,
  library: Library,
  file: string,
  parts = ['module', 'integrity'],
): Promise<void> {
  const sources = parts.map((name) => `symcrypt/${name}.c`);
  await link(
    workshop,
    shared(library),
    await workshop.compile(compilerCommand(shared(library)), sources),
    file,
  );
}

async function placesIn(workshop: Workshop, file: string): Promise<Places> {
  const listing = await workshop.step('llvm-readelf-19', '--sections', '--symbols', '--wide', file);
  const layout = await Layout.of(workshop.path(file), 'elf');
  const addressOf = (name: string): bigint =>
    BigInt(`0x${new RegExp(`: (\\w+) .* SymCryptVolatileFips${name}$`, 'm').exec(listing)?.[1]}`);
  const offsetOf = (name: string): number => layout.offsetOf(addressOf(name)) ?? NaN;
  return {
    ...{ key: offsetOf('HmacKey'), keyAddress: offsetOf('HmacKeyRva') },
    ...{ boundary: offsetOf('BoundaryOffset'), slot: offsetOf('HmacDigest') },
    keyAt: addressOf('HmacKey'),
    dataAt: parseInt(/ \.data +PROGBITS +\w+ (\w+)/.exec(listing)?.[1] ?? '', 16),
  };
}

async function transcriptOf(workshop: Workshop, library: Library, file: string): Promise<Transcript> {
  return new Transcript(await run(workshop.path(file), shared(library)));
}

/** Fills in the constants, and the digest that the library then prints. Any digest will do where it prints none. */
async function seal(workshop: Workshop, library: Library, file: string, places: Places): Promise<void> {
  const bytes = overwritten(workshop.read(file), places.key, KEY);
  const wordSize = library.target === 'elf-thumb' ? 4 : 8;
  bytes
    .fill(0, places.keyAddress, places.keyAddress + wordSize)
    .writeUInt32LE(Number(places.keyAt), places.keyAddress);
  bytes.fill(0, places.boundary, places.boundary + wordSize).writeUInt32LE(places.dataAt, places.boundary);
  workshop.write(file, bytes);
  const { digest = '11'.repeat(32) } = await transcriptOf(workshop, library, file);
  workshop.write(file, overwritten(bytes, places.slot, Buffer.from(digest, 'hex')));
  workshop.note(`write a key, its address, the offset of .data and the digest of a run into ${file}`);
}

async function buildSealed(workshop: Workshop, library: Library, file: string): Promise<Places> {
  await build(workshop, library, file);
  const places = await placesIn(workshop, file);
  await seal(workshop, library, file, places);
  return places;
}

async function verdictOn(
  workshop: Workshop,
  library: Library,
  file: string,
  status: string,
  findings: Findings = {},
): Promise<Verdict> {
  const transcript = await transcriptOf(workshop, library, file);
  const outcome = status === 'valid' ? 'passes' : 'fails';
  transcript.expect(outcome, file);
  return { file, run: outcome, statuses: [status], digests: [transcript.digest ?? null], findings };
}

/** Stripped first, as a release is. */
function sound(name: string, library: Library, wide = false): Scenario {
  return {
    name: `symcrypt-${name}`,
    wide,
    async build(workshop) {
      await build(workshop, library, 'unsealed');
      await workshop.step(binaryTool(shared(library), 'strip'), 'unsealed', '-o', 'sealed');
      await seal(workshop, library, 'sealed', await placesIn(workshop, 'unsealed'));
      const verdicts = [
        await verdictOn(workshop, library, 'unsealed', 'unpatched'),
        await verdictOn(workshop, library, 'sealed', 'valid'),
      ];
      return { verdicts };
    },
  };
}

/** A build that no digest can make pass. Its cure is to drop the flags, which gives the sound one. */
function hopeless(name: string, library: Library, code: string): Scenario {
  return {
    name: `symcrypt-${name}`,
    async build(workshop) {
      await buildSealed(workshop, library, 'faulty');
      const verdict = await verdictOn(workshop, library, 'faulty', 'mismatch', { [code]: 'error' });
      await buildSealed(workshop, { target: library.target }, 'cured');
      (await transcriptOf(workshop, library, 'cured')).expect('passes', 'cured');
      // What it prints, if anything, depends on where it was loaded.
      return { verdicts: [{ ...verdict, digests: [] }] };
    },
  };
}

const damaged: Scenario = {
  name: 'symcrypt-damaged',
  async build(workshop) {
    const places = await buildSealed(workshop, X64, 'sealed');
    const sealed = workshop.read('sealed');
    await workshop.step('strip', 'sealed', '-o', 'stripped-afterwards');
    workshop.write('changed-constant', withBitFlipped(sealed, offsetOfOnly(sealed, SPARE)));
    // The check then takes the byte after the start of the image for its header.
    const lower = Buffer.from(sealed);
    lower.writeUInt32LE(Number(places.keyAt) - 1, places.keyAddress);
    workshop.write('changed-key-address', lower);
    workshop.note('change a bit of a constant in one copy, and the address of the key in another');
    const verdicts = [
      await verdictOn(workshop, X64, 'sealed', 'valid'),
      await verdictOn(workshop, X64, 'stripped-afterwards', 'mismatch', {
        'stripped-after-sealing': 'warning',
      }),
      await verdictOn(workshop, X64, 'changed-constant', 'mismatch'),
      await verdictOn(workshop, X64, 'changed-key-address', 'mismatch', { 'damaged-record': 'error' }),
    ];
    return { verdicts };
  },
};

/** The digest as SymCrypt's script makes it: of the file, with the jump slots cleared. */
async function digestOfFile(workshop: Workshop, file: string, boundary: number): Promise<Buffer> {
  const listing = await workshop.step('llvm-readelf-19', '--segments', '--relocations', '--wide', file);
  const layout = await Layout.of(workshop.path(file), 'elf');
  const bytes = workshop.read(file);
  for (const [, address] of listing.matchAll(/^(\w+) .*JUMP_SLOT/gm)) {
    bytes.writeBigUInt64LE(0n, layout.offsetOf(BigInt(`0x${address}`)) ?? NaN);
  }
  const hmac = createHmac('sha256', KEY);
  for (const [, offset, size] of listing.matchAll(/^ +LOAD +(\w+) \w+ \w+ (\w+)/gm)) {
    hmac.update(bytes.subarray(Number(offset), Math.min(Number(offset) + Number(size), boundary)));
  }
  return hmac.digest();
}

/** lld leaves zeros where a relocation will put an address, and gives the variables a segment of their own. */
const lld: Scenario = {
  name: 'symcrypt-lld',
  async build(workshop) {
    const library: Library = { ...X64, linker: 'lld' };
    const { slot, dataAt } = await buildSealed(workshop, library, 'sealed');
    const digest = await digestOfFile(workshop, 'sealed', dataAt);
    workshop.write('sealed-by-file', overwritten(workshop.read('sealed'), slot, digest));
    // The cure of relocated-words-differ, as a warning.
    await buildSealed(workshop, { ...library, linkFlags: ['-Wl,--apply-dynamic-relocs'] }, 'applied');
    const verdicts = [
      await verdictOn(workshop, library, 'sealed', 'valid', { 'relocated-words-differ': 'warning' }),
      await verdictOn(workshop, library, 'applied', 'valid'),
      await verdictOn(workshop, library, 'sealed-by-file', 'mismatch', { 'relocated-words-differ': 'error' }),
    ];
    return { verdicts };
  },
};

/**
 * The usual host asks for immediate binding, under which the library passes. A plain program does not.
 * Linking with -z now is the cure of lazy-binding.
 */
const lazy: Scenario = {
  name: 'symcrypt-lazy',
  async build(workshop) {
    const program: Build = { ...X64, type: 'pie', linkFlags: ['-Wl,-rpath,$ORIGIN'] };
    const objects = await workshop.compile(compilerCommand(program), ['symcrypt/program.c']);
    const library = { ...X64, linkFlags: ['-Wl,-z,lazy'] };
    for (const [each, outcome] of [[X64, 'passes'] as const, [library, 'fails'] as const]) {
      await buildSealed(workshop, each, SONAME);
      await link(workshop, program, [...objects, SONAME], 'program');
      new Transcript(await run(workshop.path('program'), program)).expect(outcome, 'program');
    }
    return { verdicts: [await verdictOn(workshop, library, SONAME, 'valid', { 'lazy-binding': 'warning' })] };
  },
};

const noCheck: Scenario = {
  name: 'symcrypt-no-check',
  async build(workshop) {
    await build(workshop, { ...X64, flags: ['-DNO_CHECK'] }, SONAME, ['module']);
    (await transcriptOf(workshop, X64, SONAME)).expect('passes', SONAME);
    return { verdicts: [{ file: SONAME, run: 'passes', statuses: [] }] };
  },
};

export const scenarios: Scenario[] = [
  sound('x64', X64),
  sound('arm64', { target: 'elf-arm64' }),
  sound('thumb', { target: 'elf-thumb' }),
  sound('x64-clang', { ...X64, compiler: 'clang' }, true),
  sound('arm64-O0', { target: 'elf-arm64', flags: ['-O0'] }, true),
  damaged,
  lld,
  lazy,
  noCheck,
  // The cure of irreversible-relocation.
  hopeless('thread-local', { ...X64, flags: ['-DTHREAD_LOCAL'] }, 'irreversible-relocation'),
  hopeless('packed', { ...X64, linkFlags: ['-Wl,-z,pack-relative-relocs'] }, 'irreversible-relocation'),
  // The cure of unsupported-layout.
  hopeless(
    'dynamic-first',
    { ...X64, flags: ['-DNO_POINTER'], linkFlags: ['-nostartfiles'] },
    'unsupported-layout',
  ),
];
