import { ByteStream } from '../image/byte-stream.js';
import { lengthOf } from '../image/memory.js';
import type { Division, Hint, InputSection, InputSymbol, Relocatable } from '../image/relocatable.js';
import { checkCoverage } from '../image/segments.js';
import { withoutUnderscore } from '../image/symbols.js';
import { malformed } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { Commands } from './commands.js';
import { readSlice, SECTION_TYPE, type SectionHeader, type Slice } from './layout.js';
import { describeMachine } from './machines.js';
import { ObjectFixups, sectionHolding, type ObjectSection } from './object-fixups.js';
import { NameList } from './symbols.js';

const MH_SUBSECTIONS_VIA_SYMBOLS = 0x2000;
const S_CSTRING_LITERALS = 0x2;
const S_NON_LAZY_SYMBOL_POINTERS = 0x6;
/** S_4BYTE_LITERALS, S_8BYTE_LITERALS and S_16BYTE_LITERALS. */
const LITERAL_SIZES: Readonly<Record<number, number>> = { 0x3: 4, 0x4: 8, 0xe: 16 };
const N_STAB = 0xe0;
const N_TYPE = 0x0e;
const N_SECT = 0x0e;
const N_EXT = 0x01;
const N_ARM_THUMB_DEF = 0x8;
const N_WEAK_REF = 0x40;
const N_WEAK_DEF = 0x80;
const N_ALT_ENTRY = 0x200;
const MAX_HINT_LENGTH = 3;

function divisionOf({ commands }: Slice, { flags }: SectionHeader, starts: number[]): Division | undefined {
  const type = flags & SECTION_TYPE;
  if (type === S_CSTRING_LITERALS) return { into: 'strings', entrySize: 1 };
  const entrySize =
    type === S_NON_LAZY_SYMBOL_POINTERS ? commands.reader.layout.wordSize : LITERAL_SIZES[type];
  if (entrySize !== undefined) return { into: 'entries', entrySize };
  return commands.flags & MH_SUBSECTIONS_VIA_SYMBOLS ? { into: 'symbols', starts } : undefined;
}

function readSections(slice: Slice): (ObjectSection | undefined)[] {
  const { reader } = slice.commands;
  let total = 0;
  return slice.sectionHeaders.map((header) => {
    const { name, loaded, start, offset, executable, writable, alignment } = header;
    const size = lengthOf(header);
    if (!loaded) return undefined;
    const isStored = slice.space.segments.some((segment) => segment.start === start && segment.fileSize > 0);
    if (isStored) checkCoverage('sections', (total += size), reader);
    const [starts, hints]: [number[], Hint[]] = [[], []];
    const section: InputSection = {
      name,
      size,
      alignment,
      content: isStored ? reader.bytes(offset, size, `section ${name}`) : undefined,
      executable,
      writable,
      division: divisionOf(slice, header, starts),
      replaceable: false,
      hints,
      fixups: [],
      symbols: [],
    };
    return { header, section, starts, hints };
  });
}

function readSymbols(slice: Slice, sections: readonly (ObjectSection | undefined)[]): InputSymbol[] {
  const { entries, entrySize, strings } = new NameList(slice);
  const table = entries.fields(0, entries.size, 'the symbol table');
  const isArm = describeMachine(slice.commands).cpu === 'arm';
  return Array.from({ length: table.length / entrySize }, (_, index) => {
    const at = index * entrySize;
    const [type, description] = [table.u8(at + 4), table.u16(at + 6)];
    const home = (type & (N_STAB | N_TYPE)) === N_SECT ? sections[table.u8(at + 5) - 1] : undefined;
    const isWeak = (description & (home ? N_WEAK_DEF : N_WEAK_REF)) !== 0;
    const symbol: InputSymbol = {
      name: withoutUnderscore(strings.at(table.u32(at))),
      section: home?.section,
      offset: home ? Number(table.word(at + 8) - home.header.start) : 0,
      kind: home?.section.executable ? 'function' : 'other',
      binding: !(type & N_EXT) ? 'local' : isWeak ? 'weak' : 'global',
      thumb: isArm && home !== undefined && (description & N_ARM_THUMB_DEF) !== 0,
    };
    if (symbol.offset < 0) throw malformed(`symbol ${index} lies before its section`);
    home?.section.symbols.push(symbol);
    if (!(description & N_ALT_ENTRY)) home?.starts.push(symbol.offset);
    return symbol;
  });
}

/** Each is a kind, a count and that many addresses. Zeros pad the end. */
function readHints({ commands }: Slice, sections: readonly (ObjectSection | undefined)[]): void {
  const what = 'the linker optimization hints';
  const data = commands.data('LC_LINKER_OPTIMIZATION_HINT', 8, what);
  if (!data) return;
  const stream = new ByteStream(data.bytes(0, data.size, what), what);
  while (stream.position < data.size) {
    const kind = Number(stream.uleb());
    if (kind === 0) return;
    const count = Number(stream.uleb());
    if (count < 2 || count > MAX_HINT_LENGTH) throw malformed(`one of ${what} has ${count} instructions`);
    const addresses = Array.from({ length: count }, () => BigInt(stream.uleb()));
    const home = sectionHolding(sections, addresses[0] ?? 0n);
    home?.hints.push({ kind, offsets: addresses.map((address) => Number(address - home.header.start)) });
  }
}

/** Reads a slice that is known to be a Mach-O object. */
export function readMachORelocatable(reader: Reader): Relocatable {
  const slice = readSlice(new Commands(reader));
  const sections = readSections(slice);
  const fixups = new ObjectFixups(slice, sections, readSymbols(slice, sections));
  const loaded = sections.filter((each) => each !== undefined);
  for (const each of loaded) {
    fixups.readRelocations(each);
    if ((each.header.flags & SECTION_TYPE) === S_NON_LAZY_SYMBOL_POINTERS) fixups.readPointers(each);
  }
  readHints(slice, sections);
  const target = describeMachine(slice.commands);
  return {
    format: 'macho',
    ...target,
    layout: reader.layout,
    sections: loaded.map(({ section }) => section),
  };
}
