import { offsetOfOnly, overwritten, withBitFlipped } from '../lib/layout.js';
import { run } from '../lib/runners.js';
import type { Scenario } from '../lib/scenarios.js';
import { TARGETS } from '../lib/targets.js';
import { binaryTool, compilerCommand, link, type Build } from '../lib/toolchains.js';
import { Transcript } from '../lib/transcript.js';
import type { Workshop } from '../lib/workshop.js';
import type { Verdict } from '../scenario.js';

/** Modules of wolfCrypt's kind, sealed as its vendor does it: run, put the digest in the source, build again. */

interface Program extends Build {
  /** In link order. */
  readonly sources?: readonly string[];
  readonly findings?: Verdict['findings'];
}

const SOURCES = ['first', 'mac', 'check', 'last', 'app'];
const SPARE = 'spare bytes among hashed constants';
const KEY_START = 'EAD92D38';

async function build(workshop: Workshop, program: Program, file: string, digest?: string): Promise<void> {
  const sources = program.sources ?? SOURCES;
  const paths = sources.map((name) => `wolfcrypt/${name}.c`);
  const objects = await workshop.compile(compilerCommand(program), paths);
  if (digest !== undefined) {
    const flags = ['-UCORE_HASH', `-DCORE_HASH=${digest.toUpperCase()}`];
    await workshop.compile(compilerCommand(program, ...flags), ['wolfcrypt/check.c']);
  }
  await link(workshop, program, objects, file);
}

async function strip(workshop: Workshop, program: Program, file: string): Promise<void> {
  // lld-link writes no symbols.
  if (TARGETS[program.target].toolchain !== 'msvc') await workshop.step(binaryTool(program, 'strip'), file);
}

async function verdictOn(
  workshop: Workshop,
  program: Program,
  file: string,
  outcome: 'passes' | 'fails',
  status: string,
): Promise<Verdict> {
  const transcript = new Transcript(await run(workshop.path(file), program));
  transcript.expect(outcome, file);
  const digests = [status === 'undetermined' ? null : (transcript.digest ?? null)];
  return { file, run: outcome, statuses: [status], digests, findings: program.findings ?? {} };
}

/** `PREFIXunsealed` with its symbols, and `PREFIXsealed` without. */
async function sealedPair(workshop: Workshop, program: Program, prefix = ''): Promise<Verdict[]> {
  // Windows would add a suffix to a name without one.
  const suffix = TARGETS[program.target].format !== 'pe' ? '' : program.type === 'shared' ? '.dll' : '.exe';
  const [unsealed, sealed] = [`${prefix}unsealed${suffix}`, `${prefix}sealed${suffix}`];
  await build(workshop, program, unsealed);
  const before = await verdictOn(workshop, program, unsealed, 'fails', 'mismatch');
  await build(workshop, program, sealed, before.digests?.[0] ?? '');
  await strip(workshop, program, sealed);
  return [before, await verdictOn(workshop, program, sealed, 'passes', 'valid')];
}

function sound(name: string, program: Program, wide = false): Scenario {
  return {
    name: `wolfcrypt-${name}`,
    wide,
    build: async (workshop) => ({ verdicts: await sealedPair(workshop, program) }),
  };
}

/** A build that fails whatever its digest, and the same after the cure that its finding advises. */
function cured(name: string, faulty: Program, status: string, cure: Partial<Program>): Scenario {
  return {
    name: `wolfcrypt-${name}`,
    async build(workshop) {
      await build(workshop, faulty, 'faulty');
      const verdict = await verdictOn(workshop, faulty, 'faulty', 'fails', status);
      const [, ...after] = await sealedPair(workshop, { ...faulty, findings: {}, ...cure }, 'cured-');
      return { verdicts: [verdict, ...after] };
    },
  };
}

/** A build that passes but covers too little, and the same after the cure. */
function escaping(name: string, faulty: Program, cure: Partial<Program>): Scenario {
  return {
    name: `wolfcrypt-${name}`,
    async build(workshop) {
      const mended = { ...faulty, findings: {}, ...cure };
      const [, ...before] = await sealedPair(workshop, faulty);
      const [, ...after] = await sealedPair(workshop, mended, 'cured-');
      return { verdicts: [...before, ...after] };
    },
  };
}

const X64: Program = { target: 'elf-x64', type: 'static' };
const VERSION_6 = ['-DGENERATION=6'];
const FIXED_BASE = ['/dynamicbase:no', '/fixed'];

/** The sealed file, which is built afresh and passes, is the cure of damaged-key. */
const damage: Scenario = {
  name: 'wolfcrypt-damaged',
  async build(workshop) {
    const [unsealed] = await sealedPair(workshop, X64);
    const sealed = workshop.read('sealed');
    const digest = unsealed?.digests?.[0] ?? '';
    const [slot, key] = [offsetOfOnly(sealed, digest.toUpperCase()), offsetOfOnly(sealed, KEY_START)];
    const files = {
      'lower-case': overwritten(sealed, slot, Buffer.from(digest)),
      'changed-constant': withBitFlipped(sealed, offsetOfOnly(sealed, SPARE)),
      'changed-marker': withBitFlipped(sealed, offsetOfOnly(sealed, Buffer.from('4d3c2b1a01000000', 'hex'))),
      'changed-key': withBitFlipped(sealed, key + KEY_START.indexOf('9')),
      'spoiled-key': withBitFlipped(sealed, key + KEY_START.indexOf('A')),
    };
    workshop.note('each file is the sealed one, changed as its name says');
    const verdicts = [];
    for (const [file, bytes] of Object.entries(files)) {
      workshop.write(file, bytes);
      const program: Program =
        file === 'spoiled-key' ? { ...X64, findings: { 'damaged-key': 'error' } } : X64;
      verdicts.push(
        await (file === 'lower-case'
          ? verdictOn(workshop, program, file, 'passes', 'valid')
          : verdictOn(workshop, program, file, 'fails', 'mismatch')),
      );
    }
    return { verdicts };
  },
};

