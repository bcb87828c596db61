import type { Image } from '../../image/image.js';
import { fileOffsetOf, readMemory } from '../../image/memory.js';
import type { Edit } from '../../io/edits.js';
import { hex } from '../../io/errors.js';
import type { Finding } from '../module.js';
import { chooseBoundary, isWorkable } from './boundary.js';
import { newKey } from './stripping.js';
import type { Tables } from './tables.js';
import {
  ARRAY_LENGTH,
  encodeWord,
  holdsPlaceholderArray,
  holdsPlaceholderWord,
  readWord,
  type Constants,
} from './values.js';

/** The key and the boundary that the digest is made with, and what it takes to put them in the file. */
export interface Seal {
  readonly key: Buffer;
  readonly boundary: number;
  /** None if the constants are fit for the check as they are. */
  readonly edits: readonly Edit[];
}

export function isUnsealed(image: Image, { keyAddress, boundary }: Constants): boolean {
  return holdsPlaceholderWord(image, keyAddress) || holdsPlaceholderWord(image, boundary);
}

/** For a sealed module: the word that the check cannot work with, if there is one. */
export function damagedWord(
  image: Image,
  tables: Tables,
  at: Constants,
  slot: bigint | undefined,
): Finding[] {
  const [keyAddress = 0n, boundary = 0n] = [at.keyAddress, at.boundary].map((word) => readWord(image, word));
  const faults = [
    keyAddress !== at.key && `gives ${hex(keyAddress)} as the address of its key, which is at ${hex(at.key)}`,
    !isWorkable(tables, Number(boundary), slot) &&
      `gives ${hex(boundary)} as its boundary, which is not between the dynamic table and the digest`,
  ].filter((fault) => fault !== false);
  if (faults.length === 0) return [];
  const message = `the module ${faults.join(', and ')}, so the self-test fails; run \`incorekit embed\``;
  return [{ code: 'damaged-record', severity: 'error', message }];
}

/** Keeps all that is there and fit for use. `undefined` if a boundary is needed and cannot be proven. */
export function planSeal(
  image: Image,
  tables: Tables,
  at: Constants,
  slot: bigint | undefined,
): Seal | undefined {
  const stored = Number(readWord(image, at.boundary));
  const chosen = (): number | undefined =>
    slot === undefined ? undefined : chooseBoundary(image, tables, slot);
  const boundary = isWorkable(tables, stored, slot) ? stored : chosen();
  const needsKey = isUnsealed(image, at) && holdsPlaceholderArray(image, at.key);
  const key = needsKey ? newKey(image) : readMemory(image, at.key, ARRAY_LENGTH);
  if (boundary === undefined || !key) return undefined;
  const values = [
    { address: at.key, bytes: key, purpose: 'key' },
    { address: at.keyAddress, bytes: encodeWord(image, at.key), purpose: 'address of the key' },
    { address: at.boundary, bytes: encodeWord(image, BigInt(boundary)), purpose: 'boundary' },
  ];
  const edits = values.flatMap(({ address, bytes, purpose }) => {
    const offset = fileOffsetOf(image, address, bytes.length);
    const isThere = readMemory(image, address, bytes.length)?.equals(bytes);
    return offset === undefined || isThere ? [] : { offset, bytes, purpose };
  });
  return { key, boundary, edits };
}
