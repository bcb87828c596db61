import type { Image, SymbolTable } from '../../image/image.js';
import { searchMemory, segmentAt, spanAt, take } from '../../image/memory.js';
import type { FoundBy } from '../module.js';
import { isHashed, type Boundary, type SlotPlace } from './boundary.js';
import { PLACEHOLDER_TAIL, PLACEHOLDERS } from './constants.js';
import { addressReturnedBy } from './leads.js';
import type { SelfTest } from './self-test.js';
import { couldBeDigest, HALF, isBlank, isPlaceholder, isPlaceholderTail, readHalf } from './slot-content.js';

/** Finds the slot where the self-test's comparison could not be followed. */

/** Exported by BoringSSL since May 2024. It returns the slot's address. */
const ACCESSOR = 'FIPS_module_hash';
/** Two are enough to know that there are too many. */
const MAX_COPIES = 2;

export interface SlotEvidence {
  readonly image: Image;
  readonly symbols: SymbolTable;
  readonly boundary: Boundary;
  /** The self-tests that check this module. */
  readonly selfTests: readonly SelfTest[];
  /** The module's digest under each recipe that it may follow, computed as they are asked for. */
  readonly digests: () => Iterable<Buffer>;
  /** Whether the image has no other module, whose placeholder could be taken for this one's. */
  readonly isAlone: boolean;
}

export function holdsPlaceholder(image: Image, address: bigint): boolean {
  return (
    isPlaceholder(readHalf(image, address)) || isPlaceholderTail(readHalf(image, address + BigInt(HALF)))
  );
}

/** The one address, other than the test's name, that the self-test hands to its comparison. */
export function comparedSlot(image: Image, selfTest: SelfTest): bigint | undefined {
  const [address, ...others] = selfTest
    .leads()
    .comparedWith.filter((each) => !segmentAt(image, each)?.writable);
  if (address === undefined || others.length > 0) return undefined;
  const half = readHalf(image, address);
  return couldBeDigest(half) || isBlank(half) ? address : undefined;
}

function isOutside({ boundary }: SlotEvidence, address: bigint): boolean {
  return !isHashed(boundary, spanAt(address, HALF));
}

function only(addresses: readonly (bigint | undefined)[], foundBy: FoundBy): SlotPlace | undefined {
  const [address, ...others] = new Set(addresses.filter((each) => each !== undefined));
  return address === undefined || others.length > 0 ? undefined : { address, foundBy };
}

function findTails(image: Image): bigint[] {
  const tails = take(searchMemory(image, Buffer.from(PLACEHOLDER_TAIL, 'hex')), MAX_COPIES);
  return tails.map((tail) => tail - BigInt(HALF));
}

function holdsDigest(image: Image, address: bigint, digest: Buffer): boolean {
  return readHalf(image, address)?.equals(digest.subarray(0, HALF)) ?? false;
}

function byAccessor({ image, symbols, boundary }: SlotEvidence): SlotPlace | undefined {
  const accessors = symbols
    .find([ACCESSOR])
    .filter(({ name, address }) => name.endsWith(ACCESSOR) && isHashed(boundary, spanAt(address, 1)));
  const returned = accessors.map(({ address }) => addressReturnedBy(image, address));
  return only(
    returned.filter((address) => address !== undefined && readHalf(image, address)),
    'function-code',
  );
}

function bySelfTest(evidence: SlotEvidence): SlotPlace | undefined {
  const { image, selfTests, digests } = evidence;
  const sole = (addresses: readonly (bigint | undefined)[]): SlotPlace | undefined =>
    only(
      addresses.filter((each) => each !== undefined && isOutside(evidence, each)),
      'self-test-code',
    );
  const addresses = selfTests.flatMap(({ leads }) => leads().addresses);
  const found =
    sole(selfTests.map((each) => comparedSlot(image, each))) ??
    sole(addresses.filter((each) => holdsPlaceholder(image, each)));
  if (found) return found;
  for (const digest of digests()) {
    const matching = sole(addresses.filter((each) => holdsDigest(image, each, digest)));
    if (matching) return matching;
  }
  return undefined;
}

function byContent(evidence: SlotEvidence): SlotPlace[] {
  const { image, digests, isAlone } = evidence;
  const places = new Map<bigint, SlotPlace>();
  const add = (addresses: readonly bigint[], foundBy: FoundBy): void => {
    for (const address of addresses) {
      if (!places.has(address) && readHalf(image, address)) places.set(address, { address, foundBy });
    }
  };
  const copiesOf = (content: Buffer): bigint[] => take(searchMemory(image, content), MAX_COPIES);
  for (const digest of digests()) add(copiesOf(digest.subarray(0, HALF)), 'digest-match');
  if (isAlone || places.size === 0) {
    for (const placeholder of PLACEHOLDERS) add(copiesOf(Buffer.from(placeholder, 'hex')), 'placeholder');
    add(findTails(image), 'placeholder');
  }
  return [...places.values()];
}

/**
 * The slot, or else every place that may be it. What the code reads comes first: a right digest elsewhere
 * in the file would not help a program whose slot is wrong.
 */
export function findSlot(evidence: SlotEvidence): { slot: SlotPlace } | { candidates: SlotPlace[] } {
  const read = bySelfTest(evidence) ?? byAccessor(evidence);
  if (read) return { slot: read };
  const candidates = byContent(evidence);
  const [slot, ...others] = candidates;
  const isCertain = slot && others.length === 0 && (evidence.isAlone || slot.foundBy === 'digest-match');
  return isCertain ? { slot } : { candidates };
}
