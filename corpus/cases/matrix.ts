/** The same module through many compilers, options and linkers. */
import { createHash } from 'node:crypto';
import type { FileType } from '../manifest.js';
import type { Program } from '../lib/program.js';
import { TARGETS, type TargetName } from '../lib/targets.js';
import type { Compiler, Linker } from '../lib/toolchains.js';
import { programCase, type Twin } from '../lib/twins.js';
import type { Case } from '../lib/workshop.js';
import { MINGW_FIXED, MOVABLE } from './pe.js';

const LEVELS = ['O0', 'O1', 'O2', 'O3', 'Os'] as const;

const OPTIONS = {
  plain: [],
  pic: ['-fPIC'],
  frame: ['-fno-omit-frame-pointer'],
  noframe: ['-fomit-frame-pointer'],
  canary: ['-fstack-protector-all'],
  endbr: ['-fcf-protection=full'],
  bti: ['-mbranch-protection=standard'],
  noplt: ['-fno-plt'],
  noinline: ['-fno-inline'],
} satisfies Record<string, string[]>;

type Option = keyof typeof OPTIONS;
type Row = [TargetName, Program['kind'], Compiler, (typeof LEVELS)[number], FileType, Linker, Option];

interface Abilities {
  readonly kinds?: readonly Program['kind'][];
  readonly compilers?: readonly Compiler[];
  readonly types?: readonly FileType[];
  readonly linkers?: readonly Linker[];
  /** Besides those that every target has. */
  readonly options?: readonly Option[];
}

const EVERY_LINKER = ['bfd', 'gold', 'lld', 'mold'] as const;
/** Debian has no C library for these. */
const STATIC_ONLY = { types: ['static'] } as const;
const APPLE = {
  kinds: ['aware'],
  compilers: ['clang'],
  types: ['pie', 'shared', 'bundle'],
  linkers: ['lld'],
} as const;
const MSVC = { ...APPLE, types: ['static', 'shared'] } as const;
const MINGW = { types: ['static', 'exe', 'shared'], options: ['endbr'] } as const;

/** What works on each target. By default: both kinds, both compilers, every ELF type, and bfd. */
const ABILITIES: Record<TargetName, Abilities> = {
  'elf-x64': { linkers: EVERY_LINKER, options: ['endbr', 'noplt'] },
  'elf-x86': { linkers: EVERY_LINKER, options: ['endbr', 'noplt'] },
  'elf-arm': { linkers: EVERY_LINKER },
  'elf-thumb': { linkers: EVERY_LINKER },
  'elf-arm64': { kinds: ['aware'], linkers: EVERY_LINKER, options: ['bti', 'noplt'] },
  'elf-ppc': { linkers: ['bfd', 'gold', 'lld'] },
  'elf-ppc64': { kinds: ['probe'], linkers: ['bfd', 'gold', 'mold'] },
  'elf-ppc64le': { linkers: EVERY_LINKER },
  'elf-mips': { linkers: ['bfd', 'gold', 'lld'] },
  'elf-mipsel': { ...STATIC_ONLY, compilers: ['gcc'] },
  'elf-mips64el': { linkers: ['bfd', 'lld'] },
  'elf-mips64': { ...STATIC_ONLY, compilers: ['gcc'] },
  'elf-sparc': STATIC_ONLY,
  'elf-sparc64': { linkers: ['bfd', 'gold', 'mold'] },
  'elf-s390x': { linkers: EVERY_LINKER },
  'elf-riscv64': { kinds: ['aware'], linkers: ['bfd', 'lld', 'mold'] },
  'elf-riscv32': { ...STATIC_ONLY, kinds: ['aware'], compilers: ['gcc'] },
  'macho-x64': { ...APPLE, kinds: ['aware', 'probe'], types: [...APPLE.types, 'exe'], options: ['endbr'] },
  'macho-arm64': APPLE,
  'macho-arm64_32': APPLE,
  'pe-x86-msvc': MSVC,
  'pe-x64-msvc': MSVC,
  'pe-arm-msvc': MSVC,
  'pe-arm64-msvc': MSVC,
  // With no 32-bit Wine, nothing runs a program that needs the C library.
  'pe-x86-mingw': { ...MINGW, types: ['static', 'shared'] },
  'pe-x64-mingw': MINGW,
};

/** What a PE row needs in order to work, and the finding that it cannot avoid. */
function windowsSettings(target: TargetName, type: FileType): Partial<Program> {
  if (TARGETS[target].toolchain === 'mingw') {
    return { linkFlags: MINGW_FIXED, ...(target === 'pe-x86-mingw' && type === 'shared' ? MOVABLE : {}) };
  }
  if (target === 'pe-x86-msvc' && type === 'static') return { linkFlags: ['/fixed'] };
  return target === 'pe-x86-msvc' || target === 'pe-arm-msvc' ? MOVABLE : {};
}

function rowCase(row: Row, twins: readonly Twin[]): Case {
  const [target, kind, compiler, level, type, linker, option] = row;
  const extension = TARGETS[target].format !== 'pe' ? '' : type === 'shared' ? '.dll' : '.exe';
  const name = row.filter((word) => word !== 'plain').join('-') + extension;
  const flags = [`-${level}`, ...OPTIONS[option]];
  return programCase(
    { name, target, kind, compiler, type, linker, flags, ...windowsSettings(target, type) },
    ...twins,
  );
}

