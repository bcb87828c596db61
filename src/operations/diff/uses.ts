import { codeRanges, surveyWithinLimit } from '../../arch/survey.js';
import { intersection } from '../../audit/rule.js';
import { overlaps, segmentAt } from '../../image/memory.js';
import type { Pair } from './report.js';
import type { Reference, Side } from './side.js';

/** An instruction of A and its counterpart in B, with what each refers to. */
export interface Use {
  readonly site: Pair<bigint>;
  /** ARM code is read both ways, and one reading is noise. */
  readonly thumb: boolean;
  readonly references: Pair<Reference>;
}

/** By twice the instruction's address, plus 1 for Thumb. */
export type Survey = ReadonlyMap<bigint, readonly Reference[]>;

export function survey({ image, hashed }: Side): Survey {
  const code = codeRanges(image).flatMap((range) =>
    hashed.flatMap((span) => (overlaps(range, span) ? intersection(range, span) : [])),
  );
  const found = new Map<bigint, Reference[]>();
  for (const { entry, references, calls } of surveyWithinLimit(image, code)) {
    const mode = image.cpu === 'arm' ? entry.address & 1n : 0n;
    const note = (site: bigint, reference: Reference): unknown =>
      found.get(2n * site + mode)?.push(reference) ?? found.set(2n * site + mode, [reference]);
    for (const { site, address, access, size } of references) {
      note(site, { address, size, access: access === 'address' ? 'address' : 'data' });
    }
    for (const { site, target, tables } of calls) note(site, { address: target, access: 'call', tables });
  }
  return found;
}

/** Fewer could all come from one changed instruction. */
const MIN_CALLS = 3;

/** What most calls hold in the register for the GOT or the TOC. */
export function commonTables(found: Survey, side: Side): bigint | undefined {
  const counts = new Map<bigint, number>();
  for (const references of found.values()) {
    for (const { tables } of references)
      if (tables !== undefined) counts.set(tables, (counts.get(tables) ?? 0) + 1);
  }
  // On i386 the register holds other things between calls through stubs.
  const isPlausible = (address: bigint): boolean =>
    side.image.cpu !== 'x86' || segmentAt(side.image, address)?.writable === true;
  return [...counts]
    .filter(([address, calls]) => calls >= MIN_CALLS && isPlausible(address))
    .sort(([, x], [, y]) => y - x)[0]?.[0];
}

/** In the order of A. `inB` gives the place in B of a hashed byte of A. */
export function pairUses(surveys: Pair<Survey>, inB: (address: bigint) => bigint | undefined): Use[] {
  const uses = [...surveys.a].flatMap(([key, references]) => {
    const [site, mode] = [key / 2n, key % 2n];
    const other = inB(site);
    const others = (other !== undefined && surveys.b.get(2n * other + mode)) || [];
    // The first of each kind. A load of a pointer shows the pointer too, but only where the file has its value.
    return [false, true].flatMap((isCall) => {
      const [a, b] = [references, others].map((list) =>
        list.find(({ access }) => (access === 'call') === isCall),
      );
      return a && b && other !== undefined
        ? { site: { a: site, b: other }, thumb: mode === 1n, references: { a, b } }
        : [];
    });
  });
  return uses.sort((x, y) => Number(x.site.a - y.site.a));
}
