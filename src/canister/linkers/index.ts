import type { Cpu, Format, Image } from '../../image/image.js';
import { ELF_AARCH64 } from './aarch64.js';
import { ELF_ARM } from './arm.js';
import type { Linker } from './rules.js';
import { ELF_I386, ELF_X86_64 } from './x86.js';

const LINKERS: Partial<Record<Format, Partial<Record<Cpu, Linker>>>> = {
  elf: { x86_64: ELF_X86_64, x86: ELF_I386, arm: ELF_ARM, aarch64: ELF_AARCH64 },
};

/** What linkers may do to an object for this image, if we know. */
export function linkerOf({ format, cpu, layout }: Image): Linker | undefined {
  // For big-endian ARM, the linker swaps the bytes of every instruction.
  if (cpu === 'arm' && !layout.littleEndian) return undefined;
  return LINKERS[format]?.[cpu];
}