const SAMPLE: Row[] = [
  ['elf-x64', 'probe', 'gcc', 'O0', 'pie', 'gold', 'endbr'],
  ['elf-x64', 'probe', 'clang', 'O0', 'exe', 'lld', 'canary'],
  ['elf-x64', 'probe', 'clang', 'O3', 'shared', 'mold', 'frame'],
  ['elf-x86', 'probe', 'gcc', 'O0', 'shared', 'bfd', 'canary'],
  ['elf-x86', 'aware', 'clang', 'Os', 'shared', 'lld', 'endbr'],
  ['elf-x86', 'aware', 'gcc', 'O1', 'pie', 'mold', 'frame'],
  ['elf-arm', 'probe', 'clang', 'O0', 'pie', 'lld', 'plain'],
  ['elf-arm', 'probe', 'clang', 'O3', 'pie', 'lld', 'canary'],
  ['elf-thumb', 'probe', 'clang', 'O2', 'shared', 'lld', 'canary'],
  ['elf-thumb', 'probe', 'clang', 'O1', 'pie', 'bfd', 'plain'],
  ['elf-thumb', 'probe', 'gcc', 'O1', 'static', 'mold', 'noinline'],
  ['elf-arm', 'aware', 'gcc', 'Os', 'shared', 'gold', 'plain'],
  ['elf-thumb', 'aware', 'clang', 'O1', 'shared', 'lld', 'frame'],
  ['elf-arm64', 'aware', 'gcc', 'O0', 'shared', 'bfd', 'bti'],
  ['elf-arm64', 'aware', 'clang', 'O2', 'pie', 'lld', 'canary'],
  ['elf-ppc', 'aware', 'gcc', 'O2', 'shared', 'bfd', 'plain'],
  ['elf-ppc', 'probe', 'clang', 'O0', 'pie', 'lld', 'plain'],
  ['elf-ppc64', 'probe', 'gcc', 'O0', 'shared', 'bfd', 'plain'],
  ['elf-ppc64le', 'aware', 'clang', 'O2', 'shared', 'lld', 'plain'],
  ['elf-ppc64le', 'probe', 'gcc', 'O0', 'pie', 'gold', 'canary'],
  ['elf-mips', 'aware', 'gcc', 'O2', 'shared', 'bfd', 'plain'],
  ['elf-mips', 'probe', 'clang', 'O0', 'pie', 'lld', 'plain'],
  ['elf-mips64el', 'aware', 'gcc', 'O0', 'shared', 'bfd', 'plain'],
  ['elf-sparc', 'probe', 'gcc', 'O0', 'static', 'bfd', 'pic'],
  ['elf-sparc64', 'aware', 'gcc', 'O2', 'shared', 'bfd', 'plain'],
  ['elf-s390x', 'probe', 'clang', 'O0', 'shared', 'lld', 'plain'],
  ['elf-riscv64', 'aware', 'clang', 'Os', 'shared', 'lld', 'plain'],
  ['pe-x86-mingw', 'probe', 'gcc', 'O0', 'static', 'bfd', 'plain'],
];

export const matrixSample: Case[] = SAMPLE.map((row) =>
  rowCase(row, row[4] === 'shared' ? ['embedded-stripped'] : []),
);

/** A choice that looks random, but is the same in every build and does not depend on other rows. */
function pick<T>(choices: readonly T[], ...seed: (string | number)[]): T {
  return choices[createHash('sha256').update(seed.join()).digest().readUInt32BE() % choices.length] as T;
}

function rowsOf(target: TargetName): Row[] {
  const {
    kinds = ['aware', 'probe'],
    compilers = ['gcc', 'clang'],
    linkers = ['bfd'],
    ...rest
  } = ABILITIES[target];
  const { types = ['static', 'exe', 'pie', 'shared', 'shared'], options = [] } = rest;
  const isElf = TARGETS[target].format === 'elf';
  // Every kind, compiler and level; more than once where there are linkers to go round.
  const rounds = linkers.length > 1 ? [0, 1] : [0];
  return kinds.flatMap((kind) =>
    compilers.flatMap((compiler) =>
      LEVELS.flatMap((level, levelIndex) =>
        rounds.map((round): Row => {
          const seed = [target, kind, compiler, level, round];
          const type = pick(types, 'type', ...seed);
          const linker =
            linkers[(levelIndex + 2 * round + compilers.indexOf(compiler)) % linkers.length] ?? 'bfd';
          // A stack protector needs a C library.
          const byType: Option[] = !isElf ? [] : type === 'static' ? ['pic'] : ['pic', 'canary'];
          const option = pick<Option>(
            ['plain', 'frame', 'noframe', 'noinline', ...byType, ...options],
            'option',
            ...seed,
          );
          return [target, kind, compiler, level, type, linker, option];
        }),
      ),
    ),
  );
}

function twinsOf(row: Row): Twin[] {
  const { toolchain } = TARGETS[row[0]];
  if (toolchain === 'msvc') return ['embedded'];
  const mayBeBare = toolchain === 'linux';
  return [
    'stripped',
    pick<Twin>(['embedded-stripped', mayBeBare ? 'embedded-bare' : 'embedded-stripped'], ...row),
  ];
}

export function fullMatrix(): Case[] {
  const rows = (Object.keys(ABILITIES) as TargetName[]).flatMap(rowsOf);
  return rows.map((row) => rowCase(row, twinsOf(row)));
}
