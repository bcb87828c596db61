import type { Cpu, Relocation } from '../image/image.js';
import { relocationBudget } from '../image/relocations.js';
import type { AddressSpace } from '../image/segments.js';
import type { Sieve } from '../image/sieve.js';
import { hex } from '../io/errors.js';
import { BLOCK_SPAN, relocationBlocks } from './blocks.js';
import type { Directories } from './directories.js';
import type { CoffHeader } from './headers.js';
import { importSlots } from './imports.js';
import type { SectionHeader } from './layout.js';
import { CoffSymbols } from './symbols.js';

const IMAGE_REL_BASED_ABSOLUTE = 0;
const IMAGE_REL_BASED_HIGHADJ = 4;

interface BaseType {
  readonly name: string;
  readonly size: number;
  /** The address that the bytes hold, if they hold a whole one. */
  readonly read?: (space: AddressSpace, address: bigint) => bigint;
}

/** A `movw` and a `movt`, each with half of the address spread over its fields. */
function movePair(immediate: (instruction: number) => number): BaseType['read'] {
  return (space, address) => {
    const half = (at: bigint): bigint => BigInt(immediate(Number(space.stored(at, 4))));
    return half(address) | (half(address + 4n) << 16n);
  };
}

function armImmediate(word: number): number {
  return ((word >>> 4) & 0xf000) | (word & 0xfff);
}

/** imm4 and i are in the first halfword, imm3 and imm8 in the second. */
function thumbImmediate(word: number): number {
  return ((word & 0xf) << 12) | ((word & 0x400) << 1) | ((word >>> 20) & 0x700) | ((word >>> 16) & 0xff);
}

function baseType(type: number, cpu: Cpu): BaseType {
  if (type === 1) return { name: 'HIGH', size: 2 };
  if (type === 2) return { name: 'LOW', size: 2 };
  if (type === 3) return { name: 'HIGHLOW', size: 4, read: (space, address) => space.stored(address, 4) };
  if (type === IMAGE_REL_BASED_HIGHADJ) return { name: 'HIGHADJ', size: 2 };
  if (type === 5 && cpu === 'arm') return { name: 'ARM_MOV32', size: 8, read: movePair(armImmediate) };
  if (type === 7 && cpu === 'arm') return { name: 'THUMB_MOV32', size: 8, read: movePair(thumbImmediate) };
  if (type === 5 && cpu === 'mips') return { name: 'MIPS_JMPADDR', size: 4 };
  if (type === 9 && cpu === 'mips') return { name: 'MIPS_JMPADDR16', size: 4 };
  if (type === 9 && cpu === 'ia64') return { name: 'IA64_IMM64', size: 16 };
  if (type === 10) return { name: 'DIR64', size: 8, read: (space, address) => space.stored(address, 8) };
  return { name: String(type), size: 4 };
}

export function* baseRelocations(image: Directories, sieve: Sieve): Generator<Relocation> {
  const table = image.directory('base relocation');
  if (!table) return;
  const base = Number(image.optional.base);
  const blocks = relocationBlocks(
    table,
    (page) => sieve(base + page, BLOCK_SPAN),
    'a block of base relocations',
  );
  for (const { page, entries } of blocks) {
    for (let at = 0; at + 2 <= entries.length; at += 2) {
      const [type, relative] = [entries.u16(at) >>> 12, page + (entries.u16(at) & 0xfff)];
      // The next entry is its low half.
      if (type === IMAGE_REL_BASED_HIGHADJ) at += 2;
      if (type === IMAGE_REL_BASED_ABSOLUTE || !sieve(base + relative)) continue;
      const { name, size, read } = baseType(type, image.coff.machine.cpu);
      const place = {
        address: image.address(relative),
        size,
        type: `IMAGE_REL_BASED_${name}`,
        when: 'moved',
      } as const;
      yield read
        ? { ...place, kind: 'internal', target: read(image.space, place.address) }
        : { ...place, kind: 'other' };
    }
  }
}

export function* importRelocations(image: Directories, sieve: Sieve): Generator<Relocation> {
  // The loader fills in the import address table wherever the image lies.
  const size = image.coff.reader.layout.wordSize;
  for (const { address, name } of importSlots(image, sieve)) {
    yield { address, size, type: 'import address', kind: 'import', symbol: name };
  }
}

const ENTRY_SIZE = 10;
const IMAGE_SCN_LNK_NRELOC_OVFL = 0x01000000;
/** The type that stores a symbol's whole address: IMAGE_REL_I386_DIR32, IMAGE_REL_AMD64_ADDR64 and so on. */
const POINTER_TYPES: Partial<Record<Cpu, number>> = {
  x86: 0x6,
  x86_64: 0x1,
  arm: 0x1,
  aarch64: 0xe,
  mips: 0x2,
};

export function* objectRelocations(
  coff: CoffHeader,
  sections: readonly SectionHeader[],
  space: AddressSpace,
  sieve: Sieve,
): Generator<Relocation> {
  const { reader, machine } = coff;
  const symbols = new CoffSymbols(coff, sections);
  const spend = relocationBudget(reader);
  for (const { name, start, loaded, flags, relocationsAt, relocationCount } of sections) {
    if (!loaded || relocationCount === 0) continue;
    const what = `the relocation table of ${name}`;
    // Then the first entry is no relocation: it holds the count, itself included.
    const skipped = flags & IMAGE_SCN_LNK_NRELOC_OVFL ? 1 : 0;
    const count = skipped ? reader.fields(relocationsAt, 4, what).u32(0) - 1 : relocationCount;
    const table = reader.slice(relocationsAt + skipped * ENTRY_SIZE, count * ENTRY_SIZE, what);
    spend(count);
    for (const run of table.entries(ENTRY_SIZE, what)) {
      for (let at = 0; at < run.length; at += ENTRY_SIZE) {
        const [address, number] = [start + BigInt(run.u32(at)), run.u16(at + 8)];
        if (number === 0 || number === machine.pairType || !sieve(Number(address))) continue;
        const referent = symbols.referent(run.u32(at + 4));
        const isPointer = number === POINTER_TYPES[machine.cpu];
        const size = isPointer ? machine.wordSize : 4;
        const place = { address, size, type: `COFF relocation ${hex(number)}`, symbol: referent.name };
        if (!isPointer || referent.address === undefined) {
          yield { ...place, kind: isPointer ? 'import' : 'other' };
        } else {
          const target = BigInt.asUintN(8 * size, referent.address + space.stored(address, size));
          yield { ...place, kind: 'internal', target };
        }
      }
    }
  }
}
