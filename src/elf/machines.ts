import type { Cpu } from '../image/image.js';
import type { Layout } from '../io/reader.js';

export const EM_SPARC = 2;
export const EM_386 = 3;
export const EM_MIPS = 8;
export const EM_SPARC32PLUS = 18;
export const EM_PPC = 20;
export const EM_PPC64 = 21;
export const EM_S390 = 22;
export const EM_ARM = 40;
export const EM_SPARCV9 = 43;
export const EM_IA_64 = 50;
export const EM_X86_64 = 62;
export const EM_AARCH64 = 183;
export const EM_RISCV = 243;
const EM_LOONGARCH = 258;

/** The instruction set, and the name that toolchains give the target. */
export function describeMachine(machine: number, layout: Layout): { cpu: Cpu; arch: string } {
  const wide = layout.wordSize === 8;
  const little = layout.littleEndian;
  switch (machine) {
    case EM_386:
      return { cpu: 'x86', arch: 'i386' };
    case EM_X86_64:
      return { cpu: 'x86_64', arch: wide ? 'x86_64' : 'x32' };
    case EM_ARM:
      return { cpu: 'arm', arch: little ? 'arm' : 'armeb' };
    case EM_AARCH64:
      return { cpu: 'aarch64', arch: little ? 'aarch64' : 'aarch64_be' };
    case EM_PPC:
    case EM_PPC64:
      return { cpu: 'ppc', arch: `ppc${wide ? '64' : ''}${little ? 'le' : ''}` };
    case EM_MIPS:
      return { cpu: 'mips', arch: `mips${wide ? '64' : ''}${little ? 'el' : ''}` };
    case EM_SPARC:
    case EM_SPARC32PLUS:
    case EM_SPARCV9:
      return { cpu: 'sparc', arch: wide ? 'sparc64' : 'sparc' };
    case EM_S390:
      return { cpu: 's390', arch: wide ? 's390x' : 's390' };
    case EM_RISCV:
      return { cpu: 'riscv', arch: wide ? 'riscv64' : 'riscv32' };
    case EM_IA_64:
      return { cpu: 'ia64', arch: 'ia64' };
    case EM_LOONGARCH:
      return { cpu: 'other', arch: wide ? 'loongarch64' : 'loongarch32' };
    default:
      return { cpu: 'other', arch: `machine-${machine}` };
  }
}
