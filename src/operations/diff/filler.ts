import type { Cpu, Image } from '../../image/image.js';

/** What assemblers and linkers put between functions, as hex. */

const X86 =
  /^(?:00|cc|(?:66|2e)*(?:90|0f1f(?:00|4000|440000|8000000000|840000000000))|8d(?:7600|742600|(?:b6|bf|b426|bc27)00000000)|89f6)*$/;

const FILLERS: Partial<Record<Cpu, RegExp>> = {
  x86: X86,
  x86_64: X86,
  aarch64: /^(?:00|d4|1f2003d5|00007dd4)*$/,
  arm: /^(?:00|d4|00bf|c046|00f020e3|0000a0e1|aff30080|ffde)*$/,
  ppc: /^(?:00|60000000|00000060|60420000|00004260|7fe00008|0800e07f)*$/,
  mips: /^(?:00|ef|04170001|01001704)*$/,
  s390: /^(?:00|07)*$/,
  sparc: /^(?:00|01000000)*$/,
  riscv: /^(?:00|0100|13000000)*$/,
};

export function isFiller({ cpu }: Image, bytes: Buffer): boolean {
  return (FILLERS[cpu] ?? /^0*$/).test(bytes.toString('hex'));
}
