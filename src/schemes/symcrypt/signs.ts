import type { Cpu, Image } from '../../image/image.js';

const CPUS: readonly Cpu[] = ['x86_64', 'aarch64', 'arm'];
const LIBRARY_NAME = /^libsymcrypt\.so/;
const ENTRY_POINT = 'SymCryptModuleInit';

/** Either sign is enough, as both are hashed and a changed bit in one must not hide the module. */
export function mayHold({ format, cpu, kind, loader }: Image): boolean {
  if (format !== 'elf' || kind === 'object' || !CPUS.includes(cpu)) return false;
  return (
    LIBRARY_NAME.test(loader.libraryName() ?? '') ||
    loader.exports.find([ENTRY_POINT]).some(({ name }) => name === ENTRY_POINT)
  );
}
