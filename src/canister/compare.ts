import { hashedSpans, type Subject as Audited } from '../audit/rule.js';
import { lengthOf, spanAt } from '../image/memory.js';
import { hex } from '../io/errors.js';
import { anchor, firstDifference } from './anchors.js';
import type { Canister } from './canister.js';
import { Destinations } from './destinations.js';
import { fillGaps, unaccounted } from './gaps.js';
import { judgeInside, leadsStraightThere, routeInside } from './inside.js';
import { describeTarget, linkerOf } from './linkers/index.js';
import { judgeLoaderWrites } from './loader.js';
import { followOutside, Outside } from './outside.js';
import { Placement } from './placement.js';
import { Remarks } from './remarks.js';
import type { CanisterReport } from './report.js';

/**
 * Runs a link backwards. It finds where each part of the object went, undoes in the file's bytes what a linker
 * may do at each relocation, and then requires equal bytes and references that all lead where they should.
 */

/** Returns the outside symbols that the file does not name. */
function judgeReferences(placement: Placement, destinations: Destinations): string[] {
  const { found, layout, remarks, references } = placement;
  references.finish();
  for (const { place, slot, symbol } of found) {
    const isVariable = slot !== undefined && layout.spotAt(slot)?.part.section.writable;
    if (isVariable)
      remarks.differ(place, `takes the address of ${symbol.name} from a variable at ${hex(slot)}`);
  }
  const detours = found.filter((reference) => reference.target && !leadsStraightThere(placement, reference));
  const leads = followOutside(
    placement,
    found.filter(({ target }) => !target),
  );
  destinations.learnNames([
    ...detours.flatMap((reference) => routeInside(placement, reference) ?? []),
    ...leads.map(({ route }) => route),
  ]);
  for (const reference of detours) judgeInside(placement, destinations, reference);
  return new Outside(placement, destinations).judge(leads);
}

function judgeGaps(placement: Placement, destinations: Destinations): void {
  const { remarks } = placement;
  for (const gap of unaccounted(placement, destinations.usedStubs)) {
    const what = `starts ${lengthOf(gap)} hashed bytes`;
    if (placement.isExhausted)
      remarks.doubt({ address: gap.start }, `${what} that took too long to look for`);
    else remarks.differ({ address: gap.start }, `${what} that are not from the object`);
  }
}

export function compareLinked({ image, module, symbols }: Audited, canister: Canister): CanisterReport {
  const hashed = hashedSpans(module);
  const remarks = new Remarks(canister, hashed);
  const linker = linkerOf(image);
  if (!linker) {
    remarks.doubt(undefined, `the relocations of ${describeTarget(image)} cannot be followed`);
    return remarks.report();
  }
  const slots = [module.slot ?? [], module.shadowSlots ?? []]
    .flat()
    .map((slot) => spanAt(slot.address, slot.length));
  const placement = new Placement({ canister, image, linker, hashed, slots }, symbols, remarks);

  const strange = anchor(placement, module.ranges);
  for (const range of strange) {
    const place = firstDifference(placement, range);
    const what = `the hashed ${range.name} (${lengthOf(range)} bytes at ${hex(range.start)})`;
    remarks.differ(
      place,
      place ? `is the first of many differences in ${what}` : `${what} is not in the object`,
    );
  }
  if (strange.length > 0) return remarks.report();

  placement.spread();
  fillGaps(placement);
  placement.spread(true);
  const destinations = new Destinations(placement);
  const unnamed = judgeReferences(placement, destinations);
  judgeGaps(placement, destinations);
  judgeLoaderWrites(placement);
  const bytes = placement.layout.ranges().reduce((sum, range) => sum + lengthOf(range), 0);
  return remarks.report({ bytes, relocations: placement.references.count, unnamed });
}
