import type { AddressRange, Image } from '../../image/image.js';
import { fileOffsetOf, spanAt } from '../../image/memory.js';
import type { Fields } from '../../io/reader.js';

/**
 * The check parses its own ELF image, and knows less of the format than a loader does. This reads the
 * tables as the check does, since what it overlooks is what makes it fail.
 */

const PT_LOAD = 1;
const PT_DYNAMIC = 2;
const PT_GNU_RELRO = 0x6474e552;
const PF_W = 2;

export const DT = {
  NULL: 0,
  PLTRELSZ: 2,
  PLTGOT: 3,
  RELA: 7,
  RELASZ: 8,
  REL: 17,
  RELSZ: 18,
  PLTREL: 20,
  DEBUG: 21,
  JMPREL: 23,
  BIND_NOW: 24,
  FLAGS: 30,
  RELR: 36,
  FLAGS_1: 0x6ffffffb,
} as const;

/** Offsets in the file header and in a program header, by word size. */
export const FIELDS = {
  4: { e_phoff: 28, e_shoff: 32, e_phnum: 44, e_shentsize: 46, phentsize: 32, p_flags: 24 },
  8: { e_phoff: 32, e_shoff: 40, e_phnum: 56, e_shentsize: 58, phentsize: 56, p_flags: 4 },
} as const;

const MAX_ENTRIES = 1 << 18;

/** The memory that the file holds of a program header. */
export interface Part extends AddressRange {
  readonly index: number;
  readonly type: number;
  readonly offset: number;
  readonly length: number;
  readonly writable: boolean;
}

export interface Entry {
  readonly address: bigint;
  readonly type: number;
  /** `undefined` where it lies in place. */
  readonly addend: bigint | undefined;
}

export interface Tables {
  readonly loads: readonly Part[];
  readonly dynamic: Part | undefined;
  readonly relro: Part | undefined;
  readonly tags: ReadonlyMap<number, bigint>;
  /** Those of DT_RELA, DT_REL and DT_JMPREL. */
  readonly relocations: readonly Entry[];
}

export function readHeader({ reader, layout }: Image): Fields {
  return reader.fields(0, FIELDS[layout.wordSize].e_shentsize + 6, 'the ELF header');
}

function readParts(image: Image): Part[] {
  const { wordSize } = image.layout;
  const { e_phoff, e_phnum, phentsize, p_flags } = FIELDS[wordSize];
  const header = readHeader(image);
  const count = header.u16(e_phnum);
  const table = image.reader.fields(header.size(e_phoff), count * phentsize, 'the program headers');
  return Array.from({ length: count }, (_, index) => {
    const entry = table.slice(index * phentsize, phentsize, 'a program header');
    const [offset, length] = [entry.size(wordSize), entry.size(4 * wordSize)];
    const writable = (entry.u32(p_flags) & PF_W) !== 0;
    return {
      index,
      type: entry.u32(0),
      offset,
      length,
      writable,
      ...spanAt(entry.word(2 * wordSize), length),
    };
  });
}

/** A table that is not in the file has no entries: the loader gives up before the check can. */
function* entriesOf(
  image: Image,
  address: bigint | undefined,
  size: number,
  words: number,
): Generator<Fields> {
  const entrySize = words * image.layout.wordSize;
  const offset = address === undefined ? undefined : fileOffsetOf(image, address, size);
  if (offset === undefined) return;
  const table = image.reader.fields(offset, Math.min(size, MAX_ENTRIES * entrySize), 'a dynamic table');
  for (let at = 0; at + entrySize <= table.length; at += entrySize)
    yield table.slice(at, entrySize, 'an entry');
}

function readTags(image: Image, dynamic: Part | undefined): Map<number, bigint> {
  const tags = new Map<number, bigint>();
  for (const entry of entriesOf(image, dynamic?.start, dynamic?.length ?? 0, 2)) {
    if (entry.size(0) === DT.NULL) break;
    tags.set(entry.size(0), entry.word(image.layout.wordSize));
  }
  return tags;
}

function readRelocations(image: Image, tags: Tables['tags']): Entry[] {
  const { wordSize } = image.layout;
  const read = (addressTag: number, sizeTag: number, hasAddends: boolean): Entry[] =>
    Array.from(
      entriesOf(image, tags.get(addressTag), Number(tags.get(sizeTag) ?? 0), hasAddends ? 3 : 2),
      (entry) => ({
        address: entry.word(0),
        type: Number(BigInt.asUintN(wordSize === 8 ? 32 : 8, entry.word(wordSize))),
        addend: hasAddends ? entry.word(2 * wordSize) : undefined,
      }),
    );
  return [
    ...read(DT.RELA, DT.RELASZ, true),
    ...read(DT.REL, DT.RELSZ, false),
    ...read(DT.JMPREL, DT.PLTRELSZ, tags.get(DT.PLTREL) === BigInt(DT.RELA)),
  ];
}

export function readTables(image: Image): Tables {
  const parts = readParts(image);
  const dynamic = parts.find(({ type }) => type === PT_DYNAMIC);
  const tags = readTags(image, dynamic);
  return {
    loads: parts.filter(({ type }) => type === PT_LOAD),
    dynamic,
    relro: parts.find(({ type }) => type === PT_GNU_RELRO),
    tags,
    relocations: readRelocations(image, tags),
  };
}

/** The segment that holds the byte at a file offset. */
export function loadAt({ loads }: Tables, offset: number): Part | undefined {
  return loads.find((load) => offset >= load.offset && offset < load.offset + load.length);
}
