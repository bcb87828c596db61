import type { CorpusEntry } from '../manifest.js';

export interface Target {
  readonly format: CorpusEntry['format'];
  readonly toolchain: 'linux' | 'apple' | 'msvc' | 'mingw';
  /** The name that reports use. */
  readonly arch: string;
  /** The prefix of the GNU tools, or clang's target where there are none. */
  readonly triple: string;
  /** What selects this target among those that share the triple. */
  readonly flags?: readonly string[];
  /** The `qemu-user` program that runs it. */
  readonly qemu?: string;
}

function linux(arch: string, triple: string, qemu: string, ...flags: string[]): Target {
  return { format: 'elf', toolchain: 'linux', arch, triple, qemu: `qemu-${qemu}`, flags };
}

const apple = (arch: string, triple: string): Target => ({
  format: 'macho',
  toolchain: 'apple',
  arch,
  triple,
});

function windows(toolchain: 'msvc' | 'mingw', arch: string, cpu: string): Target {
  const triple = toolchain === 'msvc' ? `${cpu}-pc-windows-msvc` : `${cpu}-w64-mingw32`;
  return { format: 'pe', toolchain, arch, triple };
}

export const TARGETS = {
  'elf-x64': linux('x86_64', 'x86_64-linux-gnu', 'x86_64'),
  'elf-x86': linux('i386', 'i686-linux-gnu', 'i386'),
  'elf-arm': linux('arm', 'arm-linux-gnueabihf', 'arm', '-marm'),
  'elf-thumb': linux('arm', 'arm-linux-gnueabihf', 'arm', '-mthumb'),
  'elf-arm64': linux('aarch64', 'aarch64-linux-gnu', 'aarch64'),
  'elf-ppc': linux('ppc', 'powerpc-linux-gnu', 'ppc', '-msecure-plt'),
  'elf-ppc64': linux('ppc64', 'powerpc64-linux-gnu', 'ppc64'),
  'elf-ppc64le': linux('ppc64le', 'powerpc64le-linux-gnu', 'ppc64le'),
  'elf-mips': linux('mips', 'mips-linux-gnu', 'mips'),
  'elf-mipsel': linux('mipsel', 'mips-linux-gnu', 'mipsel', '-EL'),
  'elf-mips64el': linux('mips64el', 'mips64el-linux-gnuabi64', 'mips64el'),
  'elf-mips64': linux('mips64', 'mips64el-linux-gnuabi64', 'mips64', '-EB'),
  'elf-sparc': linux('sparc', 'sparc64-linux-gnu', 'sparc32plus', '-m32'),
  'elf-sparc64': linux('sparc64', 'sparc64-linux-gnu', 'sparc64'),
  'elf-s390x': linux('s390x', 's390x-linux-gnu', 's390x'),
  'elf-riscv64': linux('riscv64', 'riscv64-linux-gnu', 'riscv64'),
  'elf-riscv32': linux('riscv32', 'riscv64-linux-gnu', 'riscv32', '-march=rv32imac', '-mabi=ilp32'),
  'macho-x64': apple('x86_64', 'x86_64-apple-macos11'),
  'macho-arm64': apple('aarch64', 'arm64-apple-macos11'),
  'macho-arm64_32': apple('arm64_32', 'arm64_32-apple-watchos7'),
  'pe-x86-msvc': windows('msvc', 'i386', 'i686'),
  'pe-x64-msvc': windows('msvc', 'x86_64', 'x86_64'),
  'pe-arm-msvc': windows('msvc', 'arm', 'thumbv7'),
  'pe-arm64-msvc': windows('msvc', 'aarch64', 'aarch64'),
  'pe-x86-mingw': windows('mingw', 'i386', 'i686'),
  'pe-x64-mingw': windows('mingw', 'x86_64', 'x86_64'),
} satisfies Record<string, Target>;

export type TargetName = keyof typeof TARGETS;

export function targetNamed(name: string): Target {
  if (!Object.hasOwn(TARGETS, name)) throw new Error(`unknown target ${name}`);
  return TARGETS[name as TargetName];
}
