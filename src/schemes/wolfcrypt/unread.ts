import { entryOf, isaOf } from '../../arch/cpus.js';
import { returnValueOf } from '../../arch/evaluate.js';
import type { AddressRange, Image } from '../../image/image.js';
import { lengthOf, segmentAt, spanAt } from '../../image/memory.js';
import type { Module } from '../module.js';
import { computeDigest, isComputable } from '../recipe.js';
import { oversizedRanges, scantConstants } from './findings.js';
import { DIGEST_LENGTHS, readHexString, slotSizeFor, USUAL_KEY } from './hex-strings.js';
import { describeBoundary, recipeFor, type Boundary } from './message.js';
import type { Names } from './names.js';
import { hasFileMarker } from './signs.js';

/**
 * A module whose check we cannot read. Leads can then prove it valid, as only the right ones give the
 * stored digest. They cannot prove it wrong, or tell `embed` what to write.
 */

const MAX_CANDIDATES = 4;
const MAX_EVALUATED = 256;
const MAX_HASHED_BYTES = 64 * 1024 * 1024;

export interface Leads {
  readonly names: Names;
  /** The addresses in the functions that refer to a marker. */
  readonly used: readonly bigint[];
}

function* candidates(image: Image, rodata: AddressRange, { names, used }: Leads): Generator<Boundary> {
  const addresses = [...new Set(used)].slice(0, MAX_EVALUATED);
  const code = addresses.filter((address) => segmentAt(image, address)?.executable);
  const returningZero = code.filter(
    (address) => returnValueOf(image, entryOf(image, { address })).kind === 'null',
  );
  const firsts = [...new Set([...names.addressesOf('wolfCrypt_FIPS_first'), ...returningZero])];
  const lasts = [...new Set([...names.addressesOf('wolfCrypt_FIPS_last'), ...code])];
  const slots = [...new Set([...names.addressesOf('verifyCore'), ...addresses])].filter(
    (address) => readHexString(image, address, DIGEST_LENGTHS.sha256) && !segmentAt(image, address)?.writable,
  );
  for (const start of firsts.slice(0, MAX_CANDIDATES)) {
    for (const end of lasts.filter((last) => last > start)) {
      for (const slot of slots.slice(0, MAX_CANDIDATES)) {
        yield { hash: 'sha256', text: { start, end }, rodata, slot: spanAt(slot, slotSizeFor('sha256')) };
      }
    }
  }
}

function provenByDigest(image: Image, rodata: AddressRange, leads: Leads): Module | undefined {
  let budget = MAX_HASHED_BYTES;
  for (const boundary of candidates(image, rodata, leads)) {
    if ((budget -= lengthOf(boundary.text) + lengthOf(rodata)) < 0) break;
    const recipe = recipeFor(boundary, Buffer.from(USUAL_KEY, 'hex'));
    const digest = readHexString(image, boundary.slot.start, DIGEST_LENGTHS.sha256);
    if (!digest || !isComputable(image, recipe) || !digest.equals(computeDigest(image, recipe))) continue;
    const fromVersion6 = hasFileMarker(image, rodata);
    return {
      ...describeBoundary(boundary, 'digest-match'),
      recipe,
      expectation: { state: 'digest', digest },
      findings: [...oversizedRanges(boundary, fromVersion6), ...scantConstants(image, boundary)],
    };
  }
  return undefined;
}

export function unprovenModule(missing: string): Module {
  return { ranges: [], expectation: { state: 'unknown' }, missing, findings: [] };
}

export function judgeUnread(image: Image, rodata: AddressRange | undefined, leads: Leads): Module {
  const cause = isaOf(image)
    ? "no code in it hashes what wolfCrypt's self-test does: the test is changed, damaged or left out of the link"
    : `code for ${image.arch} cannot be followed, so the ranges of its self-test are not proven`;
  return (
    (rodata && rodata.start < rodata.end ? provenByDigest(image, rodata, leads) : undefined) ??
    unprovenModule(
      `the file has wolfCrypt's markers, but ${cause}. Take the digest from a run of the program, which ` +
        'wolfCrypt_GetCoreHash_fips() gives',
    )
  );
}
