import type { Image } from '../../image/image.js';
import { contains, segmentAt } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import { hasText } from '../content.js';
import { symbolsDisagree, type Disagreement } from '../findings.js';
import type { Finding } from '../module.js';
import { adviseOnSymbols } from './advice.js';
import { isBounded, markersOf, type BoundedSighting, type Sighting, type SlotPlace } from './boundary.js';
import { FAILURE_MESSAGE, MARKER_STEM, SPAN_MESSAGE } from './constants.js';
import { foreignSlot } from './linker-map.js';
import type { Search } from './search.js';
import type { SelfTest } from './self-test.js';
import { couldBeDigest, isPlaceholder, readHalf } from './slot-content.js';
import { comparedSlot } from './slot.js';

/** Joins what a self-test's code shows with what names say of the same module. The code wins. */

const MARKER_ROLES = ['text_start', 'text_end', 'rodata_start', 'rodata_end'];

export function hasSelfTestMessage(image: Image): boolean {
  return [SPAN_MESSAGE, FAILURE_MESSAGE].some((message) => hasText(image, message));
}

/** How many of the addresses that names give are those that the self-test uses. */
export function likeness(selfTest: SelfTest, named: Sighting): number {
  const { boundary, reading, site } = selfTest;
  const used = boundary ? [...markersOf(boundary), reading?.comparison?.slot] : selfTest.leads().addresses;
  const given = [...(isBounded(named) ? markersOf(named.boundary) : []), named.slot?.address];
  const shared = given.filter((address) => address !== undefined && used.includes(address)).length;
  return shared + Number(isBounded(named) && contains(named.boundary.text, site));
}

/** Where `named` departs from `loaded`. A marker that has no name is no disagreement. */
export function disagreementOf(named: Sighting, loaded: Partial<BoundedSighting>): Finding[] {
  const used = loaded.boundary ? markersOf(loaded.boundary) : [];
  const pairs: Disagreement[] = (isBounded(named) ? markersOf(named.boundary) : []).map((address, index) => ({
    name: `${MARKER_STEM}${MARKER_ROLES[index]}`,
    named: address,
    loaded: used[index],
  }));
  if (named.slot && loaded.slot) {
    pairs.push({ name: `${MARKER_STEM}text_hash`, named: named.slot.address, loaded: loaded.slot.address });
  }
  return symbolsDisagree(pairs);
}

function slotOf({ reading }: SelfTest): SlotPlace | undefined {
  const { comparison } = reading ?? {};
  return comparison && { address: comparison.slot, comparedHash: comparison.hash, foundBy: 'self-test-code' };
}

/** Keeps the names' evidence, and the size of the slot's symbol, wherever they are right. */
function withNames(loaded: BoundedSighting, named: Sighting | undefined): BoundedSighting {
  if (!named) return loaded;
  if (named.slot?.foundBy === 'linker-map' && loaded.slot && loaded.slot.address !== named.slot.address) {
    throw foreignSlot(named.slot.address, loaded.slot.address);
  }
  const confirm = (name: 'text' | 'rodata'): BoundedSighting['boundary'][typeof name] => {
    const [given, used] = [isBounded(named) ? named.boundary[name] : undefined, loaded.boundary[name]];
    return given?.start === used?.start && given?.end === used?.end ? given : used;
  };
  const isSlotRight = named.slot && (!loaded.slot || loaded.slot.address === named.slot.address);
  const slot = isSlotRight ? { ...loaded.slot, ...named.slot } : loaded.slot;
  const boundary = { text: confirm('text') ?? loaded.boundary.text, rodata: confirm('rodata') };
  return { ...loaded, boundary, slot, findings: disagreementOf(named, loaded) };
}

/** A module whose ranges nothing proves, or nothing if the code merely uses the test's name. */
function unbounded(image: Image, selfTest: SelfTest, search: Search, isNamed: boolean): Sighting | undefined {
  const { addresses } = selfTest.leads();
  const placeholder = addresses.find((address) => isPlaceholder(readHalf(image, address)));
  const boundsCode = addresses.filter((address) => segmentAt(image, address)?.executable).length >= 2;
  const compared = slotOf(selfTest)?.address ?? comparedSlot(image, selfTest);
  const hasSlot =
    placeholder !== undefined || (compared !== undefined && couldBeDigest(readHalf(image, compared)));
  if (!isNamed && !slotOf(selfTest) && !(boundsCode && (hasSlot || hasSelfTestMessage(image))))
    return undefined;
  const unread = `the code of the self-test at ${hex(selfTest.site)} does not show its ranges`;
  const advice = isNamed
    ? 'it does not use the markers that are named, so link it again'
    : adviseOnSymbols(image);
  if (placeholder !== undefined) {
    const missing = `${unread}, and there is no digest that could prove them; ${advice}`;
    return { missing, slot: { address: placeholder, foundBy: 'placeholder' } };
  }
  const tried = search.isExhausted ? 'within the limit of the search' : 'among its addresses';
  return { missing: `${unread}, and none ${tried} give the digest, so it may have been changed; ${advice}` };
}

/** Names stand if the self-test uses them all, and no other ranges give the digest in its slot. */
function byLeads(
  image: Image,
  selfTest: SelfTest,
  named: Sighting | undefined,
  search: Search,
): Sighting | undefined {
  const slot = slotOf(selfTest);
  const proven = search.prove(selfTest);
  if (proven) return withNames({ ...proven, slot: slot ?? proven.slot }, named);
  if (!named || !isBounded(named)) return named ?? unbounded(image, selfTest, search, false);
  const { boundary } = named;
  const { addresses } = selfTest.leads();
  const isStated = boundary.text.startFoundBy === 'linker-map' || image.kind === 'object';
  const isUsed = markersOf(boundary).every((marker) => addresses.includes(marker));
  return isStated || isUsed ? withNames({ boundary, slot }, named) : unbounded(image, selfTest, search, true);
}

/** The module that `selfTest` checks. `named` is what names say of it. */
export function reconcile(
  image: Image,
  selfTest: SelfTest,
  named: Sighting | undefined,
  search: Search,
): Sighting | undefined {
  const message = selfTest.reading?.message;
  if (!message) return byLeads(image, selfTest, named, search);
  const slot = slotOf(selfTest);
  if ('boundary' in message) return withNames({ ...message, slot }, named);
  const missing =
    `the self-test at ${hex(selfTest.site)} ${message.foreign}, as neither BoringSSL's nor AWS-LC's does; ` +
    "use the vendor's own tool";
  return { missing, slot };
}
