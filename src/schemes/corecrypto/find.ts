import type { Image } from '../../image/image.js';
import { readMemory } from '../../image/memory.js';
import { coversZeroFill, hasText } from '../content.js';
import type { Expectation, Module, Range, Recipe, SchemeOptions } from '../module.js';
import { computeDigest, isComputable } from '../recipe.js';
import { SLOT_SECTION, wasExtracted } from './signs.js';
import { DIGEST_LENGTH, findSlot } from './slot.js';

/** Apple's corecrypto. It looks `__text` up in its own load commands, so here a section header is evidence. */

const TEXT_SECTIONS = ['__TEXT,__text', '__TEXT_EXEC,__text'];
const KEY = Uint8Array.of(0);
const OLD_SIDE_FILE = '/var/db/FIPS/fips_data';

const EXTRACTED =
  'it was extracted from a shared cache or a kernel collection, which are sealed after their code is ' +
  'rewritten; use the file that went into the cache';

function unproven(missing: string, ranges: readonly Range[] = []): Module {
  return { ranges, expectation: { state: 'unknown' }, missing, findings: [] };
}

function withoutSlot(image: Image, text: Range, recipe: Recipe): Module {
  if (hasText(image, OLD_SIDE_FILE)) {
    return unproven(`this older corecrypto keeps its digest in ${OLD_SIDE_FILE}, whose format is not known`);
  }
  const missing =
    `no one slot is proven: code must use ${SLOT_SECTION}, or a place that holds the digest. ` +
    'Versions up to macOS 10.12 and iOS 9 have none; for a later one, use the file as it was linked';
  // With no trace of a slot, not even the recipe is certain.
  const isKnownForm = image.sections.some(({ name }) => name === SLOT_SECTION);
  return isKnownForm ? { ...unproven(missing, [text]), recipe } : unproven(missing);
}

function describe(image: Image, { symbols }: SchemeOptions): Module {
  const section = image.sections.find(({ name }) => TEXT_SECTIONS.includes(name));
  if (!section) return unproven('there is no __text section for the self-test to hash');
  const { start, end, offset } = section;
  const text: Range = { name: 'text', start, end, startFoundBy: 'header', endFoundBy: 'header' };
  const recipe: Recipe = { hash: 'sha256', key: KEY, message: [{ start, end }] };
  if (!isComputable(image, recipe) || coversZeroFill(image, [text])) {
    return unproven('the file does not hold all of its __text section; use the whole file', [text]);
  }
  const extracted = wasExtracted(image);
  if (!extracted && start - image.placement.base !== BigInt(offset ?? 0)) {
    return unproven('the header of __text has an address and an offset that disagree; link it again');
  }

  const digest = computeDigest(image, recipe);
  const { slot, findings } = findSlot(image, symbols, digest);
  const stored = slot && readMemory(image, slot.address, DIGEST_LENGTH);
  if (extracted && !stored?.equals(digest)) return unproven(EXTRACTED, [text]);
  if (!stored) return withoutSlot(image, text, recipe);
  const expectation: Expectation = stored.some(Boolean)
    ? { state: 'digest', digest: stored }
    : { state: 'unpatched' };
  return { ranges: [text], recipe, slot, expectation, findings };
}

export function find(image: Image, options: SchemeOptions): Module[] {
  return [describe(image, options)];
}
