import { Canister, type Slices } from '../canister/canister.js';
import { readElfRelocatable } from '../elf/relocatable.js';
import type { Image } from '../image/image.js';
import type { Relocatable } from '../image/relocatable.js';
import { checkLimit, IncorekitError, malformed } from '../io/errors.js';
import { Reader } from '../io/reader.js';
import { memorySource } from '../io/source.js';
import { readImages } from './formats.js';
import { withSource } from './open.js';
import type { Input } from './options.js';

/** Reads the object, or the library of objects, that `--canister` names. */

const MAX_SIZE = 256 * 1024 * 1024;
const ARMAG = '!<arch>\n';
const AR_HDR_SIZE = 60;
const AR_NAME = [0, 16] as const;
const AR_SIZE = [48, 58] as const;
/** The indexes and the table of long names, in System V's, Microsoft's and BSD's forms. */
const BOOKKEEPING = /^(?:\/(?!\d)|__\.SYMDEF)/;

function explained<T>(what: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof IncorekitError)) throw error;
    throw new IncorekitError(error.code, `${what}: ${error.message}`, { cause: error });
  }
}

function* membersOf(archive: Buffer): Generator<{ offset: number; content: Buffer }> {
  for (let offset = ARMAG.length; offset < archive.length;) {
    const header = archive.toString('latin1', offset, offset + AR_HDR_SIZE);
    const start = offset + AR_HDR_SIZE;
    const end = start + Number(/^\d+/.exec(header.slice(...AR_SIZE))?.[0]);
    if (!(end <= archive.length)) throw malformed(`the archive member at offset ${offset} is damaged`);
    // BSD puts a long name before the content.
    const nameLength = Number(/^#1\/(\d+)/.exec(header)?.[1] ?? 0);
    const name = nameLength
      ? archive.toString('latin1', start, Math.min(start + nameLength, end))
      : header.slice(...AR_NAME);
    if (!BOOKKEEPING.test(name)) yield { offset, content: archive.subarray(start + nameLength, end) };
    offset = end + (end % 2);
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
  throw new IncorekitError('unsupported', `is a ${format} object, whose relocations cannot be followed`);
}

function objectsIn(bytes: Buffer): Relocatable[] {
  if (bytes.length === 0) throw new IncorekitError('empty-file', 'is empty');
  return readImages(new Reader(memorySource(bytes))).images.map(relocatableOf);
}

/** @throws IncorekitError if the bytes are no object and no library of objects. */
export function parseCanister(bytes: Buffer): Slices {
  const objects =
    bytes.toString('latin1', 0, ARMAG.length) === ARMAG
      ? [...membersOf(bytes)].flatMap(({ offset, content }) =>
          explained(`the member at offset ${offset}`, () => objectsIn(content)),
        )
      : objectsIn(bytes);
  const [first, ...others] = Canister.ofEachTarget(objects);
  if (!first) throw new IncorekitError('empty-file', 'is an archive with no members');
  return [first, ...others];
}

/** A run gives the same canister for every file, so the last one is kept. */
let last: { readonly bytes: Buffer; readonly slices: Slices } | undefined;

function load(input: Input): NonNullable<typeof last> {
  return withSource(input, (source) => {
    checkLimit('bytes', source.size, MAX_SIZE);
    const content = new Reader(source).bytes(0, source.size, 'the object');
    if (last?.bytes.equals(content)) return last;
    // The caller may change its array later.
    const bytes = Buffer.from(content);
    return (last = { bytes, slices: parseCanister(bytes) });
  });
}

export function readCanister(input: Input): Slices {
  return explained('the canister', () => load(input).slices);
}

/** The content of a canister that is known to be readable, so that all threads of a scan have the same one. */
export function canisterContent(input: Input): Uint8Array {
  return explained('the canister', () => load(input).bytes);
}
