import type { Relocation } from '../image/image.js';
import type { Sieve } from '../image/sieve.js';
import { malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import { BLOCK_SPAN, relocationBlocks } from './blocks.js';
import type { Directories } from './directories.js';
import type { SectionHeader } from './layout.js';

/** The dynamic value relocation table: what Windows patches for the CPU or the kind of process that it finds. */

const TABLE = 'the dynamic value relocation table';
const TABLE_HEADER_SIZE = 8;
/** Where the load configuration has DynamicValueRelocTable and DynamicValueRelocTableOffset, by word size. */
const TABLE_ADDRESS_AT = { 4: 0x78, 8: 0xc0 } as const;
const TABLE_OFFSET_AT = { 4: 0x88, 8: 0xe0 } as const;

const IMAGE_DYNAMIC_RELOCATION_GUARD_RF_PROLOGUE = 1;
const IMAGE_DYNAMIC_RELOCATION_GUARD_RF_EPILOGUE = 2;
const IMAGE_DYNAMIC_RELOCATION_FUNCTION_OVERRIDE = 7;
const IMAGE_DVRT_ARM64X_FIXUP_TYPE_VALUE = 1;
const IMAGE_DVRT_ARM64X_FIXUP_TYPE_DELTA = 2;
const FUNCTION_OVERRIDE_SIZE = 16;

interface Kind {
  readonly name: string;
  /** From an entry's first 16 bits: its own length, and the bytes that it patches. */
  measure(entry: number): { length: number; size: number };
  /** The offset in the page counts 4-byte instructions. */
  readonly inInstructions?: boolean;
}

function fixed(name: string, length: number, size: number): Kind {
  return { name, measure: () => ({ length, size }) };
}

function measureArm64X(entry: number): { length: number; size: number } {
  const [type, size] = [(entry >> 12) & 3, 1 << (entry >> 14)];
  if (type === IMAGE_DVRT_ARM64X_FIXUP_TYPE_DELTA) return { length: 4, size: 4 };
  return { length: type === IMAGE_DVRT_ARM64X_FIXUP_TYPE_VALUE ? 2 + Math.max(size, 2) : 2, size };
}

/** By the numbers that stand in place of a symbol's address. */
const KINDS: Readonly<Record<number, Kind>> = {
  1: fixed('GUARD_RF_PROLOGUE', 2, 9),
  2: fixed('GUARD_RF_EPILOGUE', 2, 16),
  3: fixed('GUARD_IMPORT_CONTROL_TRANSFER', 4, 12),
  4: fixed('GUARD_INDIR_CONTROL_TRANSFER', 2, 6),
  5: fixed('GUARD_SWITCHTABLE_BRANCH', 2, 5),
  6: { name: 'ARM64X', measure: measureArm64X },
  7: fixed('FUNCTION_OVERRIDE', 2, 4),
  8: { ...fixed('ARM64_KERNEL_IMPORT_CALL_TRANSFER', 4, 12), inInstructions: true },
};

function locateTable(image: Directories, sections: readonly SectionHeader[]): Reader | undefined {
  const entry = image.optional.directory('load configuration');
  if (!entry) return undefined;
  const what = 'the load configuration';
  const rest = image.from(entry.address, what);
  const { wordSize } = rest.layout;
  const offsetAt = TABLE_OFFSET_AT[wordSize];
  // The structure holds its own size. On x86 the directory gives that of Windows XP's.
  const config = rest.fields(0, Math.min(rest.fields(0, 4, what).u32(0), rest.size, offsetAt + 6), what);
  const section = config.length === offsetAt + 6 ? sections[config.u16(offsetAt + 4) - 1] : undefined;
  if (section) return image.space.from(section.start + BigInt(config.u32(offsetAt)), TABLE);
  const addressAt = TABLE_ADDRESS_AT[wordSize];
  const address = config.length >= addressAt + wordSize ? config.word(addressAt) : 0n;
  return address === 0n ? undefined : image.space.from(address, TABLE);
}

/** Each overridden function has the blocks of its own call sites. */
function* overrideSites(fixups: Reader): Generator<Reader> {
  const functions = fixups.slice(4, fixups.fields(0, 4, TABLE).u32(0), TABLE);
  for (let at = 0; at < functions.size;) {
    const header = functions.fields(at, FUNCTION_OVERRIDE_SIZE, TABLE);
    const blocks = functions.slice(at + FUNCTION_OVERRIDE_SIZE + header.u32(8), header.u32(12), TABLE);
    yield blocks;
    at = blocks.base - functions.base + blocks.size;
  }
}

function* groups(rest: Reader): Generator<{ symbol: number; blocks: Reader }> {
  const header = rest.fields(0, TABLE_HEADER_SIZE, TABLE);
  const version = header.u32(0);
  // Windows passes over a table of a version that it does not know.
  if (version !== 1 && version !== 2) return;
  const table = rest.slice(TABLE_HEADER_SIZE, header.u32(4), TABLE);
  const word = table.layout.wordSize;
  const smallest = word + (version === 1 ? 4 : 8);
  for (let at = 0; table.contains(at, smallest);) {
    const entry = table.fields(at, smallest, TABLE);
    const [symbol, headerSize, size] =
      version === 1
        ? [entry.size(0), smallest, entry.u32(word)]
        : [entry.size(8), entry.u32(0), entry.u32(4)];
    if (headerSize < smallest) throw malformed(`${TABLE} has an entry of the impossible size ${headerSize}`);
    const fixups = table.slice(at + headerSize, size, TABLE);
    at += headerSize + size;
    // In version 1, these two start with the code that they write, and no Windows applies them.
    const isReturnFlow =
      symbol === IMAGE_DYNAMIC_RELOCATION_GUARD_RF_PROLOGUE ||
      symbol === IMAGE_DYNAMIC_RELOCATION_GUARD_RF_EPILOGUE;
    if (size === 0 || (isReturnFlow && version === 1)) continue;
    const isOverride = symbol === IMAGE_DYNAMIC_RELOCATION_FUNCTION_OVERRIDE;
    for (const blocks of isOverride ? overrideSites(fixups) : [fixups]) yield { symbol, blocks };
  }
}

function* sitesIn(entries: Fields, kind: Kind): Generator<{ offset: number; size: number }> {
  for (let at = 0; at + 2 <= entries.length;) {
    const entry = entries.u16(at);
    const { length, size } = kind.measure(entry);
    const isPadding = entry === 0 && length === 2 && at > 0 && at + 2 === entries.length;
    if (!isPadding) yield { offset: kind.inInstructions ? 4 * (entry & 0x3ff) : entry & 0xfff, size };
    at += length;
  }
}

export function* dynamicValueRelocations(
  image: Directories,
  sections: readonly SectionHeader[],
  sieve: Sieve,
): Generator<Relocation> {
  const table = locateTable(image, sections);
  if (!table) return;
  const base = Number(image.optional.base);
  for (const { symbol, blocks } of groups(table)) {
    // Any other symbol is an address in the kernel, which the listed words hold.
    const kind = KINDS[symbol] ?? fixed('VALUE', 2, table.layout.wordSize);
    const type = `IMAGE_DYNAMIC_RELOCATION_${kind.name}`;
    for (const { page, entries } of relocationBlocks(blocks, (at) => sieve(base + at, BLOCK_SPAN), TABLE)) {
      for (const { offset, size } of sitesIn(entries, kind)) {
        yield { address: image.address(page + offset), size, type, kind: 'other', when: 'some-systems' };
      }
    }
  }
}
