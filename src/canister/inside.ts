import { hex } from '../io/errors.js';
import type { Spot } from './canister.js';
import { verbOf, type Destinations } from './destinations.js';
import { isExact } from './known.js';
import { offsetOf, type Placement } from './placement.js';
import type { Reference } from './references.js';
import type { Route } from './stubs.js';

/** Judges the references from the object to itself. */

const SHOWN_CHARACTERS = 40;

function expectedBy({ layout, addresses }: Placement, reference: Reference): bigint | undefined {
  const base = reference.target && layout.bases.get(reference.target.part);
  return base === undefined ? undefined : addresses.wrap(base + offsetOf(reference));
}

export function leadsStraightThere(placement: Placement, reference: Reference): boolean {
  const expected = expectedBy(placement, reference);
  return (
    expected !== undefined &&
    !('kind' in reference.value) &&
    placement.addresses.admits(reference.value, expected)
  );
}

/** An incremental link of a PE file gives a function the address of its entry in a table of jumps. */
function mayPassStubs({ subject }: Placement, { isBranch, symbol, addend }: Reference): boolean {
  return isBranch || (subject.image.format === 'pe' && symbol.kind === 'function' && addend === 0n);
}

/** `undefined` if the reference holds only a part of an address. */
export function routeInside(placement: Placement, reference: Reference): Route | undefined {
  const { value } = reference;
  if ('kind' in value) return { stops: [], end: value, isOpaque: false, spans: [] };
  if (!isExact(value)) return undefined;
  if (mayPassStubs(placement, reference)) return placement.route(reference, value.from);
  // An x86 field is 4 bytes short of its target, for which the addend makes up.
  const address = placement.addresses.wrap(
    value.from - (reference.symbol.kind === 'section' ? 0n : reference.addend),
  );
  return { stops: [address], end: { kind: 'address', address }, isOpaque: false, spans: [] };
}

function describeTarget({ subject: { canister } }: Placement, { symbol }: Reference, target: Spot): string {
  const { section, start, size } = target.part;
  if (section.division?.into === 'strings') {
    const text = section.content?.toString('latin1', start, start + Math.min(size - 1, SHOWN_CHARACTERS));
    return `the string ${JSON.stringify(text)}`;
  }
  if (target.part.isMerged) return `a constant of ${section.name}`;
  return symbol.kind === 'section' || symbol.name.startsWith('.L') || !symbol.name
    ? canister.describe(target)
    : symbol.name;
}

/** For a reference that does not lead straight to its target. */
export function judgeInside(placement: Placement, destinations: Destinations, reference: Reference): void {
  const { remarks, vague } = placement;
  const { place, target, symbol, isBranch } = reference;
  if (!target) return;
  const expected = expectedBy(placement, reference);
  const whole = routeInside(placement, reference);
  const route = whole && destinations.trim(whole);
  if (mayPassStubs(placement, reference) && expected !== undefined && route?.stops.includes(expected))
    return destinations.accept(route);

  const wanted = describeTarget(placement, reference, target);
  const found = route && `${verbOf(reference)} ${destinations.describe(route.end)}`;
  if (isBranch && route?.isUnclear) {
    remarks.doubt(place, `${found}, which may be a stub for ${wanted} but cannot be followed`);
  } else if (route?.end.kind === 'import' && route.end.name === symbol.name) {
    remarks.doubt(place, `leaves it to the loader to find ${symbol.name}`);
  } else if (expected === undefined && vague.has(target.part)) {
    remarks.doubt(place, `holds only a part of the address of ${wanted}`);
  } else if (symbol.binding === 'weak' || (expected === undefined && target.part.section.replaceable)) {
    remarks.doubt(place, `${found ?? 'leads elsewhere'}, which may be another object's ${wanted}`);
  } else if (expected === undefined && placement.isExhausted) {
    remarks.doubt(place, `refers to ${wanted}, which was not looked for`);
  } else if (expected === undefined) {
    remarks.differ(place, found ? `${found}, which does not hold ${wanted}` : `does not lead to ${wanted}`);
  } else {
    remarks.differ(
      place,
      found ? `${found}, not to ${wanted}` : `does not lead to ${wanted} at ${hex(expected)}`,
    );
  }
}
