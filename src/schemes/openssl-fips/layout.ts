import { entryOf } from '../../arch/cpus.js';
import type { Image, ImageSymbol } from '../../image/image.js';
import { contains, readMemory } from '../../image/memory.js';
import { computeDigest, isComputable } from '../recipe.js';
import { callersOf } from './callers.js';
import { findTextByDigest } from './candidates.js';
import { DIGEST_LENGTH } from './constants.js';
import type { Copy } from './copies.js';
import { findAnyDigest } from './digest-search.js';
import { areSame, onlyOne, type Edges, type Located } from './evidence.js';
import { findTextMarkers } from './markers.js';
import { hashedRangesOf, recipeOf } from './message.js';
import { callsAny, keyUsedBy, uses } from './self-test.js';
import { hasInitialValue, signatureAmong, signatureInFipsda, signatureSuspects } from './signature.js';
import { isExported } from './symbols.js';
import { findNamedText, isCode, textsBySelfTest, type Text, type TextEdge } from './text.js';

/** Locates a module's text and its signature. The code decides; a name counts only where it cannot be read. */

export interface Layout extends Copy {
  readonly text: Text | undefined;
  /** `assumed`: only symbols give the text. `contested`: self-tests for the same constants hash different texts. */
  readonly textProof: 'code' | 'bytes' | 'assumed' | 'contested';
  readonly signature: Located | undefined;
}

function signatureByName(
  image: Image,
  { symbols, selfTest }: Copy,
  shared: readonly bigint[],
): bigint | undefined {
  const address = symbols.signature?.address;
  if (address === undefined || selfTest.length === 0 || shared.includes(address)) return address;
  return hasInitialValue(readMemory(image, address, DIGEST_LENGTH)) ? address : undefined;
}

/** The data that both the self-test and its callers use, besides the markers and the key. */
function sharedWithCallers(image: Image, copy: Copy, text: Text | undefined): bigint[] {
  const { selfTest, rodata } = copy;
  const known = [
    rodata.start.address,
    rodata.end.address,
    ...selfTest.map((facts) => keyUsedBy(image, facts)),
  ];
  const suspects = signatureSuspects(selfTest).filter((at) => !known.includes(at) && !isCode(image, at));
  const [caller] = callersOf(image, { ...copy, text });
  return caller ? suspects.filter((address) => uses(caller.facts, address)) : suspects;
}

function findSignature(image: Image, copy: Copy, text: Text | undefined): Located | undefined {
  const { symbols, selfTest } = copy;
  let address = signatureAmong(image, signatureSuspects(selfTest))?.address;
  if (address === undefined) {
    const shared = selfTest.length > 0 ? sharedWithCallers(image, copy, text) : [];
    address = signatureByName(image, copy, shared);
  }
  if (address === undefined) return selfTest.length === 0 ? signatureInFipsda(image) : undefined;
  return { address, foundBy: address === symbols.signature?.address ? 'symbol' : 'self-test-code' };
}

/** A signature that is hashed round proves itself: it holds the digest that results from leaving it out. */
function signatureByDigest(image: Image, { rodata, selfTest }: Copy, text: Text): Located | undefined {
  const whole = hashedRangesOf(text, rodata, undefined).at(-1);
  return signatureSuspects(selfTest)
    .filter((address) => whole && contains(whole, address))
    .map((address): Located => ({ address, foundBy: 'digest-match' }))
    .find((signature) => {
      const recipe = recipeOf(hashedRangesOf(text, rodata, signature));
      const stored = readMemory(image, signature.address, DIGEST_LENGTH);
      return isComputable(image, recipe) && stored?.equals(computeDigest(image, recipe));
    });
}

/** Whether the self-test calls the named function, or itself forms the address that the name gives. */
function isAskedFor(
  image: Image,
  { selfTest }: Copy,
  edge: TextEdge,
  getter: ImageSymbol | undefined,
): boolean {
  const start = getter && edge.functionAddress !== undefined ? entryOf(image, getter).address : undefined;
  return selfTest.some(
    (facts) =>
      uses(facts, edge.address) ||
      (start !== undefined &&
        facts.calls.some((call) => callsAny(image, call, [{ start, end: start + 1n }]))),
  );
}

function holdsDigestOf(image: Image, text: Text, rodata: Edges, signature: Located | undefined): boolean {
  const recipe = recipeOf(hashedRangesOf(text, rodata, signature));
  return isComputable(image, recipe) && !!findAnyDigest(image, [computeDigest(image, recipe)]);
}

type Found = Pick<Layout, 'text' | 'textProof'>;

/** For a self-test that is missing, damaged, optimised beyond reading, or for a CPU with no decoder. */
function textWithoutReading(image: Image, copy: Copy, signature: Located | undefined): Found {
  const { symbols, rodata } = copy;
  const named = findNamedText(image, symbols);
  const isAsked = (text: Text): boolean =>
    isAskedFor(image, copy, text.start, symbols.textStart) &&
    isAskedFor(image, copy, text.end, symbols.textEnd);
  const areExported = (): boolean =>
    (['textStart', 'textEnd'] as const).every((part) =>
      isExported(image.loader.exports, part, symbols[part]),
    );
  const isEvaluated = named?.start.functionAddress !== undefined && named.end.functionAddress !== undefined;
  if (named && (isAsked(named) || (isEvaluated && areExported()))) return { text: named, textProof: 'bytes' };
  const marked = findTextMarkers(image);
  if (marked) return { text: named && areSame(named, marked) ? named : marked, textProof: 'bytes' };
  if (named && holdsDigestOf(image, named, rodata, signature)) return { text: named, textProof: 'bytes' };
  const matched = findTextByDigest(image, { ...copy, signature });
  return { text: matched ?? named, textProof: !matched && named ? 'assumed' : 'bytes' };
}

/** Says of each edge the plainest evidence that agrees with the code. */
function labelled(image: Image, text: Text, { symbols }: Copy): Text {
  const agreeing = findNamedText(image, symbols) ?? findTextMarkers(image);
  const label = (edge: TextEdge, other: TextEdge | undefined): TextEdge =>
    other?.address === edge.address ? { ...edge, ...other } : edge;
  return { start: label(text.start, agreeing?.start), end: label(text.end, agreeing?.end) };
}

export function findLayout(image: Image, copy: Copy): Layout {
  const readings = textsBySelfTest(image, copy.selfTest, copy.rodata);
  const read = onlyOne(readings);
  const signature = findSignature(image, copy, read);
  if (readings.length > 1) return { ...copy, signature, text: undefined, textProof: 'contested' };
  const { text, textProof }: Found = read
    ? { text: labelled(image, read, copy), textProof: 'code' }
    : textWithoutReading(image, copy, signature);
  return { ...copy, text, textProof, signature: signature ?? (text && signatureByDigest(image, copy, text)) };
}
