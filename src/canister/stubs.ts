import { AddressSpace } from '../arch/address-space.js';
import { isaOf, tablesRegister } from '../arch/cpus.js';
import type { Flow } from '../arch/flow.js';
import { Machine, type Decoder } from '../arch/machine.js';
import { Stack } from '../arch/stack.js';
import type { Value } from '../arch/values.js';
import type { AddressRange, Cpu, Image, Relocation } from '../image/image.js';
import { readMemory, sectionAt, segmentAt } from '../image/memory.js';
import { relocationAt } from '../image/pointers.js';
import { Fields } from '../io/reader.js';

/** Follows pointers, and the PLT entries, veneers and thunks that a linker puts between a call and its target. */

/** What a pointer holds once the image is loaded. */
export type Binding =
  | { readonly kind: 'address'; readonly address: bigint }
  | { readonly kind: 'import'; readonly name: string }
  /** Chosen at start-up, by the function at `resolver` if the file says so. */
  | { readonly kind: 'indirect'; readonly slot: bigint; readonly resolver: bigint | undefined };

export interface Route {
  /** Where control enters each stub, and then the code that is none. */
  readonly stops: readonly bigint[];
  readonly end: Binding;
  /** The last stop has an instruction that we do not understand, before any that no stub would have. */
  readonly isOpaque: boolean;
  /** The code and literals of the stubs. */
  readonly spans: readonly AddressRange[];
}

interface Hop {
  readonly to: Binding;
  readonly spans: readonly AddressRange[];
}

const MAX_STUB_INSTRUCTIONS = 16;
const MAX_HOPS = 6;
/** Values that no image holds, to tell by what happens to a register and to a loaded pointer. */
const REGISTER_MARK = 0xdead_0000n;
const POINTER_MARK = 0xfeed_0000n;

const PPC_COUNT_REGISTER = 33;
/** mold's stubs pass the loader an index with it. */
const S390_LGFI_R0 = 0xc001;
/** `cmpldi r2,0; bnectr+`. */
const GUARDED_JUMP = [0x28220000, 0x4ce20420];

/** The registers that each ABI lets a stub change. */
const SCRATCH: Partial<Record<Cpu, readonly number[]>> = {
  x86: [1],
  x86_64: [11],
  arm: [12],
  aarch64: [16, 17],
  ppc: [0, 2, 11, 12, PPC_COUNT_REGISTER],
  mips: [15, 24, 25],
  s390: [0, 1],
  sparc: [0, 1, 5],
  riscv: [0, 6, 7, 28],
};

const STUB_SECTION = /plt|stub|glink|jump_table/i;
/** How linkers name their stubs. */
export const STUB_NAME = /veneer|thunk|plt|stub|_from_(?:arm|thumb)|long_branch|^\.pic\.|island/i;

export function bindingOf({ address, target, symbol, resolver }: Relocation): Binding {
  if (target !== undefined) return { kind: 'address', address: target };
  return symbol === undefined || resolver !== undefined
    ? { kind: 'indirect', slot: address, resolver }
    : { kind: 'import', name: symbol };
}

/** `undefined` if there is no pointer: nothing is mapped, or the image moves and the word does not. */
export function bindingAt(image: Image, slot: bigint): Binding | undefined {
  const relocation = relocationAt(image, slot);
  if (relocation) return bindingOf(relocation);
  const bytes = readMemory(image, slot, image.layout.wordSize);
  const address = bytes && new Fields(bytes, image.layout, 'a pointer').word(0);
  const moves = image.placement.moves === 'always' && image.format !== 'pe';
  return address === undefined || (moves && address !== 0n) ? undefined : { kind: 'address', address };
}

/** Memory in which each pointer that the loader may write reads as a mark. */
class MarkedSpace extends AddressSpace {
  loaded: Binding[] = [];

  override relocated(at: bigint, stored: bigint): Value {
    const { image } = this;
    const slot = at - this.bias;
    const relocation = relocationAt(image, slot);
    const segment = segmentAt(image, slot);
    // A stub's own literal is no slot, even where the PLT is writable.
    if (!relocation && (!segment?.writable || segment.executable)) return stored;
    // Without section headers, nothing lists the slots that a static program fills in for itself.
    const plain: Binding =
      image.sections.length > 0
        ? { kind: 'address', address: stored }
        : { kind: 'indirect', slot, resolver: undefined };
    return POINTER_MARK + 16n * BigInt(this.loaded.push(relocation ? bindingOf(relocation) : plain) - 1);
  }

  /** The code of the descriptor that a mark points at has the same mark. */
  override read(at: bigint, size: number): Value {
    return this.image.usesFunctionDescriptors && this.marked(at) ? at : super.read(at, size);
  }

  marked(value: bigint): Binding | undefined {
    return this.loaded.find((_, index) => value === POINTER_MARK + 16n * BigInt(index));
  }
}

class WatchedMachine extends Machine {
  hasStored = false;

  override store(address: Value, size: number, value: Value): void {
    // A stub may save the TOC pointer, or a register that it borrows.
    const maySave = ['ppc', 'arm'].includes(this.space.image.cpu);
    if (!maySave || address === undefined || !Stack.holds(address)) this.hasStored = true;
    super.store(address, size, value);
  }
}

/**
 * Knows two things that only stubs have. One is the jump of a thread-safe ppc64 ELFv1 stub, which is not taken
 * until the loader has bound the slot.
 */
