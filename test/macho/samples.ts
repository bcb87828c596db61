import { createHash } from 'node:crypto';
import { assemble, pack, type Field } from '../image/support.js';

/** Small Mach-O files of the kinds that no linker on Linux makes, written from Apple's headers. */

export const CPU = { i386: 7, x86_64: 0x1000007, arm: 12, arm64: 0x100000c, ppc: 18, ppc64: 0x1000012 };
export const BASE = 0x10000;
/** File offsets, which are also distances from the base. */
export const AT = {
  text: 0x800,
  data: 0x1000,
  pointers: 0x1800,
  symbols: 0x2000,
  strings: 0x2100,
  table: 0x2200,
};
const SIGNATURE_AT = 0x2800;
const FILE_SIZE = 0x3000;
const STRINGS = '\0_local\0_function\0_variable\0_imported\0';

export interface Sample {
  cpu?: number;
  subtype?: number;
  fileType?: number;
  /** Further load commands: a number, then 32-bit fields. */
  commands?: number[][];
  content?: Record<number, Uint8Array | string>;
}

/** A library with two sections of data and one of code, and the four symbols of `STRINGS`. */
export function machO({
  cpu = CPU.x86_64,
  subtype = 0,
  fileType = 6,
  commands = [],
  content,
}: Sample = {}): Buffer {
  const word = cpu & 0x1000000 ? 8 : 4;
  const fields = (...list: Field[]) => pack(list, cpu !== CPU.ppc && cpu !== CPU.ppc64);
  const words = (...values: number[]) => fields(...values.map((value): Field => [word, value]));
  const ints = (...values: number[]) => fields(...values.map((value): Field => [4, value]));
  const name = (text: string) => Buffer.from(text.padEnd(16, '\0'));
  const command = (number: number, ...parts: Buffer[]) =>
    Buffer.concat([ints(number, 8 + Buffer.concat(parts).length), ...parts]);
  const padding = Buffer.alloc(word - 4);
  const segment = (
    segmentName: string,
    offset: number,
    access: number,
    sections: [string, number, number, number][],
  ) =>
    command(
      word === 8 ? 0x19 : 0x1,
      ...[
        name(segmentName),
        words(BASE + offset, 0x1000, offset, 0x1000),
        ints(access, access, sections.length, 0),
      ],
      ...sections.flatMap(([sectionName, at, size, flags]) => [
        ...[
          name(sectionName),
          name(segmentName),
          words(BASE + at, size),
          ints(at, 0, 0, 0, flags, 0, 0),
          padding,
        ],
      ]),
    );
  const symbol = (text: string, type: number, section: number, address: number, description = 0) =>
    fields([4, STRINGS.indexOf(text)], [1, type], [1, section], [2, description], [word, address]);
  const table = [
    segment('__TEXT', 0, 5, [['__text', AT.text, 0x100, 0x80000400]]),
    segment('__DATA', AT.data, 3, [
      ['__data', AT.data, 0x800, 0],
      ['__nl_symbol_ptr', AT.pointers, commands.some(([number]) => number === 0xb) ? 3 * word : 0, 6],
    ]),
    segment('__LINKEDIT', AT.symbols, 1, []),
    command(0x2, ints(AT.symbols, 4, AT.strings, STRINGS.length)),
    ...commands.map(([number, ...values]) => command(number!, ints(...values))),
  ];
  const header = ints(
    word === 8 ? 0xfeedfacf : 0xfeedface,
    cpu,
    subtype,
    fileType,
    table.length,
    Buffer.concat(table).length,
    0,
  );
  return assemble(FILE_SIZE, {
    0: Buffer.concat([header, padding, ...table]),
    [AT.symbols]: Buffer.concat([
      symbol('_local', 0xe, 1, BASE + AT.text),
      symbol('_function', 0xf, 1, BASE + AT.text + 0x10, 8),
      symbol('_variable', 0xf, 2, BASE + AT.data + 0x100),
      symbol('_imported', 0x1, 0, 0),
    ]),
    [AT.strings]: STRINGS,
    ...content,
  });
}

/** Where the first load command with this number is, in a little-endian file. */
export function commandAt(bytes: Buffer, number: number): number {
  let at = bytes[0] === 0xcf ? 32 : 28;
  while (bytes.readUInt32LE(at) !== number) at += bytes.readUInt32LE(at + 4);
  return at;
}

