import { Canister, type Slices } from '../canister/canister.js';
import { readElfRelocatable } from '../elf/relocatable.js';
import type { Image } from '../image/image.js';
import type { Relocatable } from '../image/relocatable.js';
import { checkLimit, IncorekitError } from '../io/errors.js';
import { Reader } from '../io/reader.js';
import { memorySource, type ByteSource } from '../io/source.js';
import { readMachORelocatable } from '../macho/relocatable.js';
import { readCoffRelocatable } from '../pe/relocatable.js';
import { arEntries, isAr } from '../tree/formats/ar.js';
import { readImages } from './formats.js';
import { withSource } from './open.js';
import type { Input } from './options.js';

/** Reads the object, or the library of objects, that `--canister` names. */

const MAX_SIZE = 256 * 1024 * 1024;

function explained<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    throw new IncorekitError(error.code, `${what}: ${error.message}`, { cause: error });
  }
}

function relocatableOf({ format, kind, reader }: Image): Relocatable {
  if (kind !== 'object') {
    throw new IncorekitError(
      'unsupported',
      'is already linked; give the object, such as fipscanister.o or bcm.o',
    );
  }
  if (format === 'elf') return readElfRelocatable(reader);
  if (format === 'macho') return readMachORelocatable(reader);
  if (format === 'pe') return readCoffRelocatable(reader);
  throw new IncorekitError('unsupported', `is a ${format} object, whose relocations cannot be followed`);
}

function objectsIn(reader: Reader): Relocatable[] {
  if (reader.size === 0) throw new IncorekitError('empty-file', 'is empty');
  return readImages(reader).images.map(relocatableOf);
}

/** @throws IncorekitError if the bytes are no object and no library of objects. */
export function parseCanister(bytes: Buffer): Slices {
  const reader = new Reader(memorySource(bytes));
  const objects = isAr(bytes)
    ? [...arEntries(reader)].flatMap(({ name, data }) => explained(`member ${name}`, () => objectsIn(data)))
    : objectsIn(reader);
  const [first, ...others] = Canister.ofEachTarget(objects);
  if (!first) throw new IncorekitError('empty-file', 'is an archive with no members');
  return [first, ...others];
}

/** A run gives the same canister for every file, so the last one is kept. */
let last: { readonly bytes: Buffer; readonly slices: Slices } | undefined;

function loadFrom(source: ByteSource): NonNullable<typeof last> {
  checkLimit('bytes', source.size, MAX_SIZE);
  const content = new Reader(source).bytes(0, source.size, 'the object');
  if (last?.bytes.equals(content)) return last;
  // The caller may change its array later.
  const bytes = Buffer.from(content);
  return (last = { bytes, slices: parseCanister(bytes) });
}

export function parseCanisterIn(source: ByteSource): Slices {
  return loadFrom(source).slices;
}

export function readCanister(input: Input): Slices {
  return explained('the canister', () => withSource(input, loadFrom).slices);
}

/** The content of a canister that is known to be readable, so that all threads of a scan have the same one. */
export function canisterContent(input: Input): Uint8Array {
  return explained('the canister', () => withSource(input, loadFrom).bytes);
}
