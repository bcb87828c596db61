import { entryOf } from '../../arch/cpus.js';
import { returnValueOf } from '../../arch/evaluate.js';
import type { AddressRange, Image } from '../../image/image.js';
import { contains, lengthOf, sectionAt, segmentAt } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import type { Finding } from '../module.js';
import type { Check } from './check.js';
import { slotSizeFor } from './hex-strings.js';
import { hashedConstants, type Boundary } from './message.js';
import { isFileMarker } from './signs.js';

/** The round constants of SHA-256, which every module has, take this much alone. */
const MIN_CONSTANTS = 256;
const MAX_LISTED = 3;

/** From version 6 a build can set its own. */
const SIZE_LIMITS = {
  beforeVersion6: { text: 1_000_000, rodata: 100_000 },
  fromVersion6: { text: 10_000_000, rodata: 10_000_000 },
};
const LIMIT_MACROS = { text: 'MAX_FIPS_CODE_SZ', rodata: 'MAX_FIPS_DATA_SZ' };
const RANGE_NAMES = ['text', 'rodata'] as const;

/** How the digests start that the sources of 2014, 2020, 5.7.0 and version 6 come with. */
const RELEASE_DIGESTS = ['15f4f61336ff1b48', '542f30458624b1c5', 'd8ef7d9cd53cfb6b', 'c0aa5df55eb4f8e6'];

const LINK_ORDER =
  "Link wolfcrypt_first.o, the module's objects and wolfcrypt_last.o in that order, with no other among them";

export const UNLINKED: Finding = {
  code: 'unlinked-object',
  severity: 'info',
  message:
    'this wolfCrypt object is not linked yet, and the link changes the hashed bytes; use the linked program ' +
    'or library. The Linux kernel module hashes its code in a form of its own, which is not supported',
};

export const RUN_TIME_SLOT: Finding = {
  code: 'slot-filled-at-run-time',
  severity: 'info',
  message:
    'verifyCore is a variable, as WOLFCRYPT_FIPS_CORE_DYNAMIC_HASH_VALUE makes it, so the file does not show ' +
    'what the self-test compares with; build without that macro',
};

export const KEY_ASSUMED: Finding = {
  code: 'key-assumed',
  severity: 'info',
  message:
    "the self-test builds its key on the stack. The file holds every piece of wolfCrypt's usual key, so the " +
    'digest uses that',
};

export function damagedKey(address: bigint): Finding {
  const message = `the key at ${hex(address)} is not a string of hex digits, so the self-test fails; build again`;
  return { code: 'damaged-key', severity: 'error', message };
}

export function wrongSlotSize({ slot, hash }: Boundary): Finding | undefined {
  if (lengthOf(slot) === slotSizeFor(hash)) return undefined;
  const digits = slotSizeFor(hash) - 1;
  const message =
    `verifyCore has room for ${lengthOf(slot) - 1} characters and the digest has ${digits}, so the self-test ` +
    `fails; set WOLFCRYPT_FIPS_CORE_HASH_VALUE to any ${digits} hex digits, without quotes, and build again`;
  return { code: 'wrong-slot-size', severity: 'error', message };
}

export function reversedRange(boundary: Boundary): Finding | undefined {
  const name = RANGE_NAMES.find((each) => boundary[each].end <= boundary[each].start);
  if (!name) return undefined;
  const { start, end } = boundary[name];
  const message =
    `the ${name} range ends at ${hex(end)}, not after its start at ${hex(start)}, so the self-test refuses ` +
    `it. ${LINK_ORDER}, and without LTO, sorted sections or identical code folding`;
  return { code: 'reversed-range', severity: 'error', message };
}

export function releaseDigest(stored: Buffer | undefined): Finding[] {
  if (!RELEASE_DIGESTS.some((start) => stored?.toString('hex').startsWith(start))) return [];
  const message =
    "the slot still holds the digest that wolfCrypt's source comes with, so the self-test fails with " +
    'IN_CORE_FIPS_E (-203); run `incorekit embed`';
  return [{ code: 'release-digest', severity: 'info', message }];
}

export function isVersion6(image: Image, { used }: Check): boolean {
  return used.some((address) => isFileMarker(image, address));
}

export function oversizedRanges(boundary: Boundary, fromVersion6: boolean): Finding[] {
  const limits = SIZE_LIMITS[fromVersion6 ? 'fromVersion6' : 'beforeVersion6'];
  return RANGE_NAMES.filter((name) => lengthOf(boundary[name]) > limits[name]).map((name) => ({
    code: 'range-too-large',
    severity: 'warning',
    message:
      `the ${name} range has ${lengthOf(boundary[name])} bytes. The self-test refuses more than ${limits[name]} ` +
      `whatever the digest, unless this build has raised ${LIMIT_MACROS[name]}. ${LINK_ORDER}`,
  }));
}

export function scantConstants(image: Image, boundary: Boundary): Finding[] {
  const size = hashedConstants(boundary).reduce((sum, span) => sum + lengthOf(span), 0);
  if (size >= MIN_CONSTANTS) return [];
  const section = sectionAt(image, boundary.rodata.start);
  const cure = ['ppc', 'mips', 'riscv'].includes(image.cpu)
    ? `The compiler may have put the markers among its small data; compile the module with ${
        image.cpu === 'riscv' ? '-msmall-data-limit=0' : '-G0'
      }`
    : `${LINK_ORDER}, and without -fmerge-all-constants`;
  const message =
    `the rodata range covers only ${size} bytes${section?.name.startsWith('.sdata') ? ' of .sdata' : ''}, so a ` +
    `change to the module's tables goes unnoticed. ${cure}`;
  return [{ code: 'constants-outside-range', severity: 'warning', message }];
}

export function checkOutsideText(image: Image, { site, text }: Check): Finding[] {
  // The audit has more to say where the range holds descriptors.
  if (contains(text, site) || image.usesFunctionDescriptors) return [];
  const message =
    `the self-test's own code at ${hex(site)} lies outside the ${lengthOf(text)} bytes of hashed text. A change ` +
    `to the code outside goes unnoticed. ${LINK_ORDER}, and without LTO, reordering or /INCREMENTAL`;
  return [{ code: 'code-outside-range', severity: 'warning', message }];
}

/** Version 6 tests that a marker and a function of each source file lie within the ranges, ends included. */
export function filesOutsideRanges(image: Image, { used, text, rodata }: Check): Finding[] {
  const isOutside = ({ start, end }: AddressRange, address: bigint): boolean =>
    address < start || address > end;
  const isProbe = (address: bigint): boolean =>
    segmentAt(image, address)?.executable === true &&
    returnValueOf(image, entryOf(image, { address })).kind === 'null';
  const markers = used.filter((address) => isFileMarker(image, address));
  const probes = used.filter((address) => address !== text.start && isProbe(address));
  const escaped = probes.filter((address) => isOutside(text, address));
  // Every file but fips.c has a probe, which returns 0. With none missing, another such address is chance.
  const isAnyMissing = probes.length - escaped.length < markers.length - 1;
  const strays = [
    ...markers.filter((address) => isOutside(rodata, address)),
    ...(isAnyMissing ? escaped : []),
  ];
  if (strays.length === 0) return [];
  const message =
    `the self-test requires a marker and a function of each source file to lie within its ranges, and fails ` +
    `for ${strays.slice(0, MAX_LISTED).map(hex).join(', ')}${strays.length > MAX_LISTED ? ' and more' : ''}. ` +
    LINK_ORDER;
  return [{ code: 'file-outside-range', severity: 'error', message }];
}