const OPCODE_TABLES = ['rebase', 'bind', 'weak', 'lazy', 'exports'] as const;

/** A file with LC_DYLD_INFO. Strings in a table stand for their bytes. */
export function withOpcodes(
  tables: Partial<Record<(typeof OPCODE_TABLES)[number], (number | string)[]>>,
  sample: Sample = {},
): Buffer {
  const content = { ...sample.content };
  const places = OPCODE_TABLES.flatMap((name, index) => {
    const bytes = Buffer.concat(
      (tables[name] ?? []).map((item) => Buffer.from(typeof item === 'string' ? item : [item])),
    );
    content[AT.table + 0x100 * index] = bytes;
    return [AT.table + 0x100 * index, bytes.length];
  });
  return machO({ ...sample, commands: [[0x80000022, ...places]], content });
}

export interface Chains {
  format: number;
  pointers: Buffer;
  cpu?: number;
  importFormat?: 1 | 2 | 3;
  pageStarts?: number[];
}

/** Chains in the data segment's page. Import 0 is another library's; 1 is a weak look-up, with addend 4 if it can. */
export function withChains({
  format,
  pointers,
  cpu = CPU.arm64,
  importFormat = 1,
  pageStarts = [0],
}: Chains): Buffer {
  const ints = (...values: number[]) => pack(values.map((value) => [4, value]));
  const imports = {
    1: ints(1, 0xfd | (10 << 9)),
    2: ints(1, 0, 0xfd | (10 << 9), 4),
    3: ints(1, 0, 0, 0, 0xfffd, 10, 4, 0),
  }[importFormat];
  const starts = pack([
    [4, 22 + 2 * pageStarts.length],
    [2, 0x1000],
    [2, format],
    [8, AT.data],
    [4, 0x100000],
    [2, 1],
    ...pageStarts.map((start): Field => [2, start]),
  ]);
  const table = assemble(0xc0, {
    0: ints(0, 0x20, 0x60, 0x80, 2, importFormat, 0),
    0x20: ints(3, 0, 0x10, 0),
    0x30: starts,
    0x60: imports,
    0x80: '_imported\0_variable\0',
  });
  return machO({
    cpu,
    commands: [[0x80000034, AT.table, table.length]],
    content: { [AT.data]: pointers, [AT.table]: table },
  });
}

/** One external, one local and, on a 32-bit CPU, one scattered relocation; three symbol pointers. */
export function withClassicRelocations(cpu: number): Buffer {
  const word = cpu & 0x1000000 ? 8 : 4;
  const littleEndian = cpu !== CPU.ppc && cpu !== CPU.ppc64;
  const list = (width: 4 | 8, ...values: number[]) =>
    pack(
      values.map((value) => [width, value]),
      littleEndian,
    );
  const length = Math.log2(word);
  const info = (symbol: number, external: number) =>
    littleEndian
      ? symbol | (length << 25) | (external << 27)
      : (symbol << 8) | (length << 5) | (external << 4);
  const first = cpu === CPU.x86_64 ? 0 : AT.data;
  const scattered = word === 4 ? [0xa0000000 + first + 0x20, BASE + AT.text] : [];
  const counts = [0, 1, 1, 2, 3, 1, 0, 0, 0, 0, 0, 0];
  return machO({
    cpu,
    commands: [[0xb, ...counts, AT.table, 3, AT.table + 0x10, 1, AT.table + 0x18, 1 + scattered.length / 2]],
    content: {
      [AT.data + 0x10]: list(word, BASE + AT.text + 4),
      [AT.data + 0x20]: list(word, BASE + AT.text + 8),
      [AT.pointers + word]: list(word, BASE + AT.text),
      [AT.table]: list(4, 3, 0x80000000, 2, 0, first, info(3, 1), first + 0x10, info(1, 0), ...scattered),
    },
  });
}

export interface Signing {
  hashTypes?: number[];
  pageShift?: number;
  cms?: string;
  content?: Sample['content'];
}

/** Where the first code directory of a `signed` file is. */
export const DIRECTORY_AT = SIGNATURE_AT + 0x40;

