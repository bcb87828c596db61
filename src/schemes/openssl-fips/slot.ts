import type { Image } from '../../image/image.js';

import { fileOffsetOf, readMemory, searchMemory, take } from '../../image/memory.js';
import type { Module, Slot } from '../module.js';
import { DIGEST_LENGTH, HEX_LENGTH, PLACEHOLDER, PREMAIN_MESSAGE } from './constants.js';
import { findAnyDigest } from './digest-search.js';
import { onlyOne, type Located } from './evidence.js';
import { sectionSpan } from './markers.js';
import { isUntouched } from './signature.js';
import { findStartUp, slotReadByPremain, type KnownParts } from './start-up.js';
import type { ModuleSymbols } from './symbols.js';

/** Where the digest is stored, and so what the program will compare its own with. */

export type Storage = Pick<Module, 'slot' | 'shadowSlots' | 'expectation' | 'missing'>;

interface Known extends KnownParts {
  readonly symbols: ModuleSymbols;
  readonly digest: Buffer | undefined;
  /** The image has several modules, so a slot that is found by searching may be another's. */
  readonly hasNeighbours: boolean;
}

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

function namedSlot(image: Image, known: Known): Located | undefined {
  const { asciiValue, premain } = known.symbols;
  return (
    located(asciiValue?.address, 'symbol') ??
    located(premain && slotReadByPremain(image, premain), 'start-up-code') ??
    located(startOfFipsro(image, known), 'section')
  );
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

function readSignature(image: Image, signature: Located): Storage {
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

/** Whether the file shows, with no reading of code, that `fips_premain.c` is not linked in. */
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
  const { symbols, signature, digest, hasNeighbours } = known;
  const named = namedSlot(image, known);
  if (named) return readHexSlot(image, named, signature);

  const placeholders = occurrences(image, PLACEHOLDER);
  const hasPremain =
    !!symbols.premain || placeholders.length + occurrences(image, PREMAIN_MESSAGE).length > 0;
  if (signature && !hasPremain && lacksPremain(image, known)) return readSignature(image, signature);

  const startUp = findStartUp(image, known);
  const unnamed =
    located(startUp.slot, 'start-up-code') ??
    located(hasNeighbours ? undefined : onlyOne(placeholders), 'placeholder');
  if (unnamed) return readHexSlot(image, unnamed, signature);
  if (placeholders.length > 0) return { expectation: { state: 'unknown' }, missing: NO_SLOT };

  const raw = signature && readMemory(image, signature.address, DIGEST_LENGTH);
  if (signature && raw && (raw[0] || digest?.equals(raw))) return readSignature(image, signature);
  const matched = readMatch(image, known);
  if (matched) return matched;
  if (signature && !hasPremain && startUp.isAbsent) return readSignature(image, signature);
  return { expectation: { state: digest ? 'wrong' : 'unknown' }, missing: NO_SLOT };
}
