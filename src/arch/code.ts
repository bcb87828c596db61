import type { AddressRange, Image } from '../image/image.js';
import { contains, segmentAt, storedPart } from '../image/memory.js';

function intersection(a: AddressRange, b: AddressRange): AddressRange | undefined {
  const [start, end] = [a.start > b.start ? a.start : b.start, a.end < b.end ? a.end : b.end];
  return start < end ? { start, end } : undefined;
}

/** The stored bytes that the loader makes executable, whatever the section headers say. */
export function executableRanges(image: Image, within?: AddressRange): AddressRange[] {
  const stored = image.segments.filter(({ executable }) => executable).map(storedPart);
  return stored.flatMap((range) => intersection(range, within ?? range) ?? []);
}

/** The stored bytes that the section headers call code, or all that is executable if there are none. */
export function codeRanges(image: Image): AddressRange[] {
  const sections = image.sections.filter(({ executable }) => executable);
  if (sections.length === 0) return executableRanges(image);
  let covered = 0n;
  return sections
    .toSorted((a, b) => (a.start < b.start ? -1 : 1))
    .flatMap((section) => {
      // Clipped to what is stored and not yet covered, so that no header can multiply the work.
      const segment = segmentAt(image, section.start);
      const limit = segment ? storedPart(segment).end : 0n;
      const start = section.start > covered ? section.start : covered;
      const end = section.end < limit ? section.end : limit;
      if (start >= end) return [];
      covered = end;
      return [{ start, end }];
    });
}

function afterNotes({ notesEnd }: Image, range: AddressRange): AddressRange {
  return notesEnd !== undefined && contains(range, notesEnd) ? { start: notesEnd, end: range.end } : range;
}

/** All that is executable, with what the headers call code first. */
export function likelyCodeFirst(image: Image, within?: AddressRange): AddressRange[] {
  const named = codeRanges(image).map((range) =>
    image.sections.length > 0 ? range : afterNotes(image, range),
  );
  const likely: AddressRange[] = [];
  const others: AddressRange[] = [];
  for (const range of executableRanges(image, within)) {
    let { start } = range;
    for (const part of named.flatMap((each) => intersection(each, range) ?? [])) {
      if (part.start > start) others.push({ start, end: part.start });
      likely.push(part);
      start = part.end;
    }
    if (start < range.end) others.push({ start, end: range.end });
  }
  return [...likely, ...others];
}