export function signed({ hashTypes = [2], pageShift = 12, cms = '', content }: Signing = {}): Buffer {
  const bytes = machO({ commands: [[0x1d, SIGNATURE_AT, FILE_SIZE - SIGNATURE_AT]], content });
  const ints = (...values: number[]) =>
    pack(
      values.map((value) => [4, value]),
      false,
    );
  const pageSize = pageShift === 0 ? SIGNATURE_AT : 2 ** pageShift;
  const pages = Array.from({ length: Math.ceil(SIGNATURE_AT / pageSize) }, (_, page) =>
    bytes.subarray(page * pageSize, Math.min((page + 1) * pageSize, SIGNATURE_AT)),
  );
  const blobs = hashTypes.map((type, index): [number, Buffer] => {
    const [algorithm, size] = (
      [
        ['sha1', 20],
        ['sha256', 32],
        ['sha256', 20],
        ['sha384', 48],
      ] as const
    )[type - 1]!;
    const hashes = Buffer.concat(
      pages.map((page) => createHash(algorithm).update(page).digest().subarray(0, size)),
    );
    const header = [
      ints(0xfade0c02, 96 + hashes.length, 0x20400, 2, 96, 88, 0, pages.length, SIGNATURE_AT),
      Buffer.of(size, type, 0, pageShift),
    ];
    return [index === 0 ? 0 : 0xfff + index, Buffer.concat([Buffer.concat(header, 96), hashes])];
  });
  blobs.push([0x10000, Buffer.concat([ints(0xfade0b01, 8 + cms.length), Buffer.from(cms)])]);
  let at = DIRECTORY_AT;
  const index = blobs.flatMap(([slot, blob]) => {
    bytes.set(blob, at);
    at += blob.length;
    return [slot, at - blob.length - SIGNATURE_AT];
  });
  bytes.set(ints(0xfade0cc0, at - SIGNATURE_AT, blobs.length, ...index), SIGNATURE_AT);
  return bytes;
}

export function fat(slices: Buffer[], wide = false): Buffer {
  const word = wide ? 8 : 4;
  const offsetOf = (index: number) => 0x1000 + index * FILE_SIZE;
  const entries = slices.map((slice, index) =>
    Buffer.concat(
      [
        pack(
          [
            [8, 0],
            [word, offsetOf(index)],
            [word, slice.length],
            [4, 12],
          ],
          false,
        ),
      ],
      wide ? 32 : 20,
    ),
  );
  return assemble(offsetOf(slices.length), {
    0: Buffer.concat([
      pack(
        [
          [4, wide ? 0xcafebabf : 0xcafebabe],
          [4, slices.length],
        ],
        false,
      ),
      ...entries,
    ]),
    ...Object.fromEntries(slices.map((slice, index) => [offsetOf(index), slice])),
  });
}

const pointers = (width: 4 | 8, ...values: bigint[]) => pack(values.map((value) => [width, value]));
const next = (count: number) => BigInt(count) << 51n;
const [BIT_62, BIT_63] = [1n << 62n, 1n << 63n];

/** A rebase, a signed rebase, a bind with addend -8 and a signed bind. */
export function arm64ePointers(firstTarget: number, step: number): Buffer {
  return pointers(
    8,
    BigInt(firstTarget) | next(step),
    BIT_63 | 0x810n | (0x1234n << 32n) | next(step),
    BIT_62 | 1n | (0x7fff8n << 32n) | next(step),
    BIT_63 | BIT_62 | (0x1234n << 32n),
  );
}

/** A rebase, a rebase with a tag in its top byte, a bind with addend 8, and a bind. */
export function generic64Pointers(firstTarget: number): Buffer {
  const target = BigInt(firstTarget);
  return pointers(
    8,
    target | next(2),
    target | (0xabn << 36n) | next(2),
    BIT_63 | 1n | (8n << 24n) | next(2),
    BIT_63,
  );
}

/** Two chains in one page: a rebase and a plain integer; then a bind with addend 8. */
export const CHAINS_32: Chains = {
  format: 3,
  cpu: CPU.arm,
  pointers: pointers(4, 0x10800n | (1n << 26n), 0x2080000n, 0n, 0x80800001n),
  pageStarts: [0x8001, 0, 0x800c],
};
