import type { Cpu } from '../../../image/image.js';
import type { Pair } from '../report.js';

/** The instructions that linkers write in place of each other on CPUs whose instructions have one size. */

type Pattern = readonly [mask: number, opcode: number];

/** Any of the first may become any of the second. */
type Rewrite = readonly [from: readonly Pattern[], to: readonly Pattern[]];

const exactly = (word: number): Pattern => [0xffffffff, word];

function aarch64(): Rewrite[] {
  const nop = exactly(0xd503201f);
  const adr: Pattern = [0x9f000000, 0x10000000];
  const adrp: Pattern = [0x9f000000, 0x90000000];
  const add: Pattern = [0xff800000, 0x91000000];
  const ldr: Pattern = [0xffc00000, 0xf9400000];
  const b: Pattern = [0xfc000000, 0x14000000];
  return [
    [[adrp], [adr, nop]],
    [[add, ldr], [adr]],
    [[ldr], [add]],
    [[[0x7c000000, 0x14000000]], [nop]], // A call to a weak function that is absent.
    [
      [
        [0x3b000000, 0x39000000],
        [0xff000000, 0x9b000000],
      ],
      [b],
    ], // Errata 843419 and 835769 of the Cortex-A53.
  ];
}

function arm(): Rewrite[] {
  const call: Pattern = [0x0e000000, 0x0a000000];
  const thumbCall: Pattern = [0xf8008000, 0xf0008000];
  return [
    [
      [call],
      [
        [0xfe000000, 0xfa000000],
        [0x0fffffff, 0x0320f000],
        [0x0fffffff, 0x01a00000],
      ],
    ], // blx, nop
    [[thumbCall], [exactly(0xf3af8000), exactly(0xe000bf00)]], // nop.w
    [[[0xf800d000, 0xf0008000]], [[0xf800d000, 0xf0009000]]], // The Cortex-A8's erratum moves a conditional branch away.
  ];
}

function ppc(): Rewrite[] {
  const nop = exactly(0x60000000);
  const addis: Pattern = [0xfc000000, 0x3c000000];
  const addi: Pattern = [0xfc000000, 0x38000000];
  const memory: Pattern = [0x80000000, 0x80000000];
  const viaToc: Pattern[] = [
    [0xfc1f0000, 0x38020000],
    [0x801f0000, 0x80020000],
  ];
  return [
    [[addis, exactly(0xe8410018), exactly(0xe8410028), [0xfc000000, 0x48000000]], [nop]], // ld r2 follows a call through a stub.
    [[[0xffff0000, 0x3c4c0000]], [[0xffff0000, 0x3c400000]]], // The TOC pointer from r12, or as a constant.
    [[addi, memory], viaToc], // With the addis gone.
    [[[0xfc000003, 0xe8000000]], [addi]], // An address from the TOC is computed instead.
  ];
}

function mips(): Rewrite[] {
  return [
    [
      [exactly(0x0320f809)],
      [
        [0xffff0000, 0x04110000],
        [0xfc000000, 0x0c000000],
      ],
    ], // jalr t9: bal, jal
    [[exactly(0x03200008), exactly(0x03200009)], [[0xffff0000, 0x10000000]]], // jr t9: b
    [[[0xfc000000, 0x0c000000]], [[0xffff0000, 0x04110000]]], // jal: bal
  ];
}

function sparc(): Rewrite[] {
  const call: Pattern = [0xc0000000, 0x40000000];
  return [
    [
      [
        [0xc1f82000, 0xc0000000],
        [0xc1f82000, 0xc0580000],
      ],
      [[0xc1f82000, 0x80000000]],
    ], // A load from the GOT: add
    [
      [call],
      [
        [0xffc00000, 0x10800000],
        [0xffc00000, 0x10400000],
      ],
    ], // A tail call: ba
    [[[0xfff80000, 0x9e100000]], [exactly(0x01000000)]], // What restored %o7 in its delay slot.
  ];
}

const REWRITES: Partial<Record<Cpu, readonly Rewrite[]>> = {
  aarch64: aarch64(),
  arm: arm(),
  mips: mips(),
  ppc: ppc(),
  sparc: sparc(),
};

/** Whether two links of one instruction may have come out as these. */
export function mayBeRelaxed(cpu: Cpu, { a, b }: Pair<number>): boolean {
  const isAny = (word: number, patterns: readonly Pattern[]): boolean =>
    patterns.some(([mask, opcode]) => (word & mask) >>> 0 === opcode);
  return (REWRITES[cpu] ?? []).some(([from, to]) =>
    [[a, b] as const, [b, a] as const].some(
      // Two different rewrites of one instruction are as possible as a rewrite and none.
      ([one, other]) => isAny(other, to) && (isAny(one, from) || (isAny(one, to) && to.length > 1)),
    ),
  );
}
