import type { FunctionFacts } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { readMemory, searchMemory, segmentAt, take } from '../../image/memory.js';
import { DIGEST_LENGTH } from './constants.js';
import { distinct, onlyOne, type Located } from './evidence.js';
import { sectionSpan } from './markers.js';

/** Finds `FIPS_signature` with no symbol. The self-test uses its address, to leave it out of the hash. */

const MAX_SUSPECTS = 32;

/** `{ 0, 0xff }`, as it is declared. */
const INITIAL_VALUE = Uint8Array.from({ length: DIGEST_LENGTH }, (_, index) => (index === 1 ? 0xff : 0));

export function hasInitialValue(bytes: Buffer | undefined): boolean {
  return !!bytes?.equals(INITIAL_VALUE);
}

/** Old builds declare it with no value. */
export function isUntouched(bytes: Buffer): boolean {
  return hasInitialValue(bytes) || bytes.every((byte) => byte === 0);
}

/** The addresses that the self-test forms but does not read or write through. */
export function signatureSuspects(selfTest: readonly FunctionFacts[]): bigint[] {
  const references = selfTest.flatMap((facts) => facts.references);
  const accessed = new Set(references.filter(({ size }) => size > 1).map(({ address }) => address));
  const formed = references.filter(({ access, address }) => access === 'address' && !accessed.has(address));
  return distinct(formed.map(({ address }) => address)).slice(0, MAX_SUSPECTS);
}

/** Of the suspects, the one with its initial value, or else the one variable whose end is used too. */
export function signatureAmong(image: Image, suspects: readonly bigint[]): Located | undefined {
  const initial = suspects.filter((address) => hasInitialValue(readMemory(image, address, DIGEST_LENGTH)));
  const withEnd = suspects.filter(
    (address) => segmentAt(image, address)?.writable && suspects.includes(address + BigInt(DIGEST_LENGTH)),
  );
  const address = onlyOne(initial) ?? onlyOne(withEnd);
  return address === undefined ? undefined : { address, foundBy: 'self-test-code' };
}

/** MSVC keeps the module's few variables in a section of their own, which outlives the self-test. */
export function signatureInFipsda(image: Image): Located | undefined {
  const section = sectionSpan(image, 'fipsda');
  const address = section && onlyOne(take(searchMemory(image, INITIAL_VALUE, section), 2));
  return address === undefined ? undefined : { address, foundBy: 'placeholder' };
}
