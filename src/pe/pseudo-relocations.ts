import type { Relocation } from '../image/image.js';
import { lazy } from '../image/lazy.js';
import { segmentAt } from '../image/memory.js';
import { relocationBudget } from '../image/relocations.js';
import { Fields } from '../io/reader.js';
import type { Directories } from './directories.js';
import { importSlots } from './imports.js';

/**
 * MinGW's start-up code patches each use of a variable that a DLL supplies but that was not declared as imported.
 * Only that code knows where the list of those places is, so it is found by its shape: a header of 0, 0 and the
 * version, then entries of an import's slot, the place and its width in bits.
 */

const RP_VERSION_V2 = 1;
const ENTRY_SIZE = 12;
const WIDTHS = [8, 16, 32, 64];

/** Where a header and one entry lie. A hot loop, so a plain function. */
function listStarts(words: Int32Array): number[] {
  const starts: number[] = [];
  for (let at = words.indexOf(RP_VERSION_V2, 2); at >= 0; at = words.indexOf(RP_VERSION_V2, at + 1)) {
    if (words[at - 1] === 0 && words[at - 2] === 0 && WIDTHS.includes(words[at + 3] ?? 0))
      starts.push(4 * at + 4);
  }
  return starts;
}

function* candidateLists({ space }: Directories): Generator<bigint> {
  const { reader, segments } = space;
  for (const { start, offset, fileSize, executable } of segments) {
    if (executable || fileSize === 0) continue;
    for (const window of reader.windows(offset, fileSize, 2 * ENTRY_SIZE - 4, 'a section')) {
      const words = new Fields(window.bytes, reader.layout, 'a section').int32s();
      for (const at of listStarts(words)) yield start + BigInt(window.offset - offset + at);
    }
  }
}

export function readPseudoRelocations(image: Directories): Relocation[] {
  if (!image.optional.directory('import')) return [];
  const imports = lazy(
    () => new Map([...importSlots(image, () => true)].map((slot) => [slot.address, slot.name])),
  );
  const spend = relocationBudget(image.coff.reader);
  const what = 'the pseudo-relocations';
  const found: Relocation[] = [];
  for (const start of candidateLists(image)) {
    const list = image.space.from(start, what);
    for (let at = 0; list.contains(at, ENTRY_SIZE); at += ENTRY_SIZE) {
      const entry = list.fields(at, ENTRY_SIZE, what);
      const [address, width] = [image.address(entry.u32(4)), entry.u32(8)];
      const isPlausible =
        WIDTHS.includes(width) &&
        entry.u32(4) >= image.optional.headersSize &&
        segmentAt(image.space, address);
      const symbol = isPlausible && imports().get(image.address(entry.u32(0)));
      if (!symbol) break;
      spend(1);
      found.push({
        address,
        size: width / 8,
        type: 'pseudo-relocation',
        kind: 'import',
        symbol,
        when: 'start-up',
      });
    }
  }
  return found;
}
