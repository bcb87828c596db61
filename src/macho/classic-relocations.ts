import type { Relocation } from '../image/image.js';
import { lengthOf } from '../image/memory.js';
import { malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import { MH_KEXT_BUNDLE } from './commands.js';
import { bound, type FixupContext } from './fixups.js';
import { SECTION_TYPE, type SectionHeader } from './layout.js';
import { describeMachine } from './machines.js';
import { NameList } from './symbols.js';

/** Relocation entries and indirect symbols: of objects, and of images for Mac OS X 10.5 and older. */

const ENTRY_SIZE = 8;
const R_SCATTERED = 0x80000000;
/** GENERIC_RELOC_VANILLA, X86_64_RELOC_UNSIGNED and so on: a plain address, on every CPU. */
const RELOC_VANILLA = 0;
const RELOC_PAIR = 1;
const X86_64_RELOC_SUBTRACTOR = 5;
const ARM64_RELOC_SUBTRACTOR = 1;
const ARM64_RELOC_ADDEND = 10;
const MH_SPLIT_SEGS = 0x20;

const S_NON_LAZY_SYMBOL_POINTERS = 0x6;
const S_LAZY_SYMBOL_POINTERS = 0x7;
const S_SYMBOL_STUBS = 0x8;
const S_ATTR_SELF_MODIFYING_CODE = 0x04000000;
const INDIRECT_SYMBOL_LOCAL = 0x80000000;
const INDIRECT_SYMBOL_ABS = 0x40000000;

export interface Entry {
  readonly offset: number;
  readonly type: number;
  readonly size: number;
  readonly pcRelative: boolean;
  readonly symbol: number | undefined;
  readonly scattered: boolean;
  /** `r_value` of a scattered entry, and `r_symbolnum` of another. */
  readonly value: number;
}

export function decodeEntry(run: Fields, at: number, mayScatter: boolean): Entry {
  const [first, second] = [run.u32(at), run.u32(at + 4)];
  if (mayScatter && first & R_SCATTERED) {
    const [type, size] = [(first >>> 24) & 0xf, 1 << ((first >>> 28) & 3)];
    return {
      offset: first & 0xffffff,
      type,
      size,
      pcRelative: ((first >>> 30) & 1) === 1,
      symbol: undefined,
      scattered: true,
      value: second,
    };
  }
  // C bit fields, which start from the other end on a big-endian CPU.
  const field = (from: number, width: number): number =>
    (second >>> (run.layout.littleEndian ? from : 32 - from - width)) & ((1 << width) - 1);
  return {
    offset: first | 0,
    type: field(28, 4),
    size: 1 << field(25, 2),
    pcRelative: field(24, 1) === 1,
    symbol: field(27, 1) ? field(0, 24) : undefined,
    scattered: false,
    value: field(0, 24),
  };
}

function* tableRelocations(
  context: FixupContext,
  names: NameList,
  table: Reader,
  origin: bigint,
): Generator<Relocation> {
  const { space, commands } = context.slice;
  const { cpu } = describeMachine(commands);
  const modern = cpu === 'x86_64' || cpu === 'aarch64';
  const subtractor = cpu === 'x86_64' ? X86_64_RELOC_SUBTRACTOR : ARM64_RELOC_SUBTRACTOR;
  context.spend(table.size / ENTRY_SIZE);
  let isDifference = false;
  for (const run of table.entries(ENTRY_SIZE, 'a relocation table')) {
    for (let at = 0; at < run.length; at += ENTRY_SIZE) {
      const entry = decodeEntry(run, at, !modern);
      const isPlain = entry.type === RELOC_VANILLA && !entry.pcRelative && !isDifference;
      // These only add an operand to the entry before or after them.
      isDifference = modern && entry.type === subtractor;
      if (isDifference || (!modern && entry.type === RELOC_PAIR)) continue;
      if (cpu === 'aarch64' && entry.type === ARM64_RELOC_ADDEND) continue;
      const address = origin + BigInt(entry.offset);
      if (!context.sieve(Number(address))) continue;
      // ARM's movw and movt use the length for flags.
      const size = cpu === 'arm' && entry.type !== RELOC_VANILLA ? 4 : entry.size;
      const binding = entry.symbol === undefined ? undefined : names.binding(entry.symbol);
      const place = { address, size, type: binding ? 'external relocation' : 'local relocation' };
      // For a Thumb function, the addend in place may repeat the low bit of the symbol's address.
      const thumbBit = cpu === 'arm' ? (binding?.address ?? 0n) & 1n : 0n;
      if (!isPlain || size < 4) yield { ...place, kind: 'other', ...(binding && { symbol: binding.name }) };
      else if (binding) yield bound(place, binding, space.stored(address, size) & ~thumbBit);
      else yield { ...place, kind: 'internal', target: space.stored(address, size) };
    }
  }
}

export function* objectRelocations(context: FixupContext): Generator<Relocation> {
  const { sectionHeaders, commands } = context.slice;
  const names = new NameList(context.slice);
  for (const { name, start, loaded, relocationsOffset, relocationCount } of sectionHeaders) {
    if (!loaded || relocationCount === 0) continue;
    const what = `the relocation table of ${name}`;
    const table = commands.reader.slice(relocationsOffset, relocationCount * ENTRY_SIZE, what);
    yield* tableRelocations(context, names, table, start);
  }
}

function* indirectSymbols(
  context: FixupContext,
  names: NameList,
  section: SectionHeader,
): Generator<Relocation> {
  const { commands, space } = context.slice;
  const type = section.flags & SECTION_TYPE;
  // i386's loader overwrites each stub of the jump table with a jump.
  const isJumpTable = type === S_SYMBOL_STUBS && (section.flags & S_ATTR_SELF_MODIFYING_CODE) !== 0;
  if (!isJumpTable && type !== S_NON_LAZY_SYMBOL_POINTERS && type !== S_LAZY_SYMBOL_POINTERS) return;
  const size = isJumpTable ? section.stubSize : commands.reader.layout.wordSize;
  if (size === 0) throw malformed(`${section.name} has stubs of 0 bytes`);
  const count = Math.floor(lengthOf(section) / size);
  if (count === 0) return;
  const what = 'the indirect symbol table';
  const table = commands.data('LC_DYSYMTAB', 56, what, 4);
  if (!table) throw malformed(`${section.name} needs ${what}, and there is none`);
  const indexes = table.fields(
    4 * section.firstIndirect,
    4 * count,
    `the part of ${what} for ${section.name}`,
  );
  context.spend(count);
  for (let index = 0; index < count; index++) {
    const address = section.start + BigInt(index * size);
    const symbol = indexes.u32(4 * index);
    if (symbol & INDIRECT_SYMBOL_ABS || !context.sieve(Number(address))) continue;
    const place = { address, size, type: isJumpTable ? 'jump table entry' : 'symbol pointer' };
    if (isJumpTable) yield { ...place, kind: 'other', symbol: names.binding(symbol).name };
    else if (symbol === INDIRECT_SYMBOL_LOCAL)
      yield { ...place, kind: 'internal', target: space.stored(address, size) };
    else yield bound(place, names.binding(symbol));
  }
}

export function* classicRelocations(context: FixupContext): Generator<Relocation> {
  const { commands, segmentHeaders, sectionHeaders } = context.slice;
  const names = new NameList(context.slice);
  for (const section of sectionHeaders) yield* indirectSymbols(context, names, section);
  const isUser64 = describeMachine(commands).cpu === 'x86_64' && commands.fileType !== MH_KEXT_BUNDLE;
  const fromWritable = isUser64 || commands.flags & MH_SPLIT_SEGS;
  const origin = segmentHeaders.find(({ writable }) => writable || !fromWritable)?.start ?? 0n;
  const external = commands.data('LC_DYSYMTAB', 64, 'the table of external relocations', ENTRY_SIZE);
  const local = commands.data('LC_DYSYMTAB', 72, 'the table of local relocations', ENTRY_SIZE);
  for (const table of [external, local]) if (table) yield* tableRelocations(context, names, table, origin);
}
