import type { Relocation } from '../image/image.js';
import { StringTable } from '../image/strings.js';
import { IncorekitError, malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import { bound, type FixupContext, type Import } from './fixups.js';

/** Each pointer holds its own target or import, and the distance to the next pointer of its page. */

const DYLD_CHAINED_PTR_START_NONE = 0xffff;
/** In a page's start: there are several chains. In the list of those: this is the last. */
const DYLD_CHAINED_PTR_START_MULTI = 0x8000;
const PAGE_STARTS_AT = 22;

type Link = { readonly next: number } & (
  { readonly ordinal: number; readonly addend: bigint } | { readonly target: bigint | undefined }
);

export interface PointerFormat {
  readonly size: 4 | 8;
  readonly stride: number;
  decode(raw: bigint, base: bigint, maxPointer: bigint): Link;
}

function bits(value: bigint, from: number, count: number): bigint {
  return BigInt.asUintN(count, value >> BigInt(from));
}

function generic64(targetIsOffset: boolean): PointerFormat {
  return {
    size: 8,
    stride: 4,
    decode(raw, base) {
      const next = Number(bits(raw, 51, 12));
      if (bits(raw, 63, 1)) return { next, ordinal: Number(bits(raw, 0, 24)), addend: bits(raw, 24, 8) };
      return { next, target: (bits(raw, 0, 36) + (targetIsOffset ? base : 0n)) | (bits(raw, 36, 8) << 56n) };
    },
  };
}

export function arm64e(stride: number, targetIsOffset: boolean, ordinalBits = 16): PointerFormat {
  return {
    size: 8,
    stride,
    decode(raw, base) {
      const next = Number(bits(raw, 51, 11));
      const authenticated = bits(raw, 63, 1) === 1n;
      if (bits(raw, 62, 1)) {
        const addend = authenticated ? 0n : BigInt.asIntN(19, raw >> 32n);
        return { next, ordinal: Number(bits(raw, 0, ordinalBits)), addend };
      }
      if (authenticated) return { next, target: base + bits(raw, 0, 32) };
      return { next, target: (bits(raw, 0, 43) + (targetIsOffset ? base : 0n)) | (bits(raw, 43, 8) << 56n) };
    },
  };
}

const GENERIC_32: PointerFormat = {
  size: 4,
  stride: 4,
  decode(raw, _base, maxPointer) {
    const next = Number(bits(raw, 26, 5));
    if (bits(raw, 31, 1)) return { next, ordinal: Number(bits(raw, 0, 20)), addend: bits(raw, 20, 6) };
    // A larger value is an integer that was borrowed to bridge a gap in the chain.
    return { next, target: bits(raw, 0, 26) > maxPointer ? undefined : bits(raw, 0, 26) };
  },
};

function pointerFormat(number: number): PointerFormat {
  const formats: Record<number, PointerFormat> = {
    1: arm64e(8, false), // DYLD_CHAINED_PTR_ARM64E
    2: generic64(false), // DYLD_CHAINED_PTR_64
    3: GENERIC_32, // DYLD_CHAINED_PTR_32
    6: generic64(true), // DYLD_CHAINED_PTR_64_OFFSET
    7: arm64e(4, true), // DYLD_CHAINED_PTR_ARM64E_KERNEL
    9: arm64e(8, true), // DYLD_CHAINED_PTR_ARM64E_USERLAND
    10: arm64e(4, false), // DYLD_CHAINED_PTR_ARM64E_FIRMWARE
    12: arm64e(8, true, 24), // DYLD_CHAINED_PTR_ARM64E_USERLAND24
  };
  const format = formats[number];
  if (!format)
    throw new IncorekitError('unsupported', `has chained fixups in the unknown pointer format ${number}`);
  return format;
}

export interface Chain {
  readonly start: bigint;
  readonly format: PointerFormat;
  readonly maxPointer: bigint;
  importAt(ordinal: number): Import;
}

export function* followChain(context: FixupContext, chain: Chain): Generator<Relocation> {
  const { space, base } = context.slice;
  const { size, stride, decode } = chain.format;
  for (let address = chain.start; ;) {
    context.spend(1);
    const link = decode(space.stored(address, size), base, chain.maxPointer);
    if (context.sieve(Number(address))) {
      if ('ordinal' in link) {
        const wanted = chain.importAt(link.ordinal);
        yield bound(
          { address, size, type: 'chained bind' },
          context.lookUp(wanted),
          wanted.addend + link.addend,
        );
      } else if (link.target === undefined) {
        yield { address, size, type: 'chained value', kind: 'other' };
      } else {
        yield { address, size, type: 'chained rebase', kind: 'internal', target: link.target };
      }
    }
    if (link.next === 0) return;
    address += BigInt(link.next * stride);
  }
}

function importTable(data: Reader, header: Fields): Chain['importAt'] {
  const [namesAt, count, format] = [header.u32(12), header.u32(16), header.u32(20)];
  // DYLD_CHAINED_IMPORT, then with a 32-bit and with a 64-bit addend.
  const size = [4, 8, 16][format - 1];
  if (size === undefined) throw malformed(`the chained imports have the unknown format ${format}`);
  if (header.u32(24) !== 0)
    throw new IncorekitError('unsupported', 'has chained imports with compressed names');
  const entries = data.slice(header.u32(8), count * size, 'the table of chained imports');
  const what = 'the names of the chained imports';
  const names = new StringTable(data.slice(namesAt, Math.max(0, data.size - namesAt), what), what);
  return (ordinal) => {
    if (ordinal >= count) throw malformed(`a fixup binds import ${ordinal}, but there are only ${count}`);
    const entry = entries.fields(ordinal * size, size, 'a chained import');
    const wide = size === 16;
    const [library, range] = wide ? [entry.u16(0), 0x10000] : [entry.u8(0), 0x100];
    return {
      // The highest ordinals are the negative, special ones.
      library: library > range - 16 ? library - range : library,
      name: names.at(wide ? entry.u32(4) : entry.u32(0) >>> 9),
      addend: wide ? entry.u64(8) : size === 8 ? BigInt(entry.u32(4) | 0) : 0n,
    };
  };
}

function* chainStarts(starts: Fields, page: number, format: PointerFormat): Generator<number> {
  const first = starts.u16(PAGE_STARTS_AT + 2 * page);
  if (first === DYLD_CHAINED_PTR_START_NONE) return;
  if (format.size === 8 || !(first & DYLD_CHAINED_PTR_START_MULTI)) return yield first;
  for (let index = first & ~DYLD_CHAINED_PTR_START_MULTI; ; index++) {
    const start = starts.u16(PAGE_STARTS_AT + 2 * index);
    yield start & ~DYLD_CHAINED_PTR_START_MULTI;
    if (start & DYLD_CHAINED_PTR_START_MULTI) return;
  }
}

export function* chainedFixups(context: FixupContext, table: Reader): Generator<Relocation> {
  const data = table.cached();
  const header = data.fields(0, 28, 'the header of the chained fixups');
  if (header.u32(0) !== 0) {
    throw new IncorekitError('unsupported', `has chained fixups of the unknown version ${header.u32(0)}`);
  }
  const importAt = importTable(data, header);
  const what = 'the table of chain starts';
  const imageAt = header.u32(4);
  const segmentCount = data.fields(imageAt, 4, what).u32(0);
  const { segmentHeaders, base } = context.slice;
  // Adding a signature or stripping may add or drop a segment after the linker has written these.
  if (segmentCount > segmentHeaders.length + 1) {
    throw malformed(`${what} covers ${segmentCount} segments, but there are only ${segmentHeaders.length}`);
  }
  const offsets = data.fields(imageAt + 4, 4 * segmentCount, what);
  for (let segment = 0; segment < segmentCount; segment++) {
    const offset = offsets.u32(4 * segment);
    if (offset === 0) continue;
    const starts = data.fields(imageAt + offset, data.fields(imageAt + offset, 4, what).u32(0), what);
    context.spend(starts.length >>> 2);
    const [pageSize, format, maxPointer] = [
      starts.u16(4),
      pointerFormat(starts.u16(6)),
      BigInt(starts.u32(16)),
    ];
    for (let page = 0; page < starts.u16(20); page++) {
      const pageStart = base + starts.u64(8) + BigInt(page * pageSize);
      if (!context.sieve(Number(pageStart), pageSize)) continue;
      for (const start of chainStarts(starts, page, format)) {
        yield* followChain(context, { start: pageStart + BigInt(start), format, maxPointer, importAt });
      }
    }
  }
}
