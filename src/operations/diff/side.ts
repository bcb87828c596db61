import type { Analysis } from '../../analysis/analyze.js';
import { hashedSpans } from '../../audit/rule.js';
import { bindingAt, Stubs, type Binding } from '../../canister/stubs.js';
import type { AddressRange, Image } from '../../image/image.js';
import { contains, readMemory, sectionAt, segmentAt } from '../../image/memory.js';
import { relocationAt } from '../../image/pointers.js';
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
  /** 1 for Thumb code. */
  readonly mode: bigint;
}

const POINTER_TABLE = /^\.(got|toc|plt|idata)|,__(auth_got|got|[ln][al]_symbol_ptr)$/;
/** A ppc64 ELFv2 function has a second entry, for callers that share its TOC. */
const MAX_LOCAL_ENTRY = 16n;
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
      ? this.destination(held, { access: 'address' })
      : this.destination({ kind: 'address', address }, reference);
  }

  destination(first: Binding, { access, size, tables }: Omit<Reference, 'address'>): Destination {
    const { stops, end } = this.follow(first, access, tables);
    if (end.kind === 'import') return { end, access, names: [end.name], meant: end.name, mode: 0n };
    const places = end.kind === 'indirect' && end.resolver !== undefined ? [...stops, end.resolver] : stops;
    const named = places.flatMap((stop) => {
      const address = this.plain(stop);
      return this.names.at(address).map((symbol) => {
        const isEntry =
          access === 'call' && this.image.cpu === 'ppc' && address - symbol.address <= MAX_LOCAL_ENTRY;
        const offset = isEntry ? 0n : address - symbol.address;
        const isMeant = symbol.kind === 'function' ? offset === 0n : access === 'data' && symbol.size > 0;
        return { name: offset === 0n ? symbol.name : `${symbol.name}+${offset}`, isMeant };
      });
    });
    const certain = named.filter(({ isMeant }) => isMeant).sort((a, b) => a.name.length - b.name.length);
    const last: Binding =
      end.kind === 'address' ? { kind: 'address', address: this.plain(end.address) } : end;
    const mode = end.kind === 'address' ? end.address - this.plain(end.address) : 0n;
    return { end: last, access, size, mode, names: named.map(({ name }) => name), meant: certain[0]?.name };
  }

  /** Without the Thumb bit. */
  private plain(address: bigint): bigint {
    return this.image.cpu === 'arm' && this.isCode(address) ? address & ~1n : address;
  }

  private follow(
    first: Binding,
    access: Access,
    tables: bigint | undefined,
  ): { stops: readonly bigint[]; end: Binding } {
    if (first.kind !== 'address') return { stops: [], end: first };
    const { address } = first;
    if (access === 'data' || this.isHashed(address) || !segmentAt(this.image, address)?.executable) {
      return { stops: [address], end: first };
    }
    const route = this.stubs.route(address, tables);
    // A function of the module that only jumps on is no stub.
    const home = route.stops.find((stop) => this.isHashed(stop));
    return home === undefined ? route : { stops: [home], end: { kind: 'address', address: home } };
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
