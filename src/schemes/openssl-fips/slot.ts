import { isaOf } from '../../arch/cpus.js';
import { functionsReferring, type FunctionFacts } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { fileOffsetOf, readMemory, searchMemory, take } from '../../image/memory.js';
import type { Module, Slot } from '../module.js';
import { DIGEST_LENGTH, HEX_LENGTH, PLACEHOLDER, PREMAIN_MESSAGE } from './constants.js';
import { findAnyDigest } from './digest-search.js';
import { onlyOne, resembles, type Located } from './evidence.js';
import { sectionSpan } from './markers.js';
import { isUntouched } from './signature.js';
import type { Layout } from './layout.js';
import { dealsWithModule, type StartUp } from './readers.js';
import { looksLikeSlot } from './slot-text.js';
import { bytesReadBy } from './start-up.js';

/** Where the digest is stored, and so what the program will compare its own with. */

export type Storage = Pick<Module, 'slot' | 'shadowSlots' | 'expectation' | 'missing'>;

interface Known extends Layout {
  readonly startUp: StartUp;
  readonly digest: Buffer | undefined;
  /** The image has several modules, so a slot that is found by searching may be another's. */
  readonly hasNeighbours: boolean;
}

const MAX_USERS = 8;

const NO_SLOT =
  'the place for the digest was not found; pass an unstripped twin with --symbols, or embed before stripping';
const NO_ROOM =
  'FIPS_signature has no bytes in the file and fips_premain.c is not linked in; link it in, as fipsld does';

const hexSlot = (place: Located): Slot => ({ ...place, length: HEX_LENGTH, encoding: 'hex' });
const rawSlot = (place: Located): Slot => ({ ...place, length: DIGEST_LENGTH, encoding: 'raw' });

function located(address: bigint | undefined, foundBy: Located['foundBy']): Located | undefined {
  return address === undefined ? undefined : { address, foundBy };
}

/** With MSVC the slot alone is in plain `fipsro`, which sorts before the module's `fipsro$a`. */
function startOfFipsro(image: Image, { rodata }: Known): bigint | undefined {
  const start = sectionSpan(image, 'fipsro')?.start;
  return start !== undefined && start + BigInt(HEX_LENGTH) <= rodata.start.address ? start : undefined;
}

/** The code decides, unless what it seems to read is nothing like a slot: it may have been misread. */
function slotByCode(image: Image, known: Known): Located | undefined {
  const read = known.startUp.reader?.read.address;
  const leads = [
    located(known.symbols.asciiValue?.address, 'symbol'),
    located(startOfFipsro(image, known), 'section'),
  ].filter((lead) => lead !== undefined);
  if (read === undefined) return undefined;
  const isDoubtful = !looksLikeSlot(image, read);
  return (
    leads.find(({ address }) => address === read) ??
    leads.find(
      ({ address, foundBy }) => isDoubtful && foundBy === 'section' && looksLikeSlot(image, address),
    ) ??
    located(read, 'start-up-code')
  );
}

/** A slot that holds no digits is known only by being the first byte that the start-up code reads. */
function isUsedAsSlot(image: Image, address: bigint, known: Known): boolean {
  const isUse = (facts: FunctionFacts): boolean =>
    looksLikeSlot(image, address) || bytesReadBy(facts)[0]?.address === address;
  const users = take(functionsReferring(image, [address]), MAX_USERS);
  return users.some((facts) => isUse(facts) && dealsWithModule(image, facts, known));
}

/** Where the search found no code that reads a slot. What a name leads to must be borne out. */
function slotByName(image: Image, known: Known): Located | undefined {
  const { symbols, selfTest, hasNeighbours } = known;
  const named = symbols.asciiValue?.address;
  const first = hasNeighbours ? undefined : startOfFipsro(image, known);
  const isCredible = (address: bigint): boolean => {
    if (!isaOf(image) || resembles(image, address, Buffer.from(PLACEHOLDER))) return true;
    const needsNoCode = address === first || selfTest.length === 0;
    return (needsNoCode && looksLikeSlot(image, address)) || isUsedAsSlot(image, address, known);
  };
  if (first !== undefined && isCredible(first)) return located(first, first === named ? 'symbol' : 'section');
  return located(named !== undefined && isCredible(named) ? named : undefined, 'symbol');
}

