/** Changes to what no loader reads. It finds the tables by itself, so that it shares no fault with our parsers. */

/** A number below `limit`. */
export type Draw = (limit: number) => number;

interface Field {
  readonly at: number;
  readonly width: number;
}

/** Entries that have the same fields. */
interface Table {
  readonly name: string;
  readonly entries: readonly { at: number; name: string }[];
  readonly fields: Readonly<Record<string, readonly [at: number, width: number]>>;
}

export interface UnloadedBytes {
  readonly littleEndian: boolean;
  readonly tables: readonly Table[];
}

const PT_DYNAMIC = 2;

/** The names that a scheme might go by. Most changes are made to these. */
const TELLING =
  /fips|boringssl|symcrypt|wolfcrypt|fingerprint|hmac|verifyCore|\.(text|r?o?data|init_array|symtab|dynsym)$/i;

function numberAt(bytes: Buffer, { at, width }: Field, littleEndian: boolean): number {
  const field = Buffer.from(bytes.subarray(at, at + width));
  return Number(`0x0${(littleEndian ? field.reverse() : field).toString('hex')}`);
}

function textAt(bytes: Buffer, at: number, limit = 256): string {
  return bytes.toString('latin1', at, at + limit).replace(/\0.*/s, '');
}

function places(bytes: Buffer, first: number, count: number, size: number): number[] {
  return first + count * size > bytes.length
    ? []
    : Array.from({ length: count }, (_, index) => first + index * size);
}

/** The first letters of names, in their string table. */
function letters(name: string, starts: readonly { at: number; name: string }[]): Table {
  return {
    name,
    entries: starts.filter((start) => start.name.length > 2),
    fields: { 'second letter': [1, 1] },
  };
}

function elfTables(bytes: Buffer): UnloadedBytes {
  const [word, littleEndian] = [4 * bytes[4]!, bytes[5] === 1];
  const read = (at: number, width: number) => numberAt(bytes, { at, width }, littleEndian);
  const tail = 24 + 3 * word;
  const headers = places(bytes, read(24 + 2 * word, word), read(tail + 12, 2), 16 + 6 * word);
  const programs = places(bytes, read(24 + word, word), read(tail + 8, 2), 8 + 6 * word);
  const contentOf = (index: number) => read((headers[index] ?? 0) + 8 + 2 * word, word);
  const nameIn = (index: number, entry: number) => {
    const at = contentOf(index) + read(entry, 4);
    return { at, name: textAt(bytes, at) };
  };
  const symtab = headers.find((at) => read(at + 4, 4) === 2 && !(read(at + 8, word) & 0x802));
  const symbolSize = 8 + 2 * word;
  const symbols = symtab
    ? places(
        bytes,
        read(symtab + 8 + 2 * word, word),
        Math.floor(read(symtab + 8 + 3 * word, word) / symbolSize),
        symbolSize,
      )
    : [];
  const sectionNames = headers.map((at) => nameIn(read(tail + 14, 2), at));
  const symbolNames = symbols.map((at) => nameIn(read(symtab! + 8 + 4 * word, 4), at));
  const infoAt = word === 8 ? 4 : 12;
  const tables: Table[] = [
    {
      name: 'the header',
      entries: [{ at: 0, name: 'ELF' }],
      fields: {
        e_shoff: [24 + 2 * word, word],
        e_shentsize: [tail + 10, 2],
        e_shnum: [tail + 12, 2],
        e_shstrndx: [tail + 14, 2],
      },
    },
    {
      name: 'section',
      entries: headers.map((at, index) => ({ at, name: sectionNames[index]!.name })),
      fields: {
        ...{ sh_name: [0, 4], sh_type: [4, 4], sh_flags: [8, word], sh_addr: [8 + word, word] },
        ...{ sh_offset: [8 + 2 * word, word], sh_size: [8 + 3 * word, word], sh_link: [8 + 4 * word, 4] },
      },
    },
    {
      name: 'symbol',
      entries: symbols.map((at, index) => ({ at, name: symbolNames[index]!.name })),
      fields: {
        st_name: [0, 4],
        st_value: [word, word],
        st_size: [2 * word, word],
        st_info: [infoAt, 1],
        st_shndx: [infoAt + 2, 2],
      },
    },
    {
      name: 'segment',
      entries: programs.filter((at) => read(at, 4) === PT_DYNAMIC).map((at) => ({ at, name: 'PT_DYNAMIC' })),
      // glibc refuses a library whose p_filesz is 0, so that change only makes the test stricter.
      fields: { p_offset: [word, word], p_filesz: [4 * word, word], p_memsz: [5 * word, word] },
    },
    letters('name', [...sectionNames, ...symbolNames]),
  ];
  return { littleEndian, tables };
}

