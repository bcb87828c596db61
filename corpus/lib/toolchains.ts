import type { FileType } from '../manifest.js';
import { outputOf } from './process.js';
import { TARGETS, type Target, type TargetName } from './targets.js';
import type { Workshop } from './workshop.js';

export type Compiler = 'gcc' | 'clang';
export type Linker = 'bfd' | 'gold' | 'lld' | 'mold';

/** How to build a program, whatever its sources. */
export interface Build {
  readonly target: TargetName;
  readonly type: FileType;
  /** By default gcc where the target has one. */
  readonly compiler?: Compiler;
  /** For ELF. By default bfd. */
  readonly linker?: Linker;
  /** After the defaults, so `-O0` or `-fPIC` overrides them. */
  readonly flags?: readonly string[];
  readonly linkFlags?: readonly string[];
}

const COMMON_FLAGS = ['-O2', '-ffreestanding', '-fno-stack-protector'];

function usesClang({ target, compiler }: Build): boolean {
  return compiler === 'clang' || ['apple', 'msvc'].includes(TARGETS[target].toolchain);
}

/** The compiler with the options that select the target. */
export function driver(build: Build): string[] {
  const { triple, flags = [] } = TARGETS[build.target];
  return [...(usesClang(build) ? ['clang-19', `--target=${triple}`] : [`${triple}-gcc`]), ...flags];
}

const ELF_CODE_MODEL: Partial<Record<FileType, string>> = {
  shared: '-fPIC',
  pie: '-fPIE',
  'static-pie': '-fPIE',
};

/** The command that `Workshop.compile` takes. */
export function compilerCommand(build: Build, ...more: string[]): string[] {
  const model = TARGETS[build.target].format === 'elf' ? [ELF_CODE_MODEL[build.type] ?? '-fno-pie'] : [];
  return [...driver(build), ...COMMON_FLAGS, ...model, ...(build.flags ?? []), ...more];
}

const versions = new Map<string, Promise<string>>();

export function compilerVersion(build: Build): Promise<string> {
  const [program = ''] = driver(build);
  const version =
    versions.get(program) ?? outputOf([program, '--version']).then((text) => text.replace(/\n.*/s, ''));
  versions.set(program, version);
  return version;
}

/** Returns a link command without its output, after building what the command needs. */
type LinkCommand = (workshop: Workshop, build: Build, objects: readonly string[]) => Promise<string[]>;

const ELF_TYPE_FLAGS: Partial<Record<FileType, string[]>> = {
  static: ['-static', '-nostdlib'],
  'static-libc': ['-static'],
  'static-pie': ['-static-pie'],
  exe: ['-no-pie'],
  pie: ['-pie'],
  shared: ['-shared'],
};

function linkerChoice(workshop: Workshop, build: Build): string[] {
  const { linker = 'bfd' } = build;
  if (linker === 'bfd' || linker === 'gold') return [`-fuse-ld=${linker}`];
  // A cross gcc looks for these two only under its own prefix, or where -B points.
  const program = linker === 'lld' ? 'ld.lld-19' : 'ld.mold';
  workshop.write('linker/ld', `#!/bin/sh\nexec ${program} "$@"\n`);
  workshop.note(`linker/ld runs ${program}`);
  return [usesClang(build) ? '--ld-path=linker/ld' : '-Blinker'];
}

const linkLinux: LinkCommand = async (workshop, build, objects) => {
  const runtime =
    build.type === 'static' ? await workshop.compile(compilerCommand(build), ['runtime/linux.c']) : [];
  const libraries = `/usr/${TARGETS[build.target].triple}/lib`;
  // The smallest pages that the CPU has keep the files small.
  const pageSize = build.target.includes('sparc') ? 8192 : 4096;
  return [
    ...driver(build),
    ...linkerChoice(workshop, build),
    // Otherwise clang prefers any 32-bit C library of the building machine.
    ...(usesClang(build) ? [`-B${libraries}`, `-L${libraries}`] : []),
    ...(ELF_TYPE_FLAGS[build.type] ?? []),
    `-Wl,--build-id,-z,max-page-size=${pageSize},-z,common-page-size=${pageSize}`,
    ...objects,
    ...runtime,
  ];
};

const MACHO_TYPE_FLAGS: Partial<Record<FileType, string[]>> = {
  exe: ['-no_pie'],
  shared: ['-dylib', '-install_name', '@rpath/libcorpus.dylib'],
  bundle: ['-bundle'],
};

const linkApple: LinkCommand = async (_workshop, build, objects) => {
  const [arch = ''] = TARGETS[build.target].triple.split('-');
  const platform = arch === 'arm64_32' ? ['watchos', '7.0', '7.0'] : ['macos', '11.0', '11.0'];
  return [
    // The UUID is a hash whose chunks depend on the number of threads.
    ...['ld64.lld-19', '--threads=1', '-arch', arch, '-platform_version', ...platform],
    ...(MACHO_TYPE_FLAGS[build.type] ?? []),
    ...objects,
    'src/runtime/libSystem.tbd',
  ];
};

const DLLTOOL_MACHINES: Record<string, string> = {
  i386: 'i386',
  x86_64: 'i386:x86-64',
  arm: 'arm',
  aarch64: 'arm64',
};

const linkMsvc: LinkCommand = async (workshop, build, objects) => {
  const machine = DLLTOOL_MACHINES[TARGETS[build.target].arch] ?? '';
  await workshop.step('llvm-dlltool-19', '-m', machine, '-d', 'src/runtime/msvcrt.def', '-l', 'msvcrt.lib');
  return [
    ...['lld-link-19', '/nodefaultlib', '/timestamp:0', '/safeseh:no', '/opt:noref,noicf'],
    ...(build.type === 'shared' ? ['/dll', '/noentry'] : ['/entry:start', '/subsystem:console']),
    ...objects,
    ...(await workshop.compile(compilerCommand(build), ['runtime/windows.c'])),
    'msvcrt.lib',
  ];
};

const linkMingw: LinkCommand = async (workshop, build, objects) => {
  const { arch, triple } = TARGETS[build.target];
  const command = [`${triple}-gcc`, '-Wl,--no-insert-timestamp,--strip-debug', ...objects];
  if (build.type === 'exe') return command;
  const entry = arch === 'i386' ? '_start' : 'start';
  return [
    ...command,
    ...(build.type === 'shared' ? ['-shared', '-Wl,--entry=0'] : [`-Wl,--entry=${entry}`]),
    ...(await workshop.compile(compilerCommand(build), ['runtime/windows.c'])),
    ...['-nostdlib', '-lmsvcrt'],
  ];
};

const LINK_COMMANDS: Record<Target['toolchain'], LinkCommand> = {
  linux: linkLinux,
  apple: linkApple,
  msvc: linkMsvc,
  mingw: linkMingw,
};

/** Links the objects, in order, with the start-up code that the target needs. */
export async function link(
  workshop: Workshop,
  build: Build,
  objects: readonly string[],
  output: string,
): Promise<void> {
  const { toolchain } = TARGETS[build.target];
  const command = await LINK_COMMANDS[toolchain](workshop, build, objects);
  const destination = toolchain === 'msvc' ? [`/out:${output}`] : ['-o', output];
  await workshop.step(...command, ...(build.linkFlags ?? []), ...destination);
}

/** The `strip` or `objcopy` that goes with the compiler. */
export function binaryTool(build: Build, tool: 'strip' | 'objcopy'): string {
  const { toolchain, triple } = TARGETS[build.target];
  return usesClang(build) && toolchain !== 'mingw' ? `llvm-${tool}-19` : `${triple}-${tool}`;
}
