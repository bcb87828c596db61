import type { BytePath } from '../names.js';
import { textIn } from './member.js';

export const BLOCK_SIZE = 512;

/** Where each field starts and ends. */
const NAME = [0, 100] as const;
const SIZE = [124, 136] as const;
const CHKSUM = [148, 156] as const;
const TYPEFLAG = 156;
const LINKNAME = [157, 257] as const;
const MAGIC = [257, 263] as const;
const PREFIX = [345, 500] as const;

const SPACE = 0x20;
const DIGIT_0 = 0x30;
const BASE_256 = 0x80;

export interface TarHeader {
  readonly name: BytePath;
  readonly size: number;
  readonly typeflag: string;
  readonly linkname: BytePath;
}

/** Octal, or GNU's base 256. `NaN` if it is neither. */
export function numberIn(block: Buffer, start: number, end: number): number {
  if (block[start] === BASE_256)
    return block.subarray(start + 1, end).reduce((sum, byte) => sum * 256 + byte, 0);
  let [at, value] = [start, 0];
  while (at < end && block[at] === SPACE) at++;
  for (; at < end && block[at] !== 0 && block[at] !== SPACE; at++) {
    const digit = (block[at] ?? 0) - DIGIT_0;
    if (digit < 0 || digit > 7) return NaN;
    value = value * 8 + digit;
  }
  return value;
}

/** The sum counts its own field as spaces. Some old tars added signed bytes. */
export function hasTarChecksum(block: Buffer): boolean {
  if (block.length < BLOCK_SIZE) return false;
  const stated = numberIn(block, CHKSUM[0], CHKSUM[1]);
  if (!(stated > 0)) return false;
  let [sum, highBytes] = [0, 0];
  for (let at = 0; at < BLOCK_SIZE; at++) {
    const byte = block[at] ?? 0;
    sum += byte;
    highBytes += byte >> 7;
  }
  for (let at = CHKSUM[0]; at < CHKSUM[1]; at++) sum += SPACE - (block[at] ?? 0);
  return stated === sum || stated === sum - 256 * highBytes;
}

/** The oldest form has no magic, only a checksum. With the magic, a wrong checksum is damage to report. */
export function looksLikeTar(head: Buffer): boolean {
  if (head.length < BLOCK_SIZE || !(numberIn(head, CHKSUM[0], CHKSUM[1]) > 0)) return false;
  if (head.toString('latin1', ...MAGIC).startsWith('ustar')) return true;
  return head.subarray(0, BLOCK_SIZE).includes(0) && hasTarChecksum(head);
}

export function decodeTarHeader(block: Buffer): TarHeader {
  // GNU's form, whose magic ends in a space, keeps times and a sparse map where POSIX has the prefix.
  const prefix = block[PREFIX[0]] !== 0 && block[MAGIC[1] - 1] === 0 ? textIn(block, ...PREFIX) : '';
  const name = textIn(block, NAME[0], NAME[1]);
  return {
    name: prefix && textIn(block, ...MAGIC) === 'ustar' ? `${prefix}/${name}` : name,
    size: numberIn(block, SIZE[0], SIZE[1]),
    typeflag: String.fromCharCode(block[TYPEFLAG] || DIGIT_0),
    linkname: block[LINKNAME[0]] === 0 ? '' : textIn(block, ...LINKNAME),
  };
}
