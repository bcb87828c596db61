import type { Cpu, Format, Image } from '../../image/image.js';
import { ELF_AARCH64 } from './aarch64.js';
import { ELF_ARM } from './arm.js';
import { COFF_AMD64, COFF_ARM, COFF_ARM64, COFF_I386 } from './coff.js';
import { MACHO_ARM64 } from './macho-arm64.js';
import { MACHO_ARM, MACHO_I386, MACHO_X86_64 } from './macho.js';
import { ELF_MIPS } from './mips.js';
import { ELF_PPC } from './ppc.js';
import { ELF_PPC64 } from './ppc64.js';
import type { Linker } from './rules.js';
import { ELF_S390 } from './s390.js';
import { ELF_SPARC } from './sparc.js';
import { ELF_I386, ELF_X86_64 } from './x86.js';

const LINKERS: Partial<Record<Format, Partial<Record<Cpu, Linker>>>> = {
  elf: {
    x86_64: ELF_X86_64,
    x86: ELF_I386,
    arm: ELF_ARM,
    aarch64: ELF_AARCH64,
    ppc: ELF_PPC,
    mips: ELF_MIPS,
    s390: ELF_S390,
    sparc: ELF_SPARC,
  },
  macho: { x86_64: MACHO_X86_64, x86: MACHO_I386, arm: MACHO_ARM, aarch64: MACHO_ARM64 },
  pe: { x86_64: COFF_AMD64, x86: COFF_I386, arm: COFF_ARM, aarch64: COFF_ARM64 },
};

/** What linkers may do to an object for this image, if we know. */
export function linkerOf({ format, cpu, layout }: Image): Linker | undefined {
  // For big-endian ARM, the linker swaps the bytes of every instruction.
  if (cpu === 'arm' && !layout.littleEndian) return undefined;
  if (format === 'elf' && cpu === 'ppc' && layout.wordSize === 8) return ELF_PPC64;
  // These ABIs have relocations of their own.
  if (format === 'elf' && layout.wordSize === 4 && (cpu === 'aarch64' || cpu === 's390')) return undefined;
  return LINKERS[format]?.[cpu];
}

const FORMAT_NAMES: Readonly<Record<Format, string>> = {
  elf: 'ELF',
  macho: 'Mach-O',
  pe: 'COFF',
  ticoff: 'TI-COFF',
  raw: 'raw',
};

export function describeTarget({ format, arch }: Pick<Image, 'format' | 'arch'>): string {
  return `${FORMAT_NAMES[format]} for ${arch}`;
}
