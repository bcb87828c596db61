import { DT } from '../elf/dynamic.js';
import { PF_W, PT_DYNAMIC, type ProgramHeader } from '../elf/headers.js';
import type { Image, Relocation } from '../image/image.js';
import { contains, spanAt } from '../image/memory.js';
import { applyEdits } from '../io/edits.js';
import { checkLimit, IncorekitError } from '../io/errors.js';
import { Fields, MAX_READ_SIZE, type Layout } from '../io/reader.js';
import type { ByteSource } from '../io/source.js';
import { parseElf } from './backing-file.js';
import type { LoadedImage } from './loaded-images.js';
import { heldBytes, type Absence, type Snapshot } from './snapshot.js';

/** Makes an image of memory alone, for want of its file: the loaded segments, with the loader's work undone. */

const PAGE_SIZE = 4096;
const DT_VERSYM = 0x6ffffff0;
/** The entries to which glibc adds the bias in place. */
const MOVED_TAGS: readonly number[] = [
  ...[DT.HASH, DT.PLTGOT, DT.STRTAB, DT.SYMTAB, DT.RELA, DT.REL, DT.JMPREL, DT.RELR, DT.GNU_HASH],
  DT_VERSYM,
];

export const ABSENCES: Readonly<Record<Absence, string>> = {
  unchanged: 'the dump omits the pages that were not written to',
  omitted: 'the dump omits pages that may have been written to (see coredump_filter)',
  'cut-off': 'the dump is cut short (see ulimit -c)',
  unmapped: 'a part of it is not mapped, or cannot be read',
};

/** A word of the image, by its link-time address. */
export interface Word {
  readonly address: bigint;
  readonly value: bigint;
}

export function encodeWord({ littleEndian, wordSize }: Layout, value: bigint): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt.asUintN(64, value));
  return littleEndian ? bytes.subarray(0, wordSize) : bytes.subarray(0, wordSize).reverse();
}

/** The values of the dynamic table that the loader has moved, as they were before. */
export function unmovedDynamicEntries(
  snapshot: Snapshot,
  { programs, bias, layout, extent }: LoadedImage,
): Word[] {
  const header = programs.find(({ type }) => type === PT_DYNAMIC);
  const bytes =
    header && heldBytes(snapshot, bias + header.address, Math.min(header.fileSize, 16 * PAGE_SIZE));
  if (!bytes || bias === 0n) return [];
  const table = new Fields(bytes, layout, 'the dynamic table');
  const word = layout.wordSize;
  const words: Word[] = [];
  for (let at = 0; at + 2 * word <= table.length && table.size(at) !== DT.NULL; at += 2 * word) {
    const value = table.word(at + word);
    if (!MOVED_TAGS.includes(table.size(at)) || !contains(extent, value)) continue;
    words.push({ address: header.address + BigInt(at + word), value: value - bias });
  }
  return words;
}

class RebuiltFile implements ByteSource {
  readonly size: number;
  /** The writable segments, which are read once and then mended. */
  private readonly copies = new Map<ProgramHeader, Buffer>();

  constructor(
    private readonly snapshot: Snapshot,
    private readonly loaded: LoadedImage,
  ) {
    this.size = Math.max(...loaded.loads.map(({ offset, fileSize }) => offset + fileSize));
    const claimed = loaded.loads.reduce((sum, { fileSize }) => sum + fileSize, 0);
    checkLimit('bytes of an image without a file', Math.max(claimed, this.size), MAX_READ_SIZE);
    for (const load of loaded.loads) {
      if (load.flags & PF_W) this.copies.set(load, this.fromMemory(load, load.offset, load.fileSize));
    }
  }

  read(offset: number, length: number): Buffer {
    const bytes = Buffer.alloc(length);
    const fill = (load: ProgramHeader, start: number, end: number): void => {
      const [from, to] = [Math.max(start, offset), Math.min(end, offset + length)];
      if (from < to) this.fromMemory(load, from, to - from).copy(bytes, from - offset);
    };
    // A hashed range may cover the padding that follows a segment in its last page.
    for (const load of this.loaded.loads.filter((each) => !this.copies.has(each))) {
      fill(load, load.offset, Math.ceil((load.offset + load.fileSize) / PAGE_SIZE) * PAGE_SIZE);
    }
    for (const [load, copy] of this.copies) {
      applyEdits(bytes, [{ offset: load.offset, bytes: copy, purpose: 'variables' }], offset);
    }
    return bytes;
  }

  /** The word at a link-time address of a writable segment, which the caller may change. */
  wordAt(address: bigint): Buffer | undefined {
    const { wordSize } = this.loaded.layout;
    for (const [load, copy] of this.copies) {
      const at = Number(address - load.address);
      if (at >= 0 && at + wordSize <= copy.length) return copy.subarray(at, at + wordSize);
    }
    return undefined;
  }

  assertUnchanged(): void {
    this.snapshot.assertStillMapped([this.loaded.mapping]);
  }

  close(): void {
    this.copies.clear();
  }

  private fromMemory(load: ProgramHeader, offset: number, length: number): Buffer {
    const start = this.loaded.bias + load.address + BigInt(offset - load.offset);
    const contents = this.snapshot.read(spanAt(start, length)).map(({ content }) => {
      if (typeof content === 'string') throw new IncorekitError('undetermined', ABSENCES[content]);
      return content;
    });
    return Buffer.concat(contents);
  }
}

/** What a linker leaves at a relocation, given what is there now. */
function valueInFile({ bias, extent }: LoadedImage, { target, symbol }: Relocation, now: bigint): bigint {
  if (target === undefined) return 0n;
  if (target + bias <= extent.end) return symbol === undefined ? target : 0n;
  // The addend was in place, so `target` is the symbol's address plus what the loader wrote.
  return now - bias - (target - now);
}

/** @throws IncorekitError if the snapshot lacks bytes that are needed, now or when the image is read. */
export function rebuildImage(snapshot: Snapshot, loaded: LoadedImage): Image {
  const { layout } = loaded;
  const file = new RebuiltFile(snapshot, loaded);
  const restore = ({ address, value }: Word): void => file.wordAt(address)?.set(encodeWord(layout, value));
  unmovedDynamicEntries(snapshot, loaded).forEach(restore);
  const words: Word[] = [];
  for (const relocation of parseElf(file).relocations()) {
    const now = relocation.size === layout.wordSize ? file.wordAt(relocation.address) : undefined;
    if (!now) continue;
    const value = valueInFile(loaded, relocation, new Fields(now, layout, 'a relocated word').word(0));
    words.push({ address: relocation.address, value });
  }
  words.forEach(restore);
  // No loader maps the section table, so it is no damage that it is missing.
  return { ...parseElf(file), damage: () => [] };
}
