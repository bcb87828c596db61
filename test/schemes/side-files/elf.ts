/** Writes small ELF libraries that show the signs by which the schemes know the real ones. They hold no code. */

export interface ElfSpec {
  readonly soname?: string;
  readonly needed?: readonly string[];
  readonly exports?: readonly string[];
  readonly imports?: readonly string[];
  /** Constants, each followed by a NUL. */
  readonly texts?: readonly (string | Buffer)[];
  readonly data?: Buffer;
  readonly rodata1?: boolean;
  /** Sections that are not loaded, as notes. */
  readonly unloaded?: Readonly<Record<string, Buffer>>;
  readonly wordSize?: 4 | 8;
  readonly bigEndian?: boolean;
}

export interface Elf {
  readonly bytes: Buffer;
  /** Of each section. */
  readonly offsets: Readonly<Record<string, number>>;
  readonly endOfSegments: number;
}

const [PROGBITS, STRTAB, HASH, DYNAMIC, NOTE, DYNSYM] = [1, 3, 5, 6, 7, 11];
const [WRITE, ALLOC] = [1, 2];
const [DT_NEEDED, DT_HASH, DT_STRTAB, DT_SYMTAB, DT_STRSZ, DT_SYMENT, DT_SONAME] = [1, 4, 5, 6, 10, 11, 14];

const strings = (texts: readonly (string | Buffer)[]) =>
  Buffer.concat(['', ...texts].flatMap((text) => [Buffer.from(text), Buffer.of(0)]));

export function writeElf(spec: ElfSpec): Elf {
  const { soname, needed = [], exports = [], imports = [], wordSize: w = 8, bigEndian = false } = spec;
  const pack = (...fields: [size: number, value: number][]) =>
    Buffer.concat(
      fields.map(([size, value]) => {
        const bytes = Buffer.alloc(8);
        bytes.writeBigUInt64LE(BigInt(value));
        return bigEndian ? bytes.subarray(0, size).reverse() : bytes.subarray(0, size);
      }),
    );
  const sections: { name: string; type: number; flags: number; offset: number; content: Buffer }[] = [];
  let end = 0x100;
  const add = (name: string, type: number, flags: number, content: Buffer) => {
    const offset = Math.ceil(end / 32) * 32;
    sections.push({ name, type, flags, offset, content });
    end = offset + content.length;
    return offset;
  };

  const dynstr = strings([soname ?? '', ...needed, ...exports, ...imports]);
  const nameOf = (name: string, table = dynstr) => table.indexOf(`\0${name}\0`) + 1;
  const rodata = add('.rodata', PROGBITS, ALLOC, strings(['changeable', ...(spec.texts ?? [])]));
  const symbol = (name: number, section: number, info: number) =>
    w === 8
      ? pack([4, name], [1, info], [1, 0], [2, section], [8, section && rodata], [8, 0])
      : pack([4, name], [4, section && rodata], [4, 0], [1, info], [1, 0], [2, section]);
  const symbols = [
    symbol(0, 0, 0),
    ...imports.map((name) => symbol(nameOf(name), 0, 0x12)),
    ...exports.map((name) => symbol(nameOf(name), 1, 0x12)),
  ];
  const chains = symbols.map((_, index): [number, number] => [4, Math.max(0, index - 1)]);
  const tags = [
    [DT_STRTAB, add('.dynstr', STRTAB, ALLOC, dynstr)],
    [DT_SYMTAB, add('.dynsym', DYNSYM, ALLOC, Buffer.concat(symbols))],
    [
      DT_HASH,
      add('.hash', HASH, ALLOC, pack([4, 1], [4, symbols.length], [4, symbols.length - 1], ...chains)),
    ],
    [DT_STRSZ, dynstr.length],
    [DT_SYMENT, symbols[0]!.length],
    ...needed.map((name) => [DT_NEEDED, nameOf(name)]),
    ...(soname ? [[DT_SONAME, nameOf(soname)]] : []),
    [0, 0],
  ];
  if (spec.rodata1) add('.rodata1', PROGBITS, ALLOC, Buffer.alloc(32));
  const endOfConstants = end;
  const dynamicContent = Buffer.concat(tags.map(([tag, value]) => pack([w, tag!], [w, value!])));
  const dynamic = add('.dynamic', DYNAMIC, ALLOC | WRITE, dynamicContent);
  add('.data', PROGBITS, ALLOC | WRITE, Buffer.concat([Buffer.alloc(32), spec.data ?? Buffer.alloc(0)]));
  const endOfSegments = end;
  for (const [name, content] of Object.entries(spec.unloaded ?? {})) add(name, NOTE, 0, content);
  const names = strings([...sections.map(({ name }) => name), '.shstrtab']);
  add('.shstrtab', STRTAB, 0, names);

  const segment = (type: number, flags: number, start: number, size: number) =>
    w === 8
      ? pack([4, type], [4, flags], [8, start], [8, start], [8, start], [8, size], [8, size], [8, 1])
      : pack([4, type], [4, start], [4, start], [4, start], [4, size], [4, size], [4, flags], [4, 1]);
  const sectionTable = Math.ceil(end / 8) * 8;
  const start = Buffer.alloc(sectionTable);
  Buffer.concat([
    Buffer.of(0x7f, 0x45, 0x4c, 0x46, w / 4, bigEndian ? 2 : 1, 1, ...Buffer.alloc(9)),
    pack([2, 3], [2, bigEndian ? (w === 8 ? 21 : 20) : w === 8 ? 62 : 3], [4, 1], [w, 0], [w, 40 + 3 * w]),
    pack([w, sectionTable], [4, 0], [2, 40 + 3 * w], [2, 8 + 6 * w], [2, 3], [2, 16 + 6 * w]),
    pack([2, sections.length + 1], [2, sections.length]),
    segment(1, 4, 0, endOfConstants),
    segment(1, 6, dynamic, endOfSegments - dynamic),
    segment(2, 6, dynamic, dynamicContent.length),
  ]).copy(start);
  const headers = sections.map(({ name, type, flags, offset, content }) => {
    content.copy(start, offset);
    const [link, entrySize] = type === DYNSYM ? [2, symbols[0]!.length] : [0, 0];
    return Buffer.concat([
      pack([4, nameOf(name, names)], [4, type], [w, flags], [w, flags && offset], [w, offset]),
      pack([w, content.length], [4, link], [4, 0], [w, 1], [w, entrySize]),
    ]);
  });
  const offsets = Object.fromEntries(sections.map(({ name, offset }) => [name, offset]));
  return { bytes: Buffer.concat([start, Buffer.alloc(16 + 6 * w), ...headers]), offsets, endOfSegments };
}
