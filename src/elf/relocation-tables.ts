import { ByteStream } from '../image/byte-stream.js';
import { siftEntries, type Sieve } from '../image/sieve.js';
import { malformed } from '../io/errors.js';
import type { Fields, Reader } from '../io/reader.js';
import {
  checkEntrySize,
  sectionContent,
  SHT_CREL,
  SHT_REL,
  SHT_RELA,
  type Headers,
  type SectionHeader,
} from './headers.js';
import { EM_MIPS, EM_SPARCV9 } from './machines.js';

/** The encodings of relocation tables, apart from what their entries mean. */

export interface RelocationEntry {
  readonly offset: bigint;
  readonly type: number;
  readonly symbol: number;
  /** `undefined` where the addend lies in place. */
  readonly addend: bigint | undefined;
}

export interface TableForm {
  readonly machine: number;
  readonly hasAddends: boolean;
}

export function entrySizeOf({ layout }: Reader, hasAddends: boolean): number {
  return layout.wordSize * (hasAddends ? 3 : 2);
}

function splitInfo(info: bigint, { layout }: Reader, machine: number): { type: number; symbol: number } {
  if (layout.wordSize === 4) return { type: Number(info & 0xffn), symbol: Number((info >> 8n) & 0xffffffn) };
  const [high, low] = [Number(BigInt.asUintN(32, info >> 32n)), Number(BigInt.asUintN(32, info))];
  // MIPS64 has a 32-bit symbol and then four bytes, the last of them the first type, in either byte order.
  if (machine === EM_MIPS && layout.littleEndian) return { type: high >>> 24, symbol: low };
  return { type: machine === EM_MIPS || machine === EM_SPARCV9 ? low & 0xff : low, symbol: high };
}

/** Where the entries start that name a symbol. A hot loop, so a plain function. */
function symbolicEntries(run: Fields, entrySize: number, machine: number): number[] {
  const found: number[] = [];
  const fields = run.int32s();
  const { wordSize, littleEndian } = run.layout;
  const symbolAt = wordSize === 4 ? 1 : littleEndian && machine !== EM_MIPS ? 3 : 2;
  const shift = wordSize === 4 ? 8 : 0;
  for (let index = 0, step = entrySize >> 2; index < fields.length; index += step) {
    if ((fields[index + symbolAt] ?? 0) >>> shift !== 0) found.push(4 * index);
  }
  return found;
}

/** REL and RELA. */
export function* plainEntries(table: Reader, form: TableForm, sieve: Sieve): Generator<RelocationEntry> {
  const word = table.layout.wordSize;
  const entrySize = entrySizeOf(table, form.hasAddends);
  if (table.size % entrySize !== 0) {
    throw malformed(`a relocation table has ${table.size} bytes, which is no multiple of ${entrySize}`);
  }
  for (const run of table.entries(entrySize, 'a relocation table')) {
    for (const at of sieve.symbolicOnly
      ? symbolicEntries(run, entrySize, form.machine)
      : siftEntries(run, entrySize, 0, sieve)) {
      const { type, symbol } = splitInfo(run.word(at + word), table, form.machine);
      yield {
        offset: run.word(at),
        type,
        symbol,
        addend: form.hasAddends ? run.word(at + 2 * word) : undefined,
      };
    }
  }
}

/** RELR: an even word is an address, and an odd one a bitmap of the words that follow. */
export function* relrAddresses(table: Reader, sieve: Sieve): Generator<bigint> {
  const { wordSize } = table.layout;
  const step = BigInt(wordSize);
  const bitmapSpan = (8 * wordSize - 1) * wordSize;
  let next: bigint | undefined;
  for (const run of table.entries(wordSize, 'the RELR table')) {
    for (let at = 0; at < run.length; at += wordSize) {
      const entry = run.word(at);
      if ((entry & 1n) === 0n) {
        if (sieve(Number(entry))) yield entry;
        next = entry + step;
        continue;
      }
      // Linkers pad the table with empty bitmaps.
      if (next === undefined && entry === 1n) continue;
      if (next === undefined) throw malformed('the RELR table starts with a bitmap, not an address');
      if (sieve(Number(next), bitmapSpan)) {
        for (let bits = entry >> 1n, address = next; bits !== 0n; bits >>= 1n, address += step) {
          if (bits & 1n) yield address;
        }
      }
      next += BigInt(bitmapSpan);
    }
  }
}

