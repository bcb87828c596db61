import type { InputSection, InputSymbol, Relocatable } from '../image/relocatable.js';
import { relocationBudget } from '../image/relocations.js';
import { checkCoverage } from '../image/segments.js';
import { lengthOf } from '../image/memory.js';
import { withoutUnderscore } from '../image/symbols.js';
import { malformed } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import { readObjectHeader, type CoffHeader } from './headers.js';
import { readSectionHeaders, readStringTable, type SectionHeader } from './layout.js';

const IMAGE_SCN_LNK_COMDAT = 0x1000;
const IMAGE_SCN_LNK_NRELOC_OVFL = 0x01000000;
const IMAGE_SYM_CLASS_EXTERNAL = 2;
const IMAGE_SYM_CLASS_STATIC = 3;
const IMAGE_SYM_CLASS_WEAK_EXTERNAL = 105;
const IMAGE_SYM_DTYPE_FUNCTION = 2;
const IMAGE_COMDAT_SELECT_NODUPLICATES = 1;
const DEFAULT_ALIGNMENT = 16;
const RELOCATION_SIZE = 10;
const HEADER_PROBE_SIZE = 64;

interface SymbolRecord {
  readonly name: string;
  readonly value: number;
  readonly sectionNumber: number;
  readonly isFunction: boolean;
  readonly storageClass: number;
  /** Only the symbol that defines a section has it. */
  readonly selection: number | undefined;
}

/** By their index, which counts the auxiliary records too. */
function readSymbolRecords(coff: CoffHeader): Map<number, SymbolRecord> {
  const { reader, symbolsAt, symbolCount, symbolSize } = coff;
  const table = reader.fields(symbolsAt, symbolCount * symbolSize, 'the COFF symbol table');
  const strings = readStringTable(coff);
  const records = new Map<number, SymbolRecord>();
  for (let index = 0; index < symbolCount;) {
    const [at, end] = [index * symbolSize, (index + 1) * symbolSize];
    const [storageClass, auxiliaries] = [table.u8(end - 2), table.u8(end - 1)];
    const isFunction = table.u16(end - 4) >> 4 === IMAGE_SYM_DTYPE_FUNCTION;
    const definesSection = storageClass === IMAGE_SYM_CLASS_STATIC && auxiliaries > 0 && !isFunction;
    records.set(index, {
      name: table.u32(at) === 0 ? strings.at(table.u32(at + 4)) : table.string(at, 8),
      value: table.u32(at + 8),
      sectionNumber: symbolSize === 20 ? table.u32(at + 12) : table.u16(at + 12),
      isFunction,
      storageClass,
      selection: definesSection ? table.u8(end + 14) : undefined,
    });
    index += 1 + auxiliaries;
  }
  return records;
}

function inputSection(reader: Reader, header: SectionHeader, selection: number | undefined): InputSection {
  const { name, flags, executable, writable, rawOffset, rawSize, relocationCount } = header;
  const size = lengthOf(header);
  const alignment = (flags >>> 20) & 0xf;
  const isComdat = (flags & IMAGE_SCN_LNK_COMDAT) !== 0;
  // Compilers give each string and literal a section, which a linker may fold into the end of another.
  const isConstant = isComdat && !executable && !writable && relocationCount === 0 && size > 0;
  const replaceable = isComdat && selection !== IMAGE_COMDAT_SELECT_NODUPLICATES;
  return {
    name,
    size,
    alignment: alignment === 0 ? DEFAULT_ALIGNMENT : 2 ** (alignment - 1),
    content: rawSize === 0 && size > 0 ? undefined : reader.bytes(rawOffset, size, `section ${name}`),
    executable,
    writable,
    division: isConstant && replaceable ? { into: 'entries', entrySize: size } : undefined,
    replaceable,
    fixups: [],
    symbols: [],
  };
}

function inputSymbol(
  { machine }: CoffHeader,
  record: SymbolRecord,
  section: InputSection | undefined,
): InputSymbol {
  const { name, value, isFunction, storageClass, selection } = record;
  const isWeak = storageClass === IMAGE_SYM_CLASS_WEAK_EXTERNAL;
  const symbol: InputSymbol = {
    name: machine.cpu === 'x86' ? withoutUnderscore(name) : name,
    section,
    offset: section ? value : 0,
    kind: selection !== undefined ? 'section' : isFunction ? 'function' : 'other',
    binding: isWeak ? 'weak' : storageClass === IMAGE_SYM_CLASS_EXTERNAL ? 'global' : 'local',
    thumb: machine.thumb === true && section?.executable === true,
  };
  if (symbol.kind !== 'section') section?.symbols.push(symbol);
  return symbol;
}

function relocationTable(
  reader: Reader,
  { name, flags, relocationsAt, relocationCount }: SectionHeader,
): Reader {
  const what = `the relocation table of ${name}`;
  // Then the first entry is no relocation: it holds the count, itself included.
  const skipped = flags & IMAGE_SCN_LNK_NRELOC_OVFL ? 1 : 0;
  const count = skipped ? reader.fields(relocationsAt, 4, what).u32(0) - 1 : relocationCount;
  return reader.slice(relocationsAt + skipped * RELOCATION_SIZE, count * RELOCATION_SIZE, what);
}

/** Reads a file that is known to be a COFF object. */
export function readCoffRelocatable(file: Reader): Relocatable {
  const magic = Buffer.concat(
    [file.bytes(0, Math.min(file.size, HEADER_PROBE_SIZE), 'the COFF header')],
    HEADER_PROBE_SIZE,
  );
  const coff = readObjectHeader(file, magic);
  if (!coff) throw malformed('has no COFF header');
  const { reader, machine } = coff;
  const records = readSymbolRecords(coff);
  const selections = new Map<number, number>();
  for (const { sectionNumber, selection } of records.values())
    if (selection) selections.set(sectionNumber, selection);

  let total = 0;
  const headers = readSectionHeaders(coff);
  const sections = headers.map((header, index) => {
    // An empty section may still hold the symbol that marks a range's edge.
    if (!header.loaded && lengthOf(header) > 0) return undefined;
    checkCoverage('sections', (total += header.rawSize), reader);
    return inputSection(reader, header, selections.get(index + 1));
  });
  const symbols = new Map(
    [...records].map(([index, record]) => [
      index,
      inputSymbol(coff, record, sections[record.sectionNumber - 1]),
    ]),
  );

  const spend = relocationBudget(reader);
  headers.forEach((header, index) => {
    const section = sections[index];
    if (!section || header.relocationCount === 0) return;
    const table = relocationTable(reader, header);
    spend(table.size / RELOCATION_SIZE);
    for (const run of table.entries(RELOCATION_SIZE, 'a relocation table')) {
      for (let at = 0; at < run.length; at += RELOCATION_SIZE) {
        const [symbol, type] = [symbols.get(run.u32(at + 4)), run.u16(at + 8)];
        if (type === 0) continue;
        if (!symbol)
          throw malformed(`a relocation of ${header.name} uses symbol ${run.u32(at + 4)}, which is none`);
        section.fixups.push({ offset: run.u32(at), type, symbol, addend: undefined });
      }
    }
  });
  const { arch, cpu } = machine;
  return {
    format: 'pe',
    arch,
    cpu,
    layout: reader.layout,
    sections: sections.filter((section) => section !== undefined),
  };
}
