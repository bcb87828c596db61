import { Fields } from '../io/reader.js';
import type { AddressRange, Image, Segment } from './image.js';
import type { Initializer, Initializers } from './loader.js';
import { lengthOf, memoryWindows, readMemory, segmentAt, spanAt, storedPart, take } from './memory.js';

/** Reads the arrays of function pointers that start-up code walks. */

/** Large C++ programs have a few thousand. */
const MAX_ENTRIES = 65_536;
const MAX_CONSTRUCTOR_LISTS = 8;
const MAX_LIST_HEADS = 65_536;

export interface FunctionTable extends AddressRange {
  readonly name: string;
  readonly certain: boolean;
}

/** Whether a C function pointer could hold `pointer`. */
export function isFunctionPointer(image: Image, pointer: bigint): boolean {
  const segment = pointer === 0n ? undefined : segmentAt(image, pointer);
  return segment !== undefined && (segment.executable || image.usesFunctionDescriptors);
}

/** The words that the file holds from `start` on, as they are before relocation. */
export function* storedWords(image: Image, start: bigint): Generator<bigint> {
  const { layout } = image;
  const segment = segmentAt(image, start);
  const available = segment ? Number(storedPart(segment).end - start) : 0;
  const length = Math.min(available - (available % layout.wordSize), MAX_ENTRIES * layout.wordSize);
  // Most callers stop after a word or two.
  for (let done = 0, step = 64; done < length; done += step, step *= 4) {
    const bytes = readMemory(image, start + BigInt(done), Math.min(step, length - done));
    if (!bytes) return;
    const words = new Fields(bytes, layout, 'a table of functions');
    for (let at = 0; at < words.length; at += layout.wordSize) yield words.word(at);
  }
}

/** How many words from `start` on are null or point at code. */
export function countFunctionPointers(image: Image, start: bigint): number {
  let count = 0;
  for (const word of storedWords(image, start)) {
    if (word !== 0n && !isFunctionPointer(image, word)) break;
    count++;
  }
  return count;
}

function* listHeads(image: Image, segments: readonly Segment[]): Generator<bigint> {
  const { wordSize } = image.layout;
  const head = Buffer.alloc(wordSize, 0xff);
  let budget = MAX_LIST_HEADS;
  for (const segment of segments) {
    for (const { address, bytes } of memoryWindows(image, 2 * wordSize - 1, segment)) {
      const words = new Fields(bytes, image.layout, 'a segment');
      const skew = Number(address % BigInt(wordSize));
      for (let at = bytes.indexOf(head); at >= 0 && at + 2 * wordSize <= bytes.length;) {
        if ((skew + at) % wordSize === 0) {
          if (budget-- === 0) return;
          const next = words.word(at + wordSize);
          if (next === 0n || isFunctionPointer(image, next)) yield address + BigInt(at);
        }
        at = bytes.indexOf(head, at + wordSize - ((skew + at) % wordSize));
      }
    }
  }
}

function* constructorListsIn(image: Image, segments: readonly Segment[]): Generator<AddressRange> {
  const { wordSize } = image.layout;
  const head = BigInt.asUintN(8 * wordSize, -1n);
  for (const address of listHeads(image, segments)) {
    const start = address + BigInt(wordSize);
    const count = countFunctionPointers(image, start);
    if (count < 2) continue;
    const [last, next] = take(storedWords(image, start + BigInt((count - 1) * wordSize)), 2);
    if (last === 0n && next === head) yield spanAt(start, (count - 1) * wordSize);
  }
}

/** GCC's `__CTOR_LIST__`, by its shape: -1, the functions, 0, and the -1 that starts the destructors. */
export function constructorLists(image: Image, segments: readonly Segment[], name: string): FunctionTable[] {
  const lists = take(constructorListsIn(image, segments), MAX_CONSTRUCTOR_LISTS);
  return lists.map((list) => ({ ...list, name, certain: false }));
}

/** The functions of a few tables. Not `complete` if an entry of a loader's table could not be worked out. */
export function readFunctionTables(image: Image, tables: readonly FunctionTable[]): Initializers {
  const { wordSize } = image.layout;
  const spans = tables.map((table) => spanAt(table.start, Math.min(lengthOf(table), MAX_ENTRIES * wordSize)));
  const targets = new Map<bigint, bigint | undefined>();
  // A PE file holds its pointers as they are at the preferred base.
  if (spans.length > 0 && image.format !== 'pe') {
    for (const { address, target } of image.relocations(spans)) targets.set(address, target);
  }
  const functions: Initializer[] = [];
  let complete = true;
  for (const { start, end, name, certain } of tables) {
    let place = start;
    for (const word of storedWords(image, start)) {
      if (place >= end || functions.length === MAX_ENTRIES) break;
      const address = targets.has(place) ? targets.get(place) : word;
      if (address === undefined) complete &&= !certain;
      else if (isFunctionPointer(image, address)) functions.push({ address, table: name, certain });
      place += BigInt(wordSize);
    }
    if (place < end && certain) complete = false;
  }
  return { functions, complete };
}
