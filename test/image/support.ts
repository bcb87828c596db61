import { readImages } from '../../src/analysis/formats.js';
import type { Image } from '../../src/image/image.js';
import { IncorekitError } from '../../src/io/errors.js';
import { Reader } from '../../src/io/reader.js';
import { memorySource } from '../../src/io/source.js';

export function imagesOf(bytes: Uint8Array): Image[] {
  return readImages(new Reader(memorySource(bytes))).images;
}

export function imageOf(bytes: Uint8Array): Image {
  return imagesOf(bytes)[0]!;
}

/** Asks an image for everything that it parses lazily. */
export function readEverything(image: Image): void {
  image.symbols.find(['FIPS_', 'main']);
  for (const symbol of image.symbols.all()) void symbol;
  for (const relocation of image.relocations()) void relocation;
  image.buildId();
  image.signature()?.isCurrent();
}

/** `code: message` of the error that reading all of a file ends with, or `damage: ` and the first note. */
export function faultOf(bytes: Uint8Array): string {
  try {
    const images = imagesOf(bytes);
    images.forEach(readEverything);
    const [damage] = images.flatMap((image) => image.damage());
    return damage === undefined ? 'no fault' : `damage: ${damage}`;
  } catch (error) {
    if (error instanceof IncorekitError) return `${error.code}: ${error.message}`;
    throw error;
  }
}

export type Width = 1 | 2 | 4 | 8;
export type Field = readonly [width: Width, value: number | bigint];

/** Integers of the given widths, one after another. */
export function pack(fields: readonly Field[], littleEndian = true): Buffer {
  return Buffer.concat(
    fields.map(([width, value]) => {
      const bytes = Buffer.alloc(8);
      bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)));
      return littleEndian ? bytes.subarray(0, width) : bytes.subarray(0, width).reverse();
    }),
  );
}

/** A copy with one field changed. */
export function withField(
  bytes: Buffer,
  at: number,
  width: Width,
  value: Field[1],
  littleEndian = true,
): Buffer {
  const copy = Buffer.from(bytes);
  copy.set(pack([[width, value]], littleEndian), at);
  return copy;
}

/** Lays out parts at the given offsets, with zeros between. */
export function assemble(size: number, parts: Record<number, Uint8Array | string>): Buffer {
  const bytes = Buffer.alloc(size);
  for (const [at, part] of Object.entries(parts)) bytes.set(Buffer.from(part), Number(at));
  return bytes;
}

export function symbolNamed(image: Image, name: string) {
  return image.symbols.find([name]).find((symbol) => symbol.name === name);
}

/** Relocations as `address type -> target or symbol`, which is easy to read in a failing test. */
export function listRelocations(image: Image): string[] {
  return [...image.relocations()].map(({ address, type, kind, target, symbol }) => {
    const value = kind === 'internal' ? target!.toString(16) : kind === 'import' ? symbol : '?';
    return `${address.toString(16)} ${type} -> ${value}`;
  });
}
