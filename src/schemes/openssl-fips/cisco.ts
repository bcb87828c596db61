import { sitesReferring } from '../../arch/sites/index.js';
import type { Image } from '../../image/image.js';
import { fileOffsetOf, readMemory } from '../../image/memory.js';
import type { FileRange, Module } from '../module.js';
import { withReplaced } from '../recipe.js';
import { DIGEST_LENGTH, HEX_LENGTH, HMAC_KEY } from './constants.js';
import { isUntouched } from './signature.js';
import type { Storage } from './slot.js';

/**
 * CiscoSSL's module for Windows keeps OpenSSL's markers and self-test, but its check calls another. That maps the
 * DLL's own file, hashes the raw data of two sections, and compares the result with the section `fsig`.
 */

const HASHED_SECTIONS = ['.text', '.rdata'];
const E_LFANEW_AT = 0x3c;
const FILE_HEADER_SIZE = 24;
const SECTION_HEADER_SIZE = 40;

/** As the check reads them: to SizeOfRawData exactly, whatever the loader maps, and the last of each name. */
function rawSections({ reader }: Image): FileRange[] {
  const headerAt = reader.fields(E_LFANEW_AT, 4, 'the DOS header').u32(0);
  const header = reader.fields(headerAt, FILE_HEADER_SIZE, 'the COFF header');
  const tableAt = headerAt + FILE_HEADER_SIZE + header.u16(20);
  const all = Array.from({ length: header.u16(6) }, (_, index): FileRange => {
    const section = reader.fields(
      tableAt + index * SECTION_HEADER_SIZE,
      SECTION_HEADER_SIZE,
      'a section header',
    );
    const offset = reader.base + section.u32(20);
    return { name: section.string(0, 8), offset, length: section.u32(16), foundBy: 'header' };
  });
  return HASHED_SECTIONS.flatMap((wanted) => all.findLast(({ name }) => name === wanted) ?? []);
}

/** `storage` is the hex slot, which its start-up code still looks at. */
export function ciscoModule(image: Image, storage: Storage): Module | undefined {
  const address =
    image.format === 'pe' ? image.sections.find(({ name }) => name === 'fsig')?.start : undefined;
  const offset = address === undefined ? undefined : fileOffsetOf(image, address, DIGEST_LENGTH);
  const digest = address === undefined ? undefined : readMemory(image, address, DIGEST_LENGTH);
  if (address === undefined || offset === undefined || !digest) return undefined;
  const fileRanges = rawSections(image);
  const mapsItself = image.loader.imports(['MapViewOfFile']).length > 0;
  const isCompared = !!sitesReferring(image, [address])?.exact.length;
  if (!mapsItself || !isCompared || fileRanges.length < HASHED_SECTIONS.length) return undefined;
  // Any digits do for the start-up code, which exits at the placeholder.
  const hasPlaceholder = storage.expectation.state === 'unpatched' && storage.slot?.encoding === 'hex';
  const placeholderAt = hasPlaceholder ? fileOffsetOf(image, storage.slot.address, HEX_LENGTH) : undefined;
  const bytes = Buffer.alloc(HEX_LENGTH, '0');
  const edits = placeholderAt === undefined ? [] : [{ offset: placeholderAt, bytes, purpose: 'digest' }];
  return {
    version: 'CiscoSSL FOM, which checks its own file',
    ranges: [],
    fileRanges,
    recipe: {
      hash: 'sha1',
      key: Buffer.from(HMAC_KEY),
      message: fileRanges.flatMap((span) => withReplaced(span, edits)),
    },
    fileSlot: { offset, length: DIGEST_LENGTH, encoding: 'raw', foundBy: 'section' },
    writes: () => ({ edits }),
    expectation: hasPlaceholder || isUntouched(digest) ? { state: 'unpatched' } : { state: 'digest', digest },
    findings: [],
  };
}
