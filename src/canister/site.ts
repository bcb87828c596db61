import type { Image } from '../image/image.js';
import type { Fixup, InputSymbol } from '../image/relocatable.js';
import { Fields } from '../io/reader.js';
import type { Canister, Part } from './canister.js';

/** How a word is stored: as the image's data, always little-endian, or as Thumb's two halves. */
export type Order = 'native' | 'little' | 'halves';

type SiteTest = (site: Site) => boolean;

/** A part of the object beside the bytes of the file that it is taken to have become. */
export class Overlay {
  readonly original: Fields;
  readonly linked: Fields;
  /** The file's bytes, in which each change that a linker may make is undone. It must end as `original`. */
  readonly restored: Fields;
  private readonly passed = new Map<SiteTest, Map<InputSymbol, Set<bigint | undefined>>>();

  constructor(
    readonly canister: Canister,
    readonly image: Image,
    readonly part: Part,
    readonly base: bigint,
    linked: Buffer,
  ) {
    const { section, start, size } = part;
    const fields = (bytes: Buffer): Fields => new Fields(bytes, image.layout, `section ${section.name}`);
    this.original = fields(section.content?.subarray(start, start + size) ?? Buffer.alloc(size));
    this.linked = fields(linked);
    this.restored = fields(Buffer.from(linked));
  }

  /** The addends, by symbol, of the relocations that pass a test. Worked out once for each test. */
  passing(test: SiteTest): ReadonlyMap<InputSymbol, ReadonlySet<bigint | undefined>> {
    let found = this.passed.get(test);
    if (found) return found;
    this.passed.set(test, (found = new Map()));
    for (const [index, fixup] of this.part.fixups.entries()) {
      const site = new Site(this, fixup, index);
      if (test(site)) found.set(site.symbol, (found.get(site.symbol) ?? new Set()).add(fixup.addend));
    }
    return found;
  }
}

/** A word outside the part reads as 0. */
export function wordOf({ bytes, layout }: Fields, at: number, size: number, order: Order): number {
  if (at < 0 || at + size > bytes.length) return 0;
  if (order === 'halves') return ((bytes.readUInt16LE(at) << 16) | bytes.readUInt16LE(at + 2)) >>> 0;
  return order === 'little' || layout.littleEndian ? bytes.readUIntLE(at, size) : bytes.readUIntBE(at, size);
}

export function setWord(
  { bytes, layout }: Fields,
  at: number,
  size: number,
  order: Order,
  word: number,
): void {
  if (at < 0 || at + size > bytes.length) return;
  if (order === 'halves') bytes.writeUInt32LE(((word << 16) | (word >>> 16)) >>> 0, at);
  else if (order === 'little' || layout.littleEndian) bytes.writeUIntLE(word >>> 0, at, size);
  else bytes.writeUIntBE(word >>> 0, at, size);
}

/** The place of one relocation. Offsets count from there. */
export class Site {
  readonly offset: number;
  readonly address: bigint;
  readonly symbol: InputSymbol;

  constructor(
    readonly overlay: Overlay,
    readonly fixup: Fixup,
    private readonly index: number,
  ) {
    this.offset = fixup.offset - overlay.part.start;
    this.address = overlay.base + BigInt(this.offset);
    this.symbol = overlay.canister.resolve(fixup.symbol);
  }

  get image(): Image {
    return this.overlay.image;
  }

  withAddend(addend: bigint): Site {
    return new Site(this.overlay, { ...this.fixup, addend }, this.index);
  }

  /** The relocation that is `step` entries on in the table. */
  neighbour(step: number): Site | undefined {
    const fixup = this.overlay.part.fixups[this.index + step];
    return fixup && new Site(this.overlay, fixup, this.index + step);
  }

  /**
   * Whether any relocation of the part with this symbol and addend passes a test. Nothing says which upper part
   * of an address goes with which lower one, so a linker must rewrite all of them alike.
   */
  anyAlike(test: SiteTest, addend = this.fixup.addend): boolean {
    return this.overlay.passing(test).get(this.symbol)?.has(addend) ?? false;
  }

  /** What the object holds. */
  before(at: number, size = 4, order: Order = 'native'): number {
    return wordOf(this.overlay.original, this.offset + at, size, order);
  }

  /** What the file holds. */
  after(at: number, size = 4, order: Order = 'native'): number {
    return wordOf(this.overlay.linked, this.offset + at, size, order);
  }

  /** Accepts whatever the file holds in the bits of `mask`. */
  acceptBits(at: number, size: number, order: Order, mask: number): void {
    const { restored } = this.overlay;
    const kept = wordOf(restored, this.offset + at, size, order) & ~mask;
    setWord(restored, this.offset + at, size, order, kept | (this.before(at, size, order) & mask));
  }

  /** Accepts whatever the file holds in these bytes. */
  accept(at: number, length: number): void {
    const { original, restored } = this.overlay;
    const start = Math.min(Math.max(0, this.offset + at), original.length);
    original.bytes.copy(restored.bytes, start, start, Math.max(start, this.offset + at + length));
  }
}