/** The start-up code stops at a `?`, and decodes the text only into a signature that starts with zero. */
function readHexSlot(image: Image, place: Located, signature: Located | undefined): Storage {
  const slot = hexSlot(place);
  const text = readMemory(image, slot.address, HEX_LENGTH)?.toString('latin1') ?? '';
  const raw = signature && readMemory(image, signature.address, DIGEST_LENGTH);
  const shadowSlots = signature && raw?.[0] ? [rawSlot(signature)] : [];
  if (text.startsWith('?')) return { slot, shadowSlots, expectation: { state: 'unpatched' } };
  const digest = raw?.[0] ? raw : /^[0-9a-f]{40}$/i.test(text) ? Buffer.from(text, 'hex') : undefined;
  return { slot, shadowSlots, expectation: digest ? { state: 'digest', digest } : { state: 'wrong' } };
}

export function readSignature(image: Image, signature: Located): Storage {
  const raw = readMemory(image, signature.address, DIGEST_LENGTH);
  if (!raw || fileOffsetOf(image, signature.address, DIGEST_LENGTH) === undefined) {
    return { expectation: { state: raw ? 'unpatched' : 'unknown' }, missing: NO_ROOM };
  }
  const slot = rawSlot(signature);
  return { slot, expectation: isUntouched(raw) ? { state: 'unpatched' } : { state: 'digest', digest: raw } };
}

function occurrences(image: Image, text: string): bigint[] {
  return take(searchMemory(image, Buffer.from(text)), 2);
}

/** For code that cannot be read: whether the names show that `fips_premain.c` is not linked in. */
function lacksPremain(image: Image, { symbols, rodata }: Known): boolean {
  // A table that names the module's statics would name the slot too.
  const hasStatics = !!(symbols.key ?? symbols.textStartX);
  return !symbols.premain && (hasStatics || sectionSpan(image, 'fipsro')?.start === rodata.start.address);
}

function readMatch(image: Image, { digest, signature }: Known): Storage | undefined {
  const match = digest && findAnyDigest(image, [digest]);
  if (!match) return undefined;
  const place: Located = { address: match.address, foundBy: 'digest-match' };
  if (match.encoding === 'hex') return readHexSlot(image, place, signature);
  return signature ? undefined : readSignature(image, place);
}

export function findStorage(image: Image, known: Known): Storage {
  const { signature, digest, hasNeighbours, startUp } = known;
  const place = slotByCode(image, known) ?? slotByName(image, known);
  if (place) return readHexSlot(image, place, signature);
  // Another module's start-up code says nothing of this one's.
  if (signature && hasNeighbours && startUp.isAbsent) return readSignature(image, signature);

  const placeholders = occurrences(image, PLACEHOLDER);
  const hasPremain = placeholders.length + occurrences(image, PREMAIN_MESSAGE).length > 0;
  if (signature && !hasPremain && known.selfTest.length === 0 && lacksPremain(image, known)) {
    return readSignature(image, signature);
  }
  const placeholder = located(hasNeighbours ? undefined : onlyOne(placeholders), 'placeholder');
  if (placeholder) return readHexSlot(image, placeholder, signature);
  if (placeholders.length > 0) return { expectation: { state: 'unknown' }, missing: NO_SLOT };

  const raw = signature && readMemory(image, signature.address, DIGEST_LENGTH);
  if (signature && raw && (raw[0] || digest?.equals(raw))) return readSignature(image, signature);
  const matched = readMatch(image, known);
  if (matched) return matched;
  if (signature && !hasPremain && startUp.isAbsent) return readSignature(image, signature);
  return { expectation: { state: digest ? 'wrong' : 'unknown' }, missing: NO_SLOT };
}
