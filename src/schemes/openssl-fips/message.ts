import type { Range, Recipe } from '../module.js';
import { DIGEST_LENGTH, HMAC_KEY } from './constants.js';
import type { Edges, Located } from './evidence.js';

export function rangeOf(name: string, { start, end }: Edges): Range {
  return {
    name,
    start: start.address,
    end: end.address,
    startFoundBy: start.foundBy,
    endFoundBy: end.foundBy,
  };
}

function startsWithin(inner: Edges, outer: Edges): boolean {
  return outer.start.address <= inner.start.address && inner.start.address <= outer.end.address;
}

function withHole(name: string, { start, end }: Edges, signature: Located | undefined): Range[] {
  if (!signature || signature.address < start.address || signature.address >= end.address) {
    return [rangeOf(name, { start, end })];
  }
  const after = { ...signature, address: signature.address + BigInt(DIGEST_LENGTH) };
  const before = rangeOf(name, { start, end: signature });
  return after.address < end.address ? [before, rangeOf(name, { start: after, end })] : [before];
}

/** What `FIPS_incore_fingerprint` hashes, in its order. */
export function hashedRangesOf(text: Edges, rodata: Edges, signature: Located | undefined): Range[] {
  const lower = startsWithin(rodata, text) ? text : startsWithin(text, rodata) ? rodata : undefined;
  if (!lower) return [rangeOf('text', text), ...withHole('rodata', rodata, signature)];
  const end = text.end.address > rodata.end.address ? text.end : rodata.end;
  return withHole('merged', { start: lower.start, end }, signature);
}

export function recipeOf(ranges: readonly Range[]): Recipe {
  return { hash: 'sha1', key: Buffer.from(HMAC_KEY), message: ranges };
}