function filledAtRunTime(name: string, flags: readonly string[]): Scenario {
  return {
    name: `wolfcrypt-${name}`,
    async build(workshop) {
      const findings = { 'slot-filled-at-run-time': 'info' } as const;
      const program: Program = { ...X64, type: 'pie', flags: [...flags, '-DRUN_TIME_SLOT'], findings };
      await build(workshop, program, 'app');
      await strip(workshop, program, 'app');
      return { verdicts: [await verdictOn(workshop, program, 'app', 'passes', 'undetermined')] };
    },
  };
}

/** A copy with no names, and after it the one that `main` runs. */
const twoCopies: Scenario = {
  name: 'wolfcrypt-two-copies',
  async build(workshop) {
    const paths = SOURCES.map((name) => `wolfcrypt/${name}.c`);
    const objects = await workshop.compile(compilerCommand(X64), paths);
    await workshop.step('ld', '-r', 'first.o', 'mac.o', 'check.o', 'last.o', '-o', 'copy.o');
    await workshop.step('objcopy', '--wildcard', '--localize-symbol=*', '--strip-unneeded', 'copy.o');
    await link(workshop, X64, ['copy.o', ...objects], 'app');
    const { digests = [], ...verdict } = await verdictOn(workshop, X64, 'app', 'fails', 'mismatch');
    const both = { ...verdict, statuses: ['mismatch', 'mismatch'], digests: [null, ...digests] };
    return { verdicts: [both] };
  },
};

export const scenarios: Scenario[] = [
  sound('x64', { target: 'elf-x64', type: 'shared' }),
  sound('x86', { target: 'elf-x86', type: 'shared' }),
  sound('thumb', { target: 'elf-thumb', type: 'shared' }),
  sound('arm64', { target: 'elf-arm64', type: 'static' }),
  sound('macho-arm64', { target: 'macho-arm64', type: 'shared' }),
  sound('pe-x64', { target: 'pe-x64-msvc', type: 'shared' }),
  sound('pe-x86', { target: 'pe-x86-msvc', type: 'shared', linkFlags: FIXED_BASE }),
  sound('generation-1', { ...X64, flags: ['-DGENERATION=1'] }),
  sound('generation-6', { ...X64, type: 'pie', flags: [...VERSION_6, '-Os'] }),

  sound('arm', { target: 'elf-arm', type: 'pie', flags: ['-O0'] }, true),
  sound('mips', { target: 'elf-mips', type: 'shared' }, true),
  sound('ppc64le', { target: 'elf-ppc64le', type: 'shared' }, true),
  sound('riscv64', { target: 'elf-riscv64', type: 'shared' }, true),
  sound('s390x', { target: 'elf-s390x', type: 'shared' }, true),
  sound('macho-x64', { target: 'macho-x64', type: 'pie' }, true),
  sound('pe-arm64', { target: 'pe-arm64-msvc', type: 'shared' }, true),
  sound('pe-x64-mingw', { target: 'pe-x64-mingw', type: 'exe' }, true),

  damage,
  twoCopies,
  filledAtRunTime('run-time-slot', []),
  filledAtRunTime('run-time-slot-6', VERSION_6),
  // The cure of wrong-slot-size.
  cured(
    'sha384',
    { ...X64, flags: ['-DUSE_SHA512'], findings: { 'wrong-slot-size': 'error' } },
    'undetermined',
    {
      flags: ['-DUSE_SHA512', `-DCORE_HASH=${'0'.repeat(96)}`],
    },
  ),
  // The cure of reversed-range.
  cured(
    'reversed',
    { ...X64, sources: ['last', 'mac', 'check', 'first', 'app'], findings: { 'reversed-range': 'error' } },
    'undetermined',
    { sources: SOURCES },
  ),
  // The cure of range-too-large.
  cured(
    'too-large',
    {
      ...X64,
      sources: ['first', 'ballast', ...SOURCES.slice(1)],
      findings: { 'range-too-large': 'warning' },
    },
    'mismatch',
    { sources: [...SOURCES, 'ballast'], linkFlags: ['-Wl,--gc-sections'] },
  ),
  // The cure of file-outside-range.
  cured(
    'misplaced-file',
    {
      ...X64,
      type: 'pie',
      flags: VERSION_6,
      sources: ['first', 'check', 'last', 'mac', 'app'],
      findings: {
        'file-outside-range': 'error',
        'code-outside-range': 'warning',
        'constants-outside-range': 'warning',
      },
    },
    'mismatch',
    { sources: SOURCES },
  ),
  // The cure of code-outside-range.
  escaping(
    'misplaced-check',
    {
      ...X64,
      sources: ['first', 'mac', 'last', 'check', 'app'],
      findings: { 'code-outside-range': 'warning' },
    },
    { sources: SOURCES },
  ),
  // The cure of constants-outside-range.
  escaping(
    'small-data',
    {
      target: 'elf-ppc',
      type: 'static',
      findings: { 'constants-outside-range': 'warning', 'writable-in-range': 'warning' },
    },
    { flags: ['-G0'] },
  ),
];