function step(machine: Machine): Flow {
  if (machine.space.image.cpu === 's390' && machine.seek() && machine.code(0, 2, false) === S390_LGFI_R0) {
    machine.advance(6);
    return { kind: 'next' };
  }
  const isGuardedJump =
    machine.space.image.usesFunctionDescriptors &&
    machine.seek() &&
    GUARDED_JUMP.every((word, index) => machine.code(4 * index, 4, false) === word);
  if (!isGuardedJump) return machine.step();
  machine.advance(4 * (GUARDED_JUMP.length + 1));
  return { kind: 'jump', target: machine.registers[PPC_COUNT_REGISTER] };
}

export class Stubs {
  private readonly space: MarkedSpace;
  private readonly isa: Decoder | undefined;
  private readonly followedSections = new Set<AddressRange | undefined>();
  private readonly routes = new Map<string, Route>();

  constructor(private readonly image: Image) {
    this.space = new MarkedSpace(image);
    this.isa = isaOf(image);
  }

  /** Where control goes from `start`, when the caller holds `tables` in the register that stubs use. */
  route(start: bigint, tables?: bigint): Route {
    const key = `${start} ${tables}`;
    let route = this.routes.get(key);
    if (!route) this.routes.set(key, (route = this.follow(start, tables)));
    return route;
  }

  private follow(start: bigint, tables: bigint | undefined): Route {
    const stops: bigint[] = [];
    const spans: AddressRange[] = [];
    for (let address = start; ;) {
      const hop = stops.push(address) > MAX_HOPS ? 'code' : this.hop(address, tables);
      if (typeof hop === 'string') {
        return { stops, end: { kind: 'address', address }, isOpaque: hop === 'unclear', spans };
      }
      spans.push(...hop.spans);
      this.followedSections.add(sectionAt(this.image, address));
      if (hop.to.kind !== 'address') return { stops, end: hop.to, isOpaque: false, spans };
      address = this.codeOf(hop.to.address);
    }
  }

  private codeOf(pointer: bigint): bigint {
    if (!this.image.usesFunctionDescriptors || segmentAt(this.image, pointer)?.executable) return pointer;
    const code = bindingAt(this.image, pointer);
    return code?.kind === 'address' ? code.address : pointer;
  }

  /** An x86 ELF linker writes no code but the PLT, since a call reaches everywhere. */
  private get hasVeneers(): boolean {
    return this.image.format !== 'elf' || !this.image.cpu.startsWith('x86');
  }

  /** Whether a route may have ended at a stub of a form that we cannot follow. Ask once all are followed. */
  mayEndAtStub({ end, isOpaque }: Route): boolean {
    if (end.kind !== 'address') return false;
    const section = sectionAt(this.image, end.address);
    // The entries of one section are alike, so if we can follow any, this is none.
    if (section && STUB_SECTION.test(section.name)) return isOpaque || !this.followedSections.has(section);
    return isOpaque && (this.hasVeneers || !section);
  }

  private hop(address: bigint, tables: bigint | undefined): Hop | 'code' | 'unclear' {
    const { image, isa, space } = this;
    if (!segmentAt(image, address)?.executable) return 'code';
    // Where the loader writes the stub itself.
    const rewritten = relocationAt(image, address);
    if (rewritten && /SLOT|IREL|jump table/.test(rewritten.type)) {
      return { to: bindingOf(rewritten), spans: [{ start: address, end: address + BigInt(rewritten.size) }] };
    }
    if (!isa) return 'unclear';
    const machine = new WatchedMachine(isa, space);
    space.loaded = [];
    machine.pc = address + space.bias;
    machine.registers = machine.registers.map(
      (value, index) => value ?? REGISTER_MARK + 0x100n * BigInt(index),
    );
    if (isa.entryAddress !== undefined && image.cpu === 'mips')
      machine.registers[isa.entryAddress] = machine.pc;
    const register = tablesRegister(isa);
    if (register !== undefined)
      machine.registers[register] = tables === undefined ? undefined : tables + space.bias;
    return this.run(machine, address);
  }

  private run(machine: WatchedMachine, start: bigint): Hop | 'code' | 'unclear' {
    const { image, space } = this;
    const atEntry = [...machine.registers];
    const scratch = SCRATCH[image.cpu] ?? [];
    const spans: AddressRange[] = [];
    machine.observer = (at, access, size) =>
      access === 'read' && spans.push({ start: at, end: at + BigInt(size) });
    const keepsRegisters = (): boolean =>
      !machine.hasStored &&
      machine.registers.every((value, index) => value === atEntry[index] || scratch.includes(index));
    // A call to the next instruction only reads the program counter.
    const goesOn = (flow: Flow): boolean =>
      flow.kind === 'next' || flow.kind === 'padding' || (flow.kind === 'call' && flow.target === machine.pc);
    let flow = step(machine);
    // What starts in the padding before a stub would get there too, but no linker aims at that.
    if (flow.kind === 'padding') return 'code';
    for (let count = 1; goesOn(flow) && count < MAX_STUB_INSTRUCTIONS; count++) flow = step(machine);
    if (!keepsRegisters()) return 'code';
    if (flow.kind === 'opaque' || machine.isApproximate) return 'unclear';
    if (flow.kind !== 'jump') return 'code';
    if (flow.target === undefined) return 'unclear';
    const address = this.hasVeneers ? space.addressOf(flow.target) : undefined;
    const to: Binding | undefined =
      space.marked(flow.target) ?? (address === undefined ? undefined : { kind: 'address', address });
    if (!to) return 'code';
    return { to, spans: [...spans, { start: start & ~1n, end: (machine.pc - space.bias) & ~1n }] };
  }
}
