import type { Layout } from '../../io/reader.js';

export const HMAC_KEY = 'etaonrishdlcupfm';
export const DIGEST_LENGTH = 20;
export const HEX_LENGTH = 2 * DIGEST_LENGTH;
export const PLACEHOLDER = '?have to make sure this string is unique';

/** Each marker is these 16 characters, stored as four 32-bit words. */
const MARKERS = {
  textStart: 'FIPS_text_startX',
  textEnd: 'FIPS_text_endX[]',
  rodataStart: 'FIPS_rodata_star',
  rodataEnd: 'FIPS_rodata_end[',
} as const;

export type MarkerName = keyof typeof MARKERS;

export function markerBytes(name: MarkerName, layout: Layout): Buffer {
  const bytes = Buffer.from(MARKERS[name], 'latin1');
  return layout.littleEndian ? bytes.swap32() : bytes;
}

export const MARKER_LENGTH = 16;

/** How the module's two password hashes start. They look like a slot, and its code reads them like one. */
export const AUTHENTICATION_HASHES = ['7f92562d40', 'cb6cbdaad2'];

/** `FINGERPRINT_premain` prints this if there is no reference point. */
export const PREMAIN_MESSAGE = 'FIPS_text_start() returns NULL';
