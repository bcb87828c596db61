import { createHash } from 'node:crypto';

/** Writes TI-COFF files from the format's description, since Debian has no tool that does. */

export interface TiSection {
  name: string;
  address: number;
  flags: number;
  /** A number is the size of a section that the file does not hold. */
  content: Buffer | number;
  relocations?: number;
}

export type TiSymbol = [name: string, section: number, address: number, auxiliaries?: number];

export interface TiFile {
  flags: number;
  target: number;
  sections: TiSection[];
  symbols: TiSymbol[];
}

export const [TEXT, CONST, BSS] = [0x80000000, 0x80010000, 0x80020000];
export const [SIGNATURE_AT, ASCII_AT] = [0x40, 0x100];

export function writeTiCoff({ flags, target, sections, symbols }: TiFile): Buffer {
  let strings = '\0\0\0\0';
  const entry = (size: number, name: string) => {
    const bytes = Buffer.alloc(size);
    if (name.length <= 8) bytes.write(name);
    else {
      bytes.writeUInt32LE(strings.length, 4);
      strings += `${name}\0`;
    }
    return bytes;
  };
  let offset = 22 + 28 + 48 * sections.length;
  const sectionHeaders = sections.map(({ name, address, flags, content, relocations = 0 }) => {
    const bytes = entry(48, name);
    // The load address, which must not matter.
    bytes.writeUInt32LE(0x1000 + offset, 8);
    bytes.writeUInt32LE(address, 12);
    bytes.writeUInt32LE(typeof content === 'number' ? content : content.length, 16);
    bytes.writeUInt32LE(relocations, 32);
    bytes.writeUInt32LE(flags, 40);
    if (typeof content !== 'number') {
      bytes.writeUInt32LE(offset, 20);
      offset += content.length;
    }
    return bytes;
  });
  const entries = symbols.flatMap(([name, section, address, auxiliaries = 0]) => {
    const bytes = entry(18, name);
    bytes.writeUInt32LE(address, 8);
    bytes.writeUInt16LE(section, 12);
    bytes.set([name.endsWith('X') ? 3 : 2, auxiliaries], 16);
    // Read as a symbol, such an auxiliary entry would move the one before it.
    const auxiliary = Buffer.from(bytes).fill(0, 17);
    auxiliary.writeUInt32LE(address + 4, 8);
    return [bytes, ...Array<Buffer>(auxiliaries).fill(auxiliary)];
  });
  const header = Buffer.alloc(22 + 28);
  header.writeUInt16LE(0xc2, 0);
  header.writeUInt16LE(sections.length, 2);
  header.writeUInt32LE(offset, 8);
  header.writeUInt32LE(entries.length, 12);
  [28, flags, target, 0x108].forEach((value, index) => header.writeUInt16LE(value, 16 + 2 * index));
  const table = Buffer.from(strings);
  table.writeUInt32LE(table.length);
  const contents = sections.flatMap(({ content }) => (typeof content === 'number' ? [] : [content]));
  return Buffer.concat([header, ...sectionHeaders, ...contents, ...entries, table]);
}

const filler = (seed: string, length: number) =>
  createHash('shake128', { outputLength: length }).update(seed).digest();

/** A program laid out as the canister's link script does it, with the signature among the constants. */
export function tiProgram(change: (file: TiFile) => unknown = () => undefined): Buffer {
  const constants = filler('constants', 0x140);
  Buffer.from('FIPS_rodata_star').swap32().copy(constants, 0x10);
  Buffer.from('FIPS_rodata_end[').swap32().copy(constants, 0xc0);
  constants.fill(0, SIGNATURE_AT, SIGNATURE_AT + 20)[SIGNATURE_AT + 1] = 0xff;
  constants.write('etaonrishdlcupfm\0', 0x60);
  const file: TiFile = {
    flags: 0x1143,
    target: 0x99,
    sections: [
      { name: '.text', address: TEXT, flags: 0x520, content: filler('code', 0x200) },
      { name: '.const', address: CONST, flags: 0x340, content: constants },
      { name: '.bss', address: BSS, flags: 0x380, content: 0x100 },
      { name: '.debug_info', address: 0, flags: 0x10, content: filler('info', 0x20) },
      { name: '.debug_line', address: 0, flags: 0x10, content: filler('line', 0x20) },
    ],
    symbols: [
      ['.text', 1, TEXT, 1],
      ['_FIPS_text_startX', 1, TEXT + 0x20, 1],
      ['_FIPS_text_endX', 1, TEXT + 0x180, 2],
      ['_FIPS_text_start', 1, TEXT + 0x40],
      ['_FIPS_text_end', 1, TEXT + 0x1a0],
      ['_FIPS_rodata_start', 2, CONST + 0x10],
      ['_FIPS_rodata_end', 2, CONST + 0xc0],
      ['_FIPS_signature', 2, CONST + SIGNATURE_AT],
      ['_main', 1, TEXT + 0x1c0],
    ],
  };
  change(file);
  return writeTiCoff(file);
}

export function addPremain({ sections, symbols }: TiFile): void {
  (sections[1]!.content as Buffer).write('?have to make sure this string is unique\0', ASCII_AT);
  symbols.push(['_FINGERPRINT_ascii_value', 2, CONST + ASCII_AT]);
}

export const without = (pattern: RegExp) => (file: TiFile) =>
  (file.symbols = file.symbols.filter(([name]) => !pattern.test(name)));

const moved = (name: string, section: number, address: number) => (file: TiFile) =>
  (file.symbols = file.symbols.map((symbol) => (symbol[0] === name ? [name, section, address] : symbol)));

/** Programs that the original `incore6x` seals. */
export const SEALABLE: Record<string, (file: TiFile) => unknown> = {
  'a raw slot': () => undefined,
  'a hex slot': addPremain,
  'a signature after the constants': (file) => {
    const constants = file.sections[1]!.content as Buffer;
    constants.copy(constants, 0xe0, SIGNATURE_AT, SIGNATURE_AT + 20);
    moved('_FIPS_signature', 2, CONST + 0xe0)(file);
  },
  'constants inside the text': (file) => {
    file.sections[1]!.address = TEXT + 0x200;
    file.symbols = file.symbols.map(([name, section, address]) => [
      name,
      section,
      section === 2 ? address - CONST + TEXT + 0x200 : address,
    ]);
    moved('_FIPS_text_endX', 2, TEXT + 0x2e0)(file);
  },
  'a static with the name of a global': ({ symbols }) =>
    symbols.unshift(['_FIPS_rodata_end', 2, CONST + 0x80]),
  'a big-endian target': (file) => (file.flags = 0x1243),
  'overlays beside the module': ({ sections }) =>
    sections.push(
      ...['one', 'two'].map((name) => ({ name, address: 0x400, flags: 0x20, content: filler(name, 0x20) })),
    ),
};
