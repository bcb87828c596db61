import { corpusBytes } from '../support/files.js';

/** Core dumps in the kernel's form, written from elf(5) and core(5) around a corpus file. */

const PAGE = 4096;
const [PT_LOAD, PT_NOTE] = [1, 4];
const PN_XNUM = 0xffff;
export const STACK = 0x7ffd0000;

export interface Region {
  address: number;
  size: number;
  /** PF_R, PF_W and PF_X. */
  flags: number;
  /** What the dump holds of it. A number stands for that many bytes of a hole. */
  content: Buffer | number;
  file?: { name: string; offset: number };
}

export interface Process {
  /** The start of the program, for its class, byte order and machine. */
  header: Buffer;
  regions: Region[];
}

function codec(header: Buffer) {
  const [word, little] = [header[4] === 2 ? 8 : 4, header[5] === 1];
  const encode = (size: number, ...values: number[]) =>
    Buffer.concat(
      values.map((value) => {
        const bytes = Buffer.alloc(8);
        bytes.writeBigUInt64LE(BigInt(value));
        return little ? bytes.subarray(0, size) : bytes.subarray(0, size).reverse();
      }),
    );
  const decode = (at: number, size: number) => {
    const bytes = Buffer.from(header.subarray(at, at + size));
    return Number(Buffer.concat([little ? bytes : bytes.reverse()], 8).readBigUInt64LE());
  };
  return { word, encode, decode };
}

/** A program that has just been loaded, with no relocation applied. `held`: which of its mappings the dump has. */
export function loaded(name: string, held: 'all' | 'written' = 'written', bias = 0): Process {
  const file = corpusBytes(name);
  const { word, decode } = codec(file);
  const regions: Region[] = [];
  for (let index = 0; index < decode(32 + 3 * word, 2); index++) {
    const at = decode(24 + word, word) + index * (8 + 6 * word);
    if (decode(at, 4) !== PT_LOAD) continue;
    const flags = decode(at + (word === 8 ? 4 : 24), 4);
    const [offset, address, , stored, length] = [1, 2, 3, 4, 5].map((field) =>
      decode(at + field * word, word),
    ) as number[];
    const slack = address! % PAGE;
    const size = Math.ceil((slack + length!) / PAGE) * PAGE;
    const start = offset! - slack;
    const whole = Buffer.concat([file.subarray(start, flags & 2 ? offset! + stored! : start + size)], size);
    const content = held === 'all' || flags & 2 ? whole : whole.subarray(0, start === 0 ? PAGE : 0);
    regions.push({
      address: bias + address! - slack,
      size,
      flags,
      content,
      file: { name: `/${name}`, offset: start },
    });
  }
  regions.push({ address: STACK, size: PAGE, flags: 6, content: Buffer.alloc(PAGE) });
  return { header: file, regions };
}

/** Writes into the process, after which the kernel dumps the whole mapping. */
export function poke({ header, regions }: Process, address: number, hex: string): void {
  const region = regions.find((each) => address >= each.address && address < each.address + each.size)!;
  const { offset } = region.file!;
  const content = Buffer.concat([header.subarray(offset, offset + region.size)], region.size);
  (region.content as Buffer).copy(content);
  content.write(hex, address - region.address, 'hex');
  region.content = content;
}

/** The dump's parts by their offsets, and its size. What lies between them is zero. */
export function layOutCore({ header, regions }: Process): { parts: [number, Buffer][]; size: number } {
  const { word, encode, decode } = codec(header);
  const note = (type: number, content: Buffer) =>
    Buffer.concat(
      [encode(4, 5, content.length, type), Buffer.from('CORE\0\0\0\0'), content],
      20 + Math.ceil(content.length / 4) * 4,
    );
  const named = regions.filter(({ file }) => file);
  const notes = Buffer.concat([
    note(6, encode(word, 25, STACK + 16, 0, 0)),
    note(
      0x46494c45,
      Buffer.concat([
        encode(word, named.length, PAGE),
        ...named.map(({ address, size, file }) => encode(word, address, address + size, file!.offset / PAGE)),
        Buffer.from(named.map(({ file }) => `${file!.name}\0`).join('')),
      ]),
    ),
  ]);
  const programHeader = (type: number, flags: number, ...[offset, address, stored, size]: number[]) => {
    const words = encode(word, offset!, address!, 0, stored!, size!);
    return Buffer.concat(
      word === 8
        ? [encode(4, type, flags), words, encode(8, 4)]
        : [encode(4, type), words, encode(4, flags, 4)],
    );
  };
  const [headerSize, entrySize, sectionSize, count] = [
    40 + 3 * word,
    8 + 6 * word,
    16 + 6 * word,
    regions.length + 1,
  ];
  const notesAt = headerSize + sectionSize + count * entrySize;
  const table = [programHeader(PT_NOTE, 0, notesAt, 0, notes.length, 0)];
  const parts: [number, Buffer][] = [[notesAt, notes]];
  let size = Math.ceil((notesAt + notes.length) / PAGE) * PAGE;
  for (const region of regions) {
    const { content } = region;
    const stored = typeof content === 'number' ? content : content.length;
    table.push(programHeader(PT_LOAD, region.flags, size, region.address, stored, region.size));
    if (typeof content !== 'number') parts.push([size, content]);
    size += stored;
  }
  const head = Buffer.concat([
    header.subarray(0, 16),
    encode(2, 4, decode(18, 2)),
    encode(4, 1),
    encode(word, 0, headerSize + sectionSize, headerSize),
    encode(4, 0),
    encode(2, headerSize, entrySize, Math.min(count, PN_XNUM), sectionSize, 1, 0),
    Buffer.concat([Buffer.alloc(12 + 4 * word), encode(4, count)], sectionSize),
    Buffer.concat(table),
  ]);
  return { parts: [[0, head], ...parts], size };
}

export function coreOf(process: Process): Buffer {
  const { parts, size } = layOutCore(process);
  const core = Buffer.alloc(size);
  for (const [offset, bytes] of parts) bytes.copy(core, offset);
  return core;
}

/** Seeds for the fuzzer: whole images, and images that need their file from corpus/bin. */
export function sampleCores(): Buffer[] {
  return ['elf-x64-aware.embedded', 'elf-mips-aware.embedded-stripped', 'bssl-x64.so.embedded'].flatMap(
    (name) =>
      (['all', 'written'] as const).map((held) =>
        coreOf(loaded(name, held, name.includes('.so') ? 0x10000000 : 0)),
      ),
  );
}
