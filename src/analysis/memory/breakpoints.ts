import type { Cpu, Image } from '../../image/image.js';

/** The instructions that debuggers and the kernel's probes write over code. */

interface Trap {
  readonly size: 1 | 2 | 4;
  readonly alignment: number;
  readonly mask: number;
  readonly opcode: number;
}

const trap = (size: Trap['size'], opcode: number, mask = -1, alignment: number = size): Trap => ({
  size,
  alignment,
  mask,
  opcode,
});

const INT3 = [trap(1, 0xcc)];

const TRAPS: Partial<Record<Cpu, readonly Trap[]>> = {
  x86: INT3,
  x86_64: INT3,
  aarch64: [trap(4, 0xd4200000, 0xffe0001f)], // brk
  arm: [
    trap(4, 0x07f000f0, 0x0ff000f0), // udf
    trap(4, 0xe1200070, 0xfff000f0), // bkpt
    trap(4, 0xa000f7f0, 0xf000fff0, 2), // udf.w, whose first half comes first
    trap(2, 0xde00, 0xff00), // udf
    trap(2, 0xbe00, 0xff00), // bkpt
  ],
  ppc: [trap(4, 0x7fe00008), trap(4, 0x7d821008)], // trap; twge r2, r2
  mips: [trap(4, 0x0000000d, 0xfc00003f)], // break
  s390: [trap(2, 0x0001), trap(2, 0x0002)],
  sparc: [trap(4, 0x91d02001), trap(4, 0x91d02073)], // ta
  riscv: [trap(4, 0x00100073, -1, 2), trap(2, 0x9002)], // ebreak; c.ebreak
};

/** These keep their instructions little-endian whatever the order of their data. */
const LITTLE_ENDIAN_CODE: readonly Cpu[] = ['aarch64', 'arm', 'riscv'];

/**
 * The breakpoint that covers the byte at `at`, as offsets in `code`, which starts at an aligned address.
 */
export function breakpointOver(
  { cpu, layout }: Image,
  code: Buffer,
  at: number,
): [number, number] | undefined {
  const isLittle = layout.littleEndian || LITTLE_ENDIAN_CODE.includes(cpu);
  for (const { size, alignment, mask, opcode } of TRAPS[cpu] ?? []) {
    for (let start = at - (at % alignment); start > at - size && start >= 0; start -= alignment) {
      if (start + size > code.length) continue;
      const word = isLittle ? code.readUIntLE(start, size) : code.readUIntBE(start, size);
      if ((word & mask) >>> 0 === opcode) return [start, start + size];
    }
  }
  return undefined;
}
