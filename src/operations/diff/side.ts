import type { Analysis } from '../../analysis/analyze.js';
import { hashedSpans } from '../../audit/rule.js';
import { bindingAt, STUB_NAME, Stubs, type Binding } from '../../canister/stubs.js';
import type { AddressRange, Image } from '../../image/image.js';
import { contains, readMemory, sectionAt, segmentAt } from '../../image/memory.js';
import { relocationAt } from '../../image/pointers.js';
import { Fields } from '../../io/reader.js';
import { Names } from './names.js';

/** One of the two files, and what an address in it stands for. */

/** `data`: it is read or written. `address`: it is only formed, and may lie beside what it is meant for. */
export type Access = 'call' | 'data' | 'address';

export interface Reference {
  readonly address: bigint;
  readonly access: Access;
  /** Of a `data` access. */
  readonly size?: number | undefined;
  /** What a caller holds in the register that stubs use. */
  readonly tables?: bigint | undefined;
}

/** Where a reference leads, past any stub or slot of the linker's. */
export interface Destination {
  readonly end: Binding;
  readonly access: Access;
  readonly size?: number | undefined;
  /** As `name` or `name+offset`. */
  readonly names: readonly string[];
  /** A name that is certain to be what the code means, and not that of a neighbour. */
  readonly meant: string | undefined;
  /** The symbols with a size that it lies in. */
  readonly holders?: readonly string[];
  /** The reference loads it from a table of pointers. */
  readonly isFromSlot?: true;
  /** The end may be a stub that could not be followed. */
  readonly mayBeStub?: boolean | undefined;
  /** 1 for Thumb code. */
  readonly mode: bigint;
}

const POINTER_TABLE = /^\.(got|toc|plt|idata)|,__(auth_got|got|[ln][al]_symbol_ptr)$/;
/** A ppc64 ELFv2 function has a second entry, for callers that share its TOC. */
const LOCAL_ENTRY = 8n;
/** The first entry starts with `addis r2, r12` or `lis r2`. */
const SETS_TOC_POINTER = [0x3c4c, 0x3c40];
const MAX_STRING = 1024;

export class Side {
  readonly image: Image;
  readonly names: Names;
  readonly hashed: readonly AddressRange[];
  private readonly stubs: Stubs;

  constructor(analysis: Analysis) {
    this.image = analysis.image;
    this.names = new Names(analysis);
    this.hashed = hashedSpans(analysis.module);
    this.stubs = new Stubs(analysis.image);
  }

  isHashed(address: bigint): boolean {
    return this.hashed.some((span) => contains(span, address));
  }

  isCode(address: bigint): boolean {
    return (sectionAt(this.image, address) ?? segmentAt(this.image, address))?.executable ?? false;
  }

  isMapped(address: bigint): boolean {
    return (segmentAt(this.image, address) ?? segmentAt(this.image, address - 1n)) !== undefined;
  }

  /** Up to `length` bytes: fewer where the segment ends. */
  bytes(address: bigint, length: number): Buffer {
    const left = Number((segmentAt(this.image, address)?.end ?? address) - address);
    return readMemory(this.image, address, Math.min(length, left)) ?? Buffer.alloc(0);
  }

  /** The text at an address, with its NUL. */
  string(address: bigint): Buffer | undefined {
    const bytes = this.bytes(address, MAX_STRING);
    const nul = bytes.indexOf(0);
    const isText = nul >= 0 && /^[\t\n\r\x20-\x7e]*$/.test(bytes.toString('latin1', 0, nul));
    return isText ? bytes.subarray(0, nul + 1) : undefined;
  }

  resolve(reference: Reference): Destination {
    const { address, access, size } = reference;
    const held = access === 'data' && size === this.image.layout.wordSize ? this.slotAt(address) : undefined;
    return held
      ? { ...this.destination(held, { access: 'address' }), isFromSlot: true }
      : this.destination({ kind: 'address', address }, reference);
  }

  destination(first: Binding, { access, size, tables }: Omit<Reference, 'address'>): Destination {
    const { stops, end, mayBeStub } = this.follow(first, access, tables);
    if (end.kind === 'import') return { end, access, names: [end.name], meant: end.name, mode: 0n };
    const places = end.kind === 'indirect' && end.resolver !== undefined ? [...stops, end.resolver] : stops;
    const named = places.flatMap((stop) => {
      const address = this.plain(stop);
      const ending =
        access === 'address' ? this.names.at(address - 1n).filter(({ kind }) => kind === 'object') : [];
      return [...new Set([...this.names.at(address), ...ending.filter((symbol) => symbol.size > 0)])].map(
        (symbol) => {
          const offset = address - symbol.address;
          const isMeant = symbol.kind === 'function' ? offset === 0n : access === 'data' && symbol.size > 0;
          return {
            name: offset === 0n ? symbol.name : `${symbol.name}+${offset}`,
            holder: symbol.size > 0 ? symbol.name : undefined,
            isMeant: isMeant && !STUB_NAME.test(symbol.name),
          };
        },
      );
    });
    const certain = named.filter(({ isMeant }) => isMeant).sort((a, b) => a.name.length - b.name.length);
    const last: Binding =
      end.kind === 'address' ? { kind: 'address', address: this.plain(end.address) } : end;
    const mode = end.kind === 'address' && this.image.cpu === 'arm' ? end.address & 1n : 0n;
    return {
      end: last,
      access,
      size,
      mode,
      mayBeStub,
      holders: named.flatMap(({ holder }) => holder ?? []),
      names: named.map(({ name }) => name),
      meant: certain[0]?.name,
    };
  }

  /** Without the Thumb bit; and for a function's second entry, its first. */
  private plain(address: bigint): bigint {
    const { cpu, arch, layout, usesFunctionDescriptors } = this.image;
    if (cpu === 'arm') return this.isCode(address) ? address & ~1n : address;
    if (!arch.startsWith('ppc64') || usesFunctionDescriptors) return address;
    const before = new Fields(this.bytes(address - LOCAL_ENTRY, 4), layout, 'an instruction');
    return before.length === 4 && SETS_TOC_POINTER.includes(before.u32(0) >>> 16)
      ? address - LOCAL_ENTRY
      : address;
  }

  private follow(
    first: Binding,
    access: Access,
    tables: bigint | undefined,
  ): { stops: readonly bigint[]; end: Binding; mayBeStub?: boolean } {
    if (first.kind !== 'address') return { stops: [], end: first };
    const { address } = first;
    if (access === 'data' || this.isHashed(address) || !segmentAt(this.image, address)?.executable) {
      return { stops: [address], end: first };
    }
    const route = this.stubs.route(address, tables);
    // A function of the module that only jumps on is no stub.
    const home = route.stops.find((stop) => this.isHashed(stop));
    if (home !== undefined) return { stops: [home], end: { kind: 'address', address: home } };
    return { ...route, mayBeStub: this.stubs.mayEndAtStub(route) };
  }

  /** What the linker or the loader has put into a slot of one of their tables. */
  private slotAt(address: bigint): Binding | undefined {
    const { image } = this;
    if (this.isHashed(address)) return undefined;
    const section = sectionAt(image, address);
    const relocation = relocationAt(image, address);
    const isSlot = relocation?.kind === 'import' || (section ? POINTER_TABLE.test(section.name) : relocation);
    return isSlot ? bindingAt(image, address) : undefined;
  }
}