const GROUPED_BY_INFO = 1;
const GROUPED_BY_OFFSET_DELTA = 2;
const GROUPED_BY_ADDEND = 4;
const GROUP_HAS_ADDEND = 8;

/** Android's APS2: groups of deltas, each of which may share its stride, its type or its addend. */
export function* androidEntries(
  table: Reader,
  form: TableForm,
  sieve: Sieve,
  spend: (count: number) => void,
): Generator<RelocationEntry> {
  const what = 'the Android relocation table';
  const bytes = table.bytes(0, table.size, what);
  if (bytes.toString('latin1', 0, 4) !== 'APS2') throw malformed(`${what} does not start with APS2`);
  const stream = new ByteStream(bytes, what, 4);
  const bits = 8 * table.layout.wordSize;
  const symbolShift = bits === 64 ? 32n : 8n;
  const unsigned = (): bigint => BigInt.asUintN(bits, stream.sleb());
  let left = Number(unsigned());
  spend(left);
  let offset = unsigned();
  let addend = 0n;
  while (left > 0) {
    const size = Number(unsigned());
    if (size > left) throw malformed(`${what} has a group of ${size} entries, with only ${left} left`);
    left -= size;
    const flags = Number(unsigned() & 0xfn);
    const stride = flags & GROUPED_BY_OFFSET_DELTA ? stream.sleb() : undefined;
    const sharedInfo = flags & GROUPED_BY_INFO ? unsigned() : undefined;
    if (!(flags & GROUP_HAS_ADDEND)) addend = 0n;
    else if (flags & GROUPED_BY_ADDEND) addend += stream.sleb();
    for (let index = 0; index < size; index++) {
      offset = BigInt.asUintN(bits, offset + (stride ?? stream.sleb()));
      const info = sharedInfo ?? unsigned();
      if (flags & GROUP_HAS_ADDEND && !(flags & GROUPED_BY_ADDEND)) addend += stream.sleb();
      if (!sieve(Number(offset)) || (sieve.symbolicOnly && info >> symbolShift === 0n)) continue;
      yield { offset, ...splitInfo(info, table, form.machine), addend: form.hasAddends ? addend : undefined };
    }
  }
}

const CREL_HDR_ADDEND = 4n;

/** CREL: each entry holds what differs from the one before. The table says itself where it ends. */
export function* compactEntries(table: Reader, sieve: Sieve): Generator<RelocationEntry> {
  const what = 'a CREL table';
  const stream = new ByteStream(table.bytes(0, table.size, what), what);
  const bits = 8 * table.layout.wordSize;
  const header = stream.uleb();
  const hasAddends = (header & CREL_HDR_ADDEND) !== 0n;
  const [flagBits, shift] = [hasAddends ? 3 : 2, header & 3n];
  let [position, symbol, type, addend] = [0n, 0, 0, 0n];
  for (let left = Number(header >> 3n); left > 0; left--) {
    const first = stream.byte();
    position += BigInt((first & 0x7f) >> flagBits);
    if (first & 0x80) position += stream.uleb() << BigInt(7 - flagBits);
    if (first & 1) symbol = (symbol + Number(stream.sleb())) >>> 0;
    if (first & 2) type = (type + Number(stream.sleb())) >>> 0;
    if (hasAddends && first & 4) addend = BigInt.asUintN(bits, addend + stream.sleb());
    const offset = BigInt.asUintN(bits, position << shift);
    if (sieve(Number(offset))) yield { offset, type, symbol, addend: hasAddends ? addend : undefined };
  }
}

export function isRelocationSection({ type }: SectionHeader): boolean {
  return type === SHT_REL || type === SHT_RELA || type === SHT_CREL;
}

/** The entries of a relocation section, in whichever form it has. */
export function sectionEntries(
  headers: Headers,
  section: SectionHeader,
  what: string,
  sieve: Sieve,
): Iterable<RelocationEntry> {
  const table = sectionContent(headers, section, what);
  if (section.type === SHT_CREL) return compactEntries(table, sieve);
  const form = { machine: headers.machine, hasAddends: section.type === SHT_RELA };
  checkEntrySize(what, section.entrySize, entrySizeOf(table, form.hasAddends));
  return plainEntries(table, form, sieve);
}