function peTables(bytes: Buffer): UnloadedBytes {
  const coff = bytes.readUInt32LE(0x3c) + 4;
  const [first, count] = [bytes.readUInt32LE(coff + 8), bytes.readUInt32LE(coff + 12)];
  const sections = places(bytes, coff + 20 + bytes.readUInt16LE(coff + 16), bytes.readUInt16LE(coff + 2), 40);
  const symbols = first ? places(bytes, first, count, 18) : [];
  const names = symbols.map((entry) => {
    const isLong = bytes.readUInt32LE(entry) === 0;
    const at = isLong ? first + 18 * count + bytes.readUInt32LE(entry + 4) : entry;
    return { at, name: textAt(bytes, at, isLong ? 256 : 8) };
  });
  const tables: Table[] = [
    {
      name: 'the header',
      entries: [{ at: coff, name: 'COFF' }],
      fields: { PointerToSymbolTable: [8, 4], NumberOfSymbols: [12, 4] },
    },
    {
      name: 'section',
      entries: sections.map((at) => ({ at, name: textAt(bytes, at, 8) })),
      fields: { Name: [0, 8] },
    },
    {
      name: 'symbol',
      entries: symbols.map((at, index) => ({ at, name: names[index]!.name })),
      fields: { Name: [0, 8], Value: [8, 4], SectionNumber: [12, 2], StorageClass: [16, 1] },
    },
    {
      name: 'directory',
      entries: [
        { at: coff + 20 + (bytes.readUInt16LE(coff + 20) === 0x10b ? 104 : 120), name: 'of imports' },
      ],
      fields: { Size: [4, 4] },
    },
    letters('name', names),
  ];
  return { littleEndian: true, tables };
}

/** Only the symbols: dyld reads section headers, and where there is no export trie it reads the symbols too. */
function machOTables(bytes: Buffer, base: number): Table[] {
  const word = bytes[base] === 0xcf ? 8 : 4;
  const commands = new Map<number, number>();
  for (let left = bytes.readUInt32LE(base + 16), at = base + 24 + word; left > 0; left--) {
    commands.set(bytes.readUInt16LE(at), at);
    at += bytes.readUInt32LE(at + 4);
  }
  const symtab = commands.get(0x2);
  if (!symtab || !(commands.has(0x22) || commands.has(0x34))) return [];
  const symbols = places(
    bytes,
    base + bytes.readUInt32LE(symtab + 8),
    bytes.readUInt32LE(symtab + 12),
    8 + word,
  );
  const names = symbols.map((entry) => {
    const at = base + bytes.readUInt32LE(symtab + 16) + bytes.readUInt32LE(entry);
    return { at, name: textAt(bytes, at) };
  });
  return [
    {
      name: 'the command',
      entries: [{ at: symtab, name: 'LC_SYMTAB' }],
      fields: { symoff: [8, 4], nsyms: [12, 4], stroff: [16, 4], strsize: [20, 4] },
    },
    {
      name: 'symbol',
      entries: symbols.map((at, index) => ({ at, name: names[index]!.name })),
      fields: { n_strx: [0, 4], n_type: [4, 1], n_sect: [5, 1], n_value: [8, word] },
    },
    letters('name', names),
  ];
}

/** The tables of a linked file. `slices` are the offsets of its images. */
export function unloadedBytes(bytes: Buffer, slices: readonly number[]): UnloadedBytes {
  let found: UnloadedBytes;
  if (bytes.toString('latin1', 1, 4) === 'ELF') found = elfTables(bytes);
  else if (bytes.toString('latin1', 0, 2) === 'MZ') found = peTables(bytes);
  else {
    const littleEndian = slices.filter((base) => bytes.readUInt16LE(base + 2) === 0xfeed);
    found = { littleEndian: true, tables: littleEndian.flatMap((base) => machOTables(bytes, base)) };
  }
  return { ...found, tables: found.tables.filter(({ entries }) => entries.length > 0) };
}

/** Changes one field in place: to 0, a little, a lot, or to what another entry has. Returns what it did. */
export function changeField(
  bytes: Buffer,
  { littleEndian, tables }: UnloadedBytes,
  draw: Draw,
): Field & { what: string } {
  const pick = <T>(items: readonly T[]): T => items[draw(items.length)]!;
  const table = pick(tables);
  const telling = table.entries.filter(({ name }) => TELLING.test(name));
  const pickEntry = () => pick(telling.length > 0 && draw(4) > 0 ? telling : table.entries);
  const [fieldName, [offset, width]] = pick(Object.entries(table.fields));
  const entry = pickEntry();
  const at = entry.at + offset;
  const old = numberAt(bytes, { at, width }, littleEndian);
  const others = numberAt(bytes, { at: pickEntry().at + offset, width }, littleEndian);
  const wanted = pick([0, 8, old + 1, old + 16, old - 16, old + 4096, 2 ** 31 - 1, others, others]);
  const value = BigInt.asUintN(8 * width, BigInt(wanted));
  const field = Buffer.from(value.toString(16).padStart(2 * width, '0'), 'hex');
  (littleEndian ? field.reverse() : field).copy(bytes, at);
  return {
    at,
    width,
    what: `${fieldName} of ${table.name} ${entry.name} (at ${at}) = 0x${value.toString(16)}`,
  };
}
