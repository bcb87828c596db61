import { entryOf } from '../../arch/cpus.js';
import { returnValueOf, type Returned } from '../../arch/evaluate.js';
import type { FunctionFacts } from '../../arch/survey.js';
import type { Image, ImageSymbol } from '../../image/image.js';
import { contains, sectionAt, segmentAt, take } from '../../image/memory.js';
import type { FoundBy } from '../module.js';
import { areSame, type Edges, type Located } from './evidence.js';
import { rangeOf } from './message.js';
import type { ModuleSymbols } from './symbols.js';

/** A reference point lies in the function that returns it, or in the one just before. */
const MAX_DISTANCE = 0x200n;
const MAX_CALLS = 256;
const MAX_CALLS_BEFORE = 2;

/** What `FIPS_text_start()` or `FIPS_text_end()` returns. */
export interface TextEdge extends Located {
  readonly fault?: 'null' | 'truncated';
  /** That function's own address, with the Thumb bit. */
  readonly functionAddress?: bigint;
}

export type Text = Edges<TextEdge>;

function edgeOf(returned: Returned, foundBy: FoundBy, functionAddress: bigint): TextEdge | undefined {
  if (returned.kind === 'unknown') return undefined;
  if (returned.kind === 'null') return { address: 0n, foundBy, fault: 'null' };
  const edge = { address: returned.address, foundBy, functionAddress };
  return returned.kind === 'truncated' ? { ...edge, fault: 'truncated' } : edge;
}

/** The code has the last word: it is what the module asks. The label stands in where we cannot follow it. */
function edgeBySymbols(image: Image, getter?: ImageSymbol, label?: ImageSymbol): TextEdge | undefined {
  const entry = getter && entryOf(image, getter);
  const returned = entry && edgeOf(returnValueOf(image, entry), 'function-code', entry.address);
  if (!label) return returned;
  return returned && returned.address !== label.address
    ? returned
    : { ...returned, address: label.address, foundBy: 'symbol' };
}

/** The text's edges as the symbols have them: a lead. */
export function findNamedText(image: Image, symbols: ModuleSymbols): Text | undefined {
  const start = edgeBySymbols(image, symbols.textStart, symbols.textStartX);
  const end = edgeBySymbols(image, symbols.textEnd, symbols.textEndX);
  return start && end && { start, end };
}

export function isCode(image: Image, address: bigint): boolean {
  const section = sectionAt(image, address);
  return section?.name === 'fipstx' || ((section ?? segmentAt(image, address))?.executable ?? false);
}

export function isBesideItsFunction(
  image: Image,
  { address, from }: { address: bigint; from: bigint },
): boolean {
  // A pointer to a function may be that of its descriptor.
  const code = isCode(image, address) ? address : entryOf(image, { address }).address;
  // In Thumb code the probe points 4 bytes before itself, which may be before all code.
  const isNearCode = isCode(image, code) || (image.cpu === 'arm' && isCode(image, code + 4n));
  return isNearCode && code - from < MAX_DISTANCE && from - code < MAX_DISTANCE;
}

function isReferencePoint(image: Image, returned: Returned, rodata: Edges): boolean {
  if (returned.kind !== 'address') return returned.kind !== 'unknown';
  const section = sectionAt(image, returned.address);
  // Where code has a section to itself, no pointer to a constant can be mistaken for one.
  const isInPureCode =
    !!section && isCode(image, returned.address) && !contains(section, rodata.start.address);
  return isInPureCode || isBesideItsFunction(image, returned);
}

/** The reference points that a function asks for, in the order of its calls. */
export function* referencePointsOf(
  image: Image,
  { calls }: FunctionFacts,
  rodata: Edges,
): Generator<TextEdge> {
  const callees = new Map(calls.slice(0, MAX_CALLS).map(({ target, tables }) => [target, tables]));
  for (const [address, tables] of callees) {
    const returned = returnValueOf(image, { address, tables });
    const edge = isReferencePoint(image, returned, rodata) && edgeOf(returned, 'self-test-code', address);
    if (edge) yield edge;
  }
}

/** The usual case, which spares following its other calls: they come first, and lie on either side of it. */
function textAround(image: Image, facts: FunctionFacts, rodata: Edges): Text | undefined {
  const [start, end] = take(
    referencePointsOf(image, { ...facts, calls: facts.calls.slice(0, 4) }, rodata),
    2,
  );
  const isAround =
    start && end && !start.fault && !end.fault && contains(rangeOf('text', { start, end }), facts.start);
  return isAround ? { start, end } : undefined;
}

/** Only a thunk or a profiler's hook may come before them. */
function areCalledFirst({ calls }: FunctionFacts, first: TextEdge, second: TextEdge): boolean {
  const index = calls.findIndex(({ target }) => target === first.functionAddress);
  return index <= MAX_CALLS_BEFORE && calls[index + 1]?.target === second.functionAddress;
}

function textOf(image: Image, facts: FunctionFacts, rodata: Edges): Text | undefined {
  const points = [...referencePointsOf(image, facts, rodata)].filter(({ fault }) => fault !== 'null');
  // Where a sweep has merged FIPS_text_start into its neighbour, its own call is among them too.
  const real = [...new Map(points.map((point) => [point.address, point])).values()];
  // Other functions return 0 too, so that counts only in the first two calls, and where nothing else does.
  const [start, end, ...others] =
    real.length > 0 ? real : referencePointsOf(image, { ...facts, calls: facts.calls.slice(0, 2) }, rodata);
  if (!start || !end || others.length > 0) return undefined;
  // With its first call damaged, a sweep may run on into the check, which asks for the start again.
  const isMisread = end.address < start.address && !areCalledFirst(facts, start, end);
  return isMisread ? undefined : { start, end };
}

/**
 * The self-test asks for the start of the text, then for its end, and for no other address of code. There is one
 * reading, unless the image holds a second self-test for the same constants.
 */
export function textsBySelfTest(image: Image, selfTest: readonly FunctionFacts[], rodata: Edges): Text[] {
  const all = selfTest.flatMap((facts) => {
    const text = textAround(image, facts, rodata) ?? textOf(image, facts, rodata);
    return text ? [{ text, isInside: contains(rangeOf('text', text), facts.start) }] : [];
  });
  // An application may ask in any order, so a function of the module itself comes first.
  const inside = all.filter(({ isInside }) => isInside);
  const texts = (inside.length > 0 ? inside : all).map(({ text }) => text);
  return texts.filter((text, index) => texts.findIndex((other) => areSame(text, other)) === index);
}
