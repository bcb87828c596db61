import type { Cpu } from '../image/image.js';
import type { Commands } from './commands.js';

interface Machine {
  readonly cpu: Cpu;
  readonly arch: string;
  /** Names for particular subtypes. */
  readonly variants?: Readonly<Record<number, string>>;
  /** The program counter's place among the registers of a thread state. */
  readonly pcIndex: number;
}

const CPU_SUBTYPE_MASK = 0xff000000;

const MACHINES: Readonly<Record<number, Machine>> = {
  0x7: { cpu: 'x86', arch: 'i386', pcIndex: 10 },
  0x1000007: { cpu: 'x86_64', arch: 'x86_64', variants: { 8: 'x86_64h' }, pcIndex: 16 },
  0xc: {
    cpu: 'arm',
    arch: 'arm',
    variants: { 6: 'armv6', 9: 'armv7', 11: 'armv7s', 12: 'armv7k', 13: 'armv8' },
    pcIndex: 15,
  },
  0x100000c: { cpu: 'aarch64', arch: 'aarch64', variants: { 2: 'arm64e' }, pcIndex: 32 },
  0x200000c: { cpu: 'aarch64', arch: 'arm64_32', pcIndex: 64 },
  0x12: { cpu: 'ppc', arch: 'ppc', pcIndex: 0 },
  0x1000012: { cpu: 'ppc', arch: 'ppc64', pcIndex: 0 },
};

export function describeMachine({ cpuType, cpuSubtype }: Commands): { cpu: Cpu; arch: string } {
  const machine = MACHINES[cpuType];
  if (!machine) return { cpu: 'other', arch: `cpu-${cpuType}` };
  return { cpu: machine.cpu, arch: machine.variants?.[cpuSubtype & ~CPU_SUBTYPE_MASK] ?? machine.arch };
}

export function entryPointOf(commands: Commands, base: bigint): bigint | undefined {
  const main = commands.one('LC_MAIN');
  if (main) return base + main.u64(8);
  const thread = commands.one('LC_UNIXTHREAD');
  const machine = MACHINES[commands.cpuType];
  return machine && thread?.word(16 + machine.pcIndex * thread.layout.wordSize);
}
