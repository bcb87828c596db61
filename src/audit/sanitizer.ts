import type { AddressRange, Image } from '../image/image.js';
import {
  contains,
  lengthOf,
  memoryWindows,
  readMemory,
  searchMemory,
  spanAt,
  take,
} from '../image/memory.js';
import { readPointer } from '../image/pointers.js';
import { Fields } from '../io/reader.js';
import type { Finding } from '../schemes/module.js';
import { hashedSpans, type Subject } from './rule.js';
import { count } from './wording.js';

/** A sanitizer guards each constant by itself, and the self-test reads straight across them. */

const RED_ZONE_UNIT = 32;
const MAX_GUARDED = 65_536;
/** The note by which HWAddressSanitizer finds its descriptors: two 8-byte fields, type 3, from LLVM. */
const HWASAN_NOTE = Buffer.from('0800000008000000030000004c4c564d00000000', 'hex');
const HWASAN_DESCRIPTOR_SIZE = 8;
const HWASAN_SIZE_MASK = 0xffffff;

/** By what the loader reads, so that stripping hides nothing. */
function hasSanitizer(image: Image): boolean {
  const { loader, format } = image;
  if (loader.neededLibraries().some((name) => /(lib|clang_rt\.)(hw)?asan/i.test(name))) return true;
  if (format !== 'elf') return format === 'pe' && loader.exports.find(['__asan_']).length > 0;
  const names = loader.imports(['asan_init', 'dlvsym']);
  if (names.some(({ name }) => name.includes('asan_init'))) return true;
  // A run-time library that was linked in needs dlvsym for the functions that it intercepts.
  return names.length > 0 && take(searchMemory(image, Buffer.from('AddressSanitizer')), 1).length > 0;
}

/** The places in data that look like a `struct __asan_global`: an address, a size, and that with its red zone. */
function* redZoneRecords(image: Image): Generator<{ address: bigint; size: number }> {
  const { layout } = image;
  const word = layout.wordSize;
  for (const segment of image.segments.filter(({ writable }) => writable)) {
    for (const { address, bytes } of memoryWindows(image, 3 * word - 1, segment)) {
      const words = new Fields(bytes, layout, 'a segment');
      for (let at = Number(-address & BigInt(word - 1)); at + 3 * word <= bytes.length; at += word) {
        const padded = words.size(at + 2 * word);
        if (padded === 0 || padded % RED_ZONE_UNIT !== 0) continue;
        const size = words.size(at + word);
        const isPadded = size > 0 && padded > size && padded - size <= Math.max(4 * RED_ZONE_UNIT, size / 2);
        if (isPadded) yield { address: address + BigInt(at), size: padded };
      }
    }
  }
}

function withRedZones(image: Image): AddressRange[] {
  return take(redZoneRecords(image), MAX_GUARDED).flatMap(({ address, size }) => {
    const start = readPointer(image, address);
    return start && start % BigInt(RED_ZONE_UNIT) === 0n ? spanAt(start, size) : [];
  });
}

function withTags(image: Image): AddressRange[] {
  const [note] = take(searchMemory(image, HWASAN_NOTE), 1);
  const bounds = note === undefined ? undefined : readMemory(image, note + BigInt(HWASAN_NOTE.length), 8);
  if (note === undefined || !bounds) return [];
  const [from, to] = [bounds.readInt32LE(0), bounds.readInt32LE(4)];
  const length = Math.min(to - from, MAX_GUARDED * HWASAN_DESCRIPTOR_SIZE);
  const table = length > 0 ? readMemory(image, note + BigInt(from), length) : undefined;
  const tagged: AddressRange[] = [];
  for (let at = 0; table && at + HWASAN_DESCRIPTOR_SIZE <= length; at += HWASAN_DESCRIPTOR_SIZE) {
    const start = note + BigInt(from + at + table.readInt32LE(at));
    tagged.push(spanAt(start, table.readUInt32LE(at + 4) & HWASAN_SIZE_MASK));
  }
  return tagged;
}

function finding(severity: Finding['severity'], problem: string, flag: string): Finding[] {
  const message = `${problem}. Compile the module without ${flag}; the rest of the program may keep it`;
  return [{ code: 'sanitizer', severity, message }];
}

export function sanitizer({ image, module }: Subject): Finding[] {
  const spans = hashedSpans(module);
  if (spans.length === 0 || !hasSanitizer(image)) return [];
  const within = (span: AddressRange, guarded: readonly AddressRange[]): AddressRange[] =>
    guarded.filter(({ start, end }) => contains(span, start) && end <= span.end + BigInt(RED_ZONE_UNIT));

  const [guarded, tagged] = [withRedZones(image), withTags(image)];
  const hashed = spans.map((span) => ({ span, constants: within(span, guarded) }));
  const total = hashed.reduce((sum, { constants }) => sum + constants.length, 0);
  if (total > 0) {
    // Where most constants are guarded the whole module was compiled so, and with it the code that reads them.
    const isWhole = hashed.some(
      ({ span, constants }) => 2 * constants.reduce((sum, each) => sum + lengthOf(each), 0) >= lengthOf(span),
    );
    const effect = isWhole
      ? 'so the program aborts when the self-test reads them'
      : 'so the program aborts if instrumented code hashes them';
    const problem = `AddressSanitizer put red zones after ${count(total, 'hashed constant')}, ${effect}`;
    return finding(isWhole ? 'error' : 'warning', problem, '-fsanitize=address');
  }
  const taggedCount = spans.flatMap((span) => within(span, tagged)).length;
  if (taggedCount === 0) return [];
  const problem = `HWAddressSanitizer tags ${count(taggedCount, 'hashed constant')}, so the program aborts if instrumented code hashes them`;
  return finding('warning', problem, '-fsanitize=hwaddress');
}
