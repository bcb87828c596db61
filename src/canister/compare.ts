import { hashedSpans, type Subject as Audited } from '../audit/rule.js';
import { lengthOf, sectionAt, spanAt } from '../image/memory.js';
import { hex } from '../io/errors.js';
import { anchor, firstDifference } from './anchors.js';
import type { Canister, Part } from './canister.js';
import { Destinations } from './destinations.js';
import type { Subject } from './fit.js';
import { fillGaps, mergedNeighbours, unaccounted } from './gaps.js';
import { judgeInside, leadsStraightThere, routeInside } from './inside.js';
import type { Linker } from './linkers/rules.js';
import { judgeLoaderWrites } from './loader.js';
import { followOutside, Outside } from './outside.js';
import { Placement } from './placement.js';
import { Remarks } from './remarks.js';
import type { CanisterReport } from './report.js';

/**
 * Runs a link backwards. It finds where each part of the object went, undoes in the file's bytes what a linker
 * may do at each relocation, and then requires equal bytes and references that all lead where they should.
 */

const MAX_ATTEMPTS = 4;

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
    // The pool in which a linker merges constants also holds those of other objects.
    const isCode = sectionAt(placement.subject.image, gap.start)?.executable ?? false;
    const neighbours =
      isCode || !placement.spend(placement.layout.bases.size) ? 0 : mergedNeighbours(placement, gap);
    if (neighbours === 2) continue;
    if (neighbours === 1)
      remarks.doubt({ address: gap.start }, `${what} that may be merged constants of other objects`);
    else if (placement.isExhausted)
      remarks.doubt({ address: gap.start }, `${what} that took too long to look for`);
    else remarks.differ({ address: gap.start }, `${what} that are not from the object`);
  }
}

interface Attempt {
  readonly report: CanisterReport;
  /** Parts that were placed by their bytes alone, and that a reference then looked for elsewhere. */
  readonly misplaced: readonly Part[];
}

function attempt(subject: Subject, { module, symbols }: Audited, last: ReadonlySet<Part>): Attempt {
  const remarks = new Remarks(subject.canister, subject.hashed);
  const placement = new Placement(subject, symbols, remarks);
  const strange = anchor(placement, module.ranges);
  for (const range of strange) {
    const place = firstDifference(placement, range);
    const what = `the hashed ${range.name} (${lengthOf(range)} bytes at ${hex(range.start)})`;
    remarks.differ(
      place,
      place ? `is the first of many differences in ${what}` : `${what} is not in the object`,
    );
  }
  if (strange.length > 0) return { report: remarks.report(), misplaced: [] };

  placement.spread();
  const filled = fillGaps(placement, last);
  placement.spread(true);
  const destinations = new Destinations(placement);
  const unnamed = judgeReferences(placement, destinations);
  judgeGaps(placement, destinations);
  judgeLoaderWrites(placement);
  const bytes = placement.layout.ranges().reduce((sum, range) => sum + lengthOf(range), 0);
  const misplaced = placement.found.flatMap((reference) => {
    const part = reference.target?.part;
    return part && filled.has(part) && !leadsStraightThere(placement, reference) ? part : [];
  });
  return { report: remarks.report({ bytes, relocations: placement.references.count, unnamed }), misplaced };
}

export function compareLinked(audited: Audited, canister: Canister, linker: Linker): CanisterReport {
  const { image, module } = audited;
  const slots = [module.slot ?? [], module.shadowSlots ?? []]
    .flat()
    .map((slot) => spanAt(slot.address, slot.length));
  const subject = { canister, image, linker, hashed: hashedSpans(module), slots };
  // Equal functions can be taken for each other. Any placement that passes is a proof, so another may be tried.
  const last = new Set<Part>();
  let { report, misplaced } = attempt(subject, audited, last);
  for (let count = 1; count < MAX_ATTEMPTS && report.status === 'different'; count++) {
    if (misplaced.every((part) => last.has(part))) break;
    for (const part of misplaced) last.add(part);
    const next = attempt(subject, audited, last);
    if (next.report.differenceCount < report.differenceCount) report = next.report;
    misplaced = next.misplaced;
  }
  return report;
}
