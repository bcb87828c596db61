import type { AddressRange, Image, Section } from '../../image/image.js';
import { contains, readMemory, searchMemory, spanAt } from '../../image/memory.js';
import { namedRange, type Sighting } from './boundary.js';
import { CODE_SECTION, CONSTANTS_SECTION } from './constants.js';
import type { SelfTest } from './self-test.js';

/** AWS-LC on Windows: the module has two sections of its own, each with a marker at either end. */

const MARKER_LENGTH = 16;
const RODATA_START = 0x00;
const RODATA_END = 0x10;
/** An end marker and the padding after it. The text's is a function that returns NULL. */
const MAX_TAIL_LENGTH = 64;

/** The bytes `00 01 … 0f`, or `10 11 … 1f`. */
function marker(first: number): Buffer {
  return Buffer.from(Array.from({ length: MARKER_LENGTH }, (_, index) => first + index));
}

export function hasRodataMarkers(image: Image, { start, end }: AddressRange): boolean {
  const isAt = (address: bigint, first: number): boolean =>
    readMemory(image, address, MARKER_LENGTH)?.equals(marker(first)) ?? false;
  return isAt(start, RODATA_START) && isAt(end, RODATA_END);
}

function tailOf({ end }: Section): AddressRange {
  return spanAt(end - BigInt(MAX_TAIL_LENGTH), MAX_TAIL_LENGTH);
}

/** The module's test vectors count from 0 to 31 too, so only the last such run is the marker. */
function rodataIn(image: Image, section: Section): AddressRange | undefined {
  let end: bigint | undefined;
  for (const hit of searchMemory(image, marker(RODATA_END), section)) end = hit;
  const rodata = end === undefined ? undefined : { start: section.start, end };
  return rodata && hasRodataMarkers(image, rodata) ? rodata : undefined;
}

export function sightBySections(image: Image, selfTests: readonly SelfTest[]): Sighting | undefined {
  const [code, constants] = [CODE_SECTION, CONSTANTS_SECTION].map((name) =>
    image.sections.find((each) => each.name === name),
  );
  const rodata = code && constants && rodataIn(image, constants);
  if (!code || !rodata) return undefined;

  // The end of the text has no pattern to look for, but the self-test takes all four markers' addresses.
  const ends = selfTests
    .map(({ leads }) => leads())
    .filter(({ addresses }) =>
      [code.start, rodata.start, rodata.end].every((each) => addresses.includes(each)),
    )
    .flatMap(({ addresses }) =>
      addresses.filter((each) => each > code.start && contains(tailOf(code), each)),
    );
  const [end, ...others] = new Set(ends);
  if (end === undefined || others.length > 0) {
    return {
      missing: 'the code does not show where the text in .fipstx ends; give the linker map with --map',
    };
  }
  return {
    boundary: {
      text: { name: 'text', start: code.start, end, startFoundBy: 'section', endFoundBy: 'self-test-code' },
      rodata: namedRange('rodata', rodata, 'marker'),
    },
  };
}
