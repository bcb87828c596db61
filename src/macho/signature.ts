import { createHash } from 'node:crypto';
import { editedChunks, touches } from '../image/edited.js';
import type { Signature } from '../image/image.js';
import { LIMITS } from '../image/limits.js';
import type { Edit } from '../io/edits.js';
import { checkLimit, hex, IncorekitError, malformed } from '../io/errors.js';
import type { Reader } from '../io/reader.js';
import type { Commands } from './commands.js';

const CSMAGIC_EMBEDDED_SIGNATURE = 0xfade0cc0;
const CSMAGIC_CODEDIRECTORY = 0xfade0c02;
const CSSLOT_CODEDIRECTORY = 0;
const CSSLOT_ALTERNATE_CODEDIRECTORIES = 0x1000;
const CSSLOT_ALTERNATE_CODEDIRECTORY_MAX = 5;
const CSSLOT_SIGNATURESLOT = 0x10000;
const CS_SUPPORTSSCATTER = 0x20100;
const CS_SUPPORTSCODELIMIT64 = 0x20300;
const BLOB_HEADER_SIZE = 8;
const MIN_PAGE_SHIFT = 9;
const MAX_PAGE_SHIFT = 31;

/** By hashType. */
const HASHES: Readonly<Record<number, { algorithm: string; size: number }>> = {
  1: { algorithm: 'sha1', size: 20 },
  2: { algorithm: 'sha256', size: 32 },
  3: { algorithm: 'sha256', size: 20 },
  4: { algorithm: 'sha384', size: 48 },
};

/** A hash of each page of the slice, up to where the signature starts. */
interface CodeDirectory {
  readonly algorithm: string;
  readonly hashSize: number;
  readonly pageSize: number;
  readonly pageCount: number;
  readonly codeLimit: number;
  readonly hashes: Reader;
}

function readCodeDirectory(blob: Reader, signatureOffset: number): CodeDirectory {
  const what = 'the code directory';
  const header = blob.fields(0, Math.min(blob.size, 64), what);
  if (header.u32(0) !== CSMAGIC_CODEDIRECTORY)
    throw malformed(`${what} has the magic number ${hex(header.u32(0))}`);
  const version = header.u32(8);
  if (version >= CS_SUPPORTSSCATTER && header.u32(44) !== 0) {
    throw new IncorekitError('unsupported', 'has a code signature that covers scattered pages');
  }
  const hash = HASHES[header.u8(37)];
  if (!hash)
    throw new IncorekitError(
      'unsupported',
      `has a code signature with the unknown hash type ${header.u8(37)}`,
    );
  if (header.u8(36) !== hash.size)
    throw malformed(`${what} has hashes of ${header.u8(36)} bytes, not ${hash.size}`);
  const codeLimit = (version >= CS_SUPPORTSCODELIMIT64 && Number(header.u64(56))) || header.u32(32);
  if (codeLimit > signatureOffset) {
    throw malformed(`${what} covers ${codeLimit} bytes, but the signature starts after ${signatureOffset}`);
  }
  const shift = header.u8(39);
  if (shift !== 0 && (shift < MIN_PAGE_SHIFT || shift > MAX_PAGE_SHIFT)) {
    throw malformed(`${what} has pages of 2^${shift} bytes`);
  }
  // No page size means one hash for everything.
  const pageSize = shift === 0 ? Math.max(codeLimit, 1) : 2 ** shift;
  const pageCount = Math.ceil(codeLimit / pageSize);
  if (header.u32(28) !== pageCount)
    throw malformed(`${what} has ${header.u32(28)} hashes for ${pageCount} pages`);
  // Otherwise a refreshed hash could overwrite the fields that locate it.
  if (header.u32(16) < header.length) throw malformed(`${what} has its hashes inside its header`);
  const hashes = blob.slice(header.u32(16), pageCount * hash.size, 'the table of page hashes').cached();
  return { algorithm: hash.algorithm, hashSize: hash.size, pageSize, pageCount, codeLimit, hashes };
}

