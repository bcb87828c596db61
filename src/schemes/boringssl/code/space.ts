import { AddressSpace } from '../../../arch/address-space.js';
import { globalPointerOf, machineAt, type Entry } from '../../../arch/cpus.js';
import { Machine } from '../../../arch/machine.js';
import type { Value } from '../../../arch/values.js';
import type { Image, Relocation } from '../../../image/image.js';
import { segmentAt, spanAt } from '../../../image/memory.js';

/** A real self-test reads about 20. */
const MAX_POINTERS = 128;

/**
 * Memory as a module sees it. A sound one has no relocation in its code or constants. What it reads from the
 * global offset table is unknown until `resolve` is told of it, since each pass over the relocations is slow.
 */
export class ModuleSpace extends AddressSpace {
  private readonly resolved = new Map<bigint, Relocation | undefined>();

  /** A PE file holds its pointers as they are at the preferred base. */
  private mayBeRelocated(address: bigint): boolean {
    return this.image.format !== 'pe' && segmentAt(this.image, address)?.writable === true;
  }

  override relocated(at: bigint, stored: bigint): Value {
    const address = at - this.bias;
    if (!this.mayBeRelocated(address)) return stored;
    if (!this.resolved.has(address)) return undefined;
    const relocation = this.resolved.get(address);
    if (!relocation) return stored;
    return relocation.target === undefined ? undefined : relocation.target + this.bias;
  }

  /** Returns whether any of the addresses was new. */
  resolve(addresses: readonly bigint[]): boolean {
    const fresh = addresses.filter((address) => this.mayBeRelocated(address) && !this.resolved.has(address));
    const spans = [...new Set(fresh)].slice(0, MAX_POINTERS).map((address) => spanAt(address, 1));
    if (spans.length === 0) return false;
    for (const { start } of spans) this.resolved.set(start, undefined);
    for (const relocation of this.image.relocations(spans)) this.resolved.set(relocation.address, relocation);
    return true;
  }
}

const spaces = new WeakMap<Image, ModuleSpace>();

export function moduleSpaceOf(image: Image): ModuleSpace {
  const space = spaces.get(image) ?? new ModuleSpace(image);
  spaces.set(image, space);
  return space;
}

/** A machine that is about to run a function of a module, if there is a decoder for its CPU. */
export function moduleMachineAt(image: Image, { address, tables }: Entry): Machine | undefined {
  const plain = machineAt(image, { address, tables: tables ?? globalPointerOf(image) });
  if (!plain) return undefined;
  const machine = new Machine(plain.isa, moduleSpaceOf(image));
  machine.pc = plain.pc;
  machine.registers = plain.registers;
  return machine;
}
