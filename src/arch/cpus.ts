import type { Cpu, Image } from '../image/image.js';
import { segmentAt } from '../image/memory.js';
import { readPointer } from '../image/pointers.js';
import * as aarch64 from './decoders/aarch64.js'; // deferred
import { AddressSpace } from './address-space.js';
import * as arm from './decoders/arm.js'; // deferred
import { Machine, type Decoder } from './machine.js';
import * as mips from './decoders/mips.js'; // deferred
import * as ppc from './decoders/ppc.js'; // deferred
import * as riscv from './decoders/riscv.js'; // deferred
import * as s390 from './decoders/s390.js'; // deferred
import * as sparc from './decoders/sparc.js'; // deferred
import * as x86 from './decoders/x86.js'; // deferred

const ISAS: Partial<Record<Cpu, (isWide: boolean) => Decoder>> = {
  aarch64: () => aarch64.AARCH64,
  arm: () => arm.ARM,
  mips: () => mips.MIPS,
  ppc: (isWide) => (isWide ? ppc.PPC64 : ppc.PPC),
  riscv: () => riscv.RISCV,
  s390: () => s390.S390,
  sparc: () => sparc.SPARC,
  x86: () => x86.X86,
  x86_64: () => x86.X86_64,
};

export function isaOf({ cpu, layout }: Image): Decoder | undefined {
  return ISAS[cpu]?.(layout.wordSize === 8);
}

/** Where a function starts, and what its callers hold in the register that points at the image's tables. */
export interface Entry {
  /** On ARM, bit 0 is set for Thumb code. */
  readonly address: bigint;
  readonly tables?: bigint | undefined;
}

/** The entry of the function that a symbol or a C function pointer names. */
export function entryOf(image: Image, { address, thumb }: { address: bigint; thumb?: boolean }): Entry {
  if (!image.usesFunctionDescriptors) return { address: thumb ? address | 1n : address };
  return { address: readPointer(image, address) ?? address, tables: readPointer(image, address + 8n) };
}

export function tablesRegister(isa: Decoder): number | undefined {
  return isa.globalPointer ?? isa.stubBase;
}

const spaces = new WeakMap<Image, AddressSpace>();

/** A machine that is about to run the first instruction of a function, if we have a decoder for its CPU. */
export function machineAt(image: Image, { address, tables }: Entry): Machine | undefined {
  const isa = isaOf(image);
  if (!isa) return undefined;
  let space = spaces.get(image);
  if (!space) spaces.set(image, (space = new AddressSpace(image)));
  const machine = new Machine(isa, space);
  machine.pc = address + space.bias;
  if (isa.entryAddress !== undefined) machine.setPart(isa.entryAddress, machine.pc);
  const register = tablesRegister(isa);
  if (register !== undefined && tables !== undefined) machine.setPart(register, tables + space.bias);
  return machine;
}

const MAX_START_UP_STEPS = 16;

/** The TOC or global pointer, which the program's first instructions set up if its loader does not. */
export function globalPointerOf(image: Image): bigint | undefined {
  const register = isaOf(image)?.globalPointer;
  if (register === undefined) return undefined;
  const descriptors = image.sections.find(({ name }) => name === '.opd');
  // mold gives a library the start of its code as an entry point, which is no descriptor.
  const { entryPoint, usesFunctionDescriptors } = image;
  const isBogus =
    usesFunctionDescriptors && entryPoint !== undefined && segmentAt(image, entryPoint)?.executable;
  const address =
    descriptors?.start ??
    (isBogus ? undefined : entryPoint) ??
    image.loader.initializers().functions[0]?.address;
  if (address === undefined) return undefined;
  const entry = entryOf(image, { address });
  const machine = entry.tables === undefined ? machineAt(image, entry) : undefined;
  if (!machine) return entry.tables;
  for (let count = 0; count < MAX_START_UP_STEPS; count++) {
    const flow = machine.step();
    if (flow.kind !== 'call' && flow.kind !== 'jump') continue;
    if (flow.target === undefined || machine.get(register) !== undefined) break;
    machine.pc = flow.target;
  }
  const value = machine.get(register);
  return value === undefined ? undefined : value - machine.space.bias;
}
