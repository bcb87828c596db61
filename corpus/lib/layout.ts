import type { CorpusEntry } from '../manifest.js';
import { outputOf } from './process.js';

interface Mapping {
  readonly address: bigint;
  readonly offset: bigint;
  readonly size: bigint;
}

/** For each format, the options of `llvm-readobj` and its names for a mapping's fields. */
const VIEWS = {
  elf: {
    options: ['--program-headers'],
    block: /Type: PT_LOAD[^}]*/g,
    fields: ['VirtualAddress', 'Offset', 'FileSize'],
  },
  macho: {
    options: ['--macho-segment'],
    block: /Segment \{[^}]*/g,
    fields: ['vmaddr', 'fileoff', 'filesize'],
  },
  pe: {
    options: ['--file-headers', '--sections'],
    block: /Section \{[^}]*/g,
    fields: ['VirtualAddress', 'PointerToRawData', 'RawDataSize'],
  },
};

const field = (text: string, name: string): bigint =>
  BigInt(new RegExp(`\\b${name}: (\\w+)`).exec(text)?.[1] ?? 0);

/** Where a thin file's bytes lie in memory, according to LLVM: the corpus never relies on our parsers. */
export class Layout {
  private constructor(private readonly mappings: readonly Mapping[]) {}

  static async of(path: string, format: CorpusEntry['format']): Promise<Layout> {
    const { options, block, fields } = VIEWS[format];
    const text = await outputOf(['llvm-readobj-19', ...options, path]);
    const base = field(text, 'ImageBase');
    return new Layout(
      [...text.matchAll(block)].map(([record]) => {
        const [address = 0n, offset = 0n, size = 0n] = fields.map((name) => field(record, name));
        return { address: base + address, offset, size };
      }),
    );
  }

  addressOf(offset: number): bigint {
    const at = BigInt(offset);
    const mapping = this.mappings.find((each) => each.offset <= at && at < each.offset + each.size);
    if (!mapping) throw new Error(`offset ${offset} is not loaded`);
    return mapping.address + at - mapping.offset;
  }

  /** Null for memory that does not come from the file. */
  offsetOf(address: bigint): number | null {
    const mapping = this.mappings.find(
      (each) => each.address <= address && address < each.address + each.size,
    );
    return mapping ? Number(mapping.offset + address - mapping.address) : null;
  }
}

/** The offset of content that has to occur exactly once. */
export function offsetOfOnly(bytes: Buffer, content: string | Uint8Array): number {
  const offset = bytes.indexOf(content);
  if (offset < 0 || bytes.lastIndexOf(content) !== offset) {
    throw new Error(`expected exactly one ${JSON.stringify(content)} in the file`);
  }
  return offset;
}

/** A copy with `content` written at `offset`. */
export function overwritten(bytes: Buffer, offset: number, content: Uint8Array): Buffer {
  const copy = Buffer.from(bytes);
  copy.set(content, offset);
  return copy;
}

export function withBitFlipped(bytes: Buffer, offset: number): Buffer {
  return overwritten(bytes, offset, Uint8Array.of(bytes.readUInt8(offset) ^ 1));
}