function isDirectorySlot(slot: number): boolean {
  const alternate = slot - CSSLOT_ALTERNATE_CODEDIRECTORIES;
  return slot === CSSLOT_CODEDIRECTORY || (alternate >= 0 && alternate < CSSLOT_ALTERNATE_CODEDIRECTORY_MAX);
}

function readBlobs(data: Reader): Map<number, Reader> | undefined {
  const what = 'the code signature';
  const header = data.fields(0, 12, what);
  // codesign_allocate only makes room for a signature.
  if (header.u32(0) === 0) return undefined;
  if (header.u32(0) !== CSMAGIC_EMBEDDED_SIGNATURE)
    throw malformed(`${what} has the magic number ${hex(header.u32(0))}`);
  checkLimit('parts of the code signature', header.u32(8), LIMITS.signatureBlobs);
  const index = data.fields(header.length, 8 * header.u32(8), `the index of ${what}`);
  const blobs = new Map<number, Reader>();
  for (let at = 0; at < index.length; at += 8) {
    const [slot, offset] = [index.u32(at), index.u32(at + 4)];
    const part = `part ${hex(slot)} of ${what}`;
    if (blobs.has(slot)) throw malformed(`${part} occurs twice`);
    blobs.set(slot, data.slice(offset, data.fields(offset, BLOB_HEADER_SIZE, part).u32(4), part));
  }
  return blobs;
}

export class CodeSignature implements Signature {
  private constructor(
    readonly kind: Signature['kind'],
    private readonly reader: Reader,
    private readonly directories: readonly CodeDirectory[],
  ) {}

  static read(commands: Commands): CodeSignature | undefined {
    const { reader } = commands;
    const data = commands.data('LC_CODE_SIGNATURE', 8, 'the code signature');
    const blobs = data && readBlobs(data.withLayout({ littleEndian: false, wordSize: 4 }));
    if (!data || !blobs) return undefined;
    const directories = [...blobs]
      .filter(([slot]) => isDirectorySlot(slot))
      .map(([, blob]) => readCodeDirectory(blob, data.base - reader.base));
    if (directories.length === 0) throw malformed('the code signature has no code directory');
    // `codesign -s -` adds a CMS wrapper too, with nothing in it.
    const hasCms = (blobs.get(CSSLOT_SIGNATURESLOT)?.size ?? 0) > BLOB_HEADER_SIZE;
    return new CodeSignature(hasCms ? 'certificate' : 'ad-hoc', reader, directories);
  }

  private pageHash(directory: CodeDirectory, page: number, edits: readonly Edit[]): Buffer {
    const { algorithm, hashSize, pageSize, codeLimit } = directory;
    const start = page * pageSize;
    const hash = createHash(algorithm);
    for (const chunk of editedChunks(this.reader, start, Math.min(pageSize, codeLimit - start), edits)) {
      hash.update(chunk);
    }
    return hash.digest().subarray(0, hashSize);
  }

  isCurrent(): boolean {
    return this.directories.every((directory) => {
      const { hashes, hashSize, pageCount } = directory;
      for (let page = 0; page < pageCount; page++) {
        const stored = hashes.bytes(page * hashSize, hashSize, 'a page hash');
        if (!stored.equals(this.pageHash(directory, page, []))) return false;
      }
      return true;
    });
  }

  /**
   * New hashes for the pages that `edits` touch. A certificate signs the old ones, so they stay: new
   * ones would not mend that signature, only hide that it is broken.
   */
  refresh(edits: readonly Edit[]): Edit[] {
    if (this.kind === 'certificate') return [];
    const refreshed: Edit[] = [];
    for (const directory of this.directories) {
      const { hashes, hashSize, pageSize, pageCount, codeLimit } = directory;
      for (let page = 0; page < pageCount; page++) {
        const start = page * pageSize;
        const length = Math.min(pageSize, codeLimit - start);
        if (!edits.some((edit) => touches(edit, this.reader.base + start, length))) continue;
        const bytes = this.pageHash(directory, page, edits);
        refreshed.push({ offset: hashes.base + page * hashSize, bytes, purpose: 'code signature page hash' });
      }
    }
    return refreshed;
  }
}
