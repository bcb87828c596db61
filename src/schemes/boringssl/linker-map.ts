import type { Image } from '../../image/image.js';
import { isMapped, segmentAt } from '../../image/memory.js';
import { hex, IncorekitError, malformed } from '../../io/errors.js';
import { rangesOf, type Boundary, type Sighting } from './boundary.js';
import { isMarkerName, sightByNames, type NamedAddress } from './names.js';
import { hasRodataMarkers } from './sections.js';
import { holdsPlaceholder } from './slot.js';

/** The map that `link /map` and `lld-link /map` write. */

const PUBLICS_HEADING = /Publics\s+by\s+Value/i;
const STATICS_HEADING = /^Static\s+symbols$/i;
const LOAD_ADDRESS = /^Preferred\s+load\s+address\s+is\s+([0-9a-f]{1,16})$/i;
const SECTION_AND_OFFSET = /^[0-9a-f]+:[0-9a-f]+$/i;
const ADDRESS = /^[0-9a-f]{1,16}$/i;

function foreignMap(reason: string): IncorekitError {
  return new IncorekitError('symbols-mismatch', `the linker map is from another build: ${reason}`);
}

export function foreignSlot(named: bigint, found: bigint): IncorekitError {
  return foreignMap(`it has the slot at ${hex(named)}, and the file at ${hex(found)}`);
}

/** The module's markers among the public symbols, at their addresses in `image`. */
function readMarkers(image: Image, map: string): NamedAddress[] {
  const lines = map.split(/\r\n?|\n/).map((line) => line.trim());
  const first = lines.findIndex((line) => PUBLICS_HEADING.test(line));
  if (first < 0) {
    throw malformed(
      'the linker map has no "Publics by Value" heading; write it with /map of link or lld-link',
    );
  }
  // A DLL can be given another base after the link.
  const base = lines.slice(0, first).flatMap((line) => LOAD_ADDRESS.exec(line)?.[1] ?? [])[0];
  const shift = base === undefined ? 0n : image.placement.base - BigInt(`0x${base}`);

  const markers = new Map<string, NamedAddress>();
  for (const [index, line] of lines.entries()) {
    if (index <= first) continue;
    if (STATICS_HEADING.test(line)) break;
    const [place = '', name = '', address = ''] = line.split(/\s+/, 3);
    if (!SECTION_AND_OFFSET.test(place) || !isMarkerName(name)) continue;
    const where = `line ${index + 1} of the linker map`;
    if (!ADDRESS.test(address)) throw malformed(`${where} has no address for ${name}`);
    const marker = { name, address: BigInt(`0x${address}`) + shift };
    // For Arm64EC, lld-link lists a function's alias under the function's own name.
    const isAlias = name.startsWith('#') && markers.get(name)?.address === marker.address;
    if (markers.has(name) && !isAlias) throw malformed(`${where} lists ${name} a second time`);
    markers.set(name, marker);
  }
  return [...markers.values()];
}

function describe(boundary: Boundary): string {
  return rangesOf(boundary)
    .map(({ name, start, end }) => `${name} at ${hex(start)}-${hex(end)}`)
    .join(' and ');
}

function assertFits(image: Image, sighting: Sighting, proven: readonly Boundary[]): void {
  if ('missing' in sighting) throw malformed(`in the linker map, ${sighting.missing}`);
  const { boundary, slot } = sighting;
  const { text, rodata } = boundary;
  if (!rodata)
    throw malformed('the linker map lacks BORINGSSL_bcm_rodata_start and BORINGSSL_bcm_rodata_end');
  const known = proven.map(describe);
  if (known.includes(describe(boundary))) return;
  if (known.length > 0) throw foreignMap(`it has ${describe(boundary)}, and the file ${known.join(', ')}`);
  const isLoaded = rangesOf(boundary).every((range) => range.start < range.end && isMapped(image, range));
  const isConfirmed = hasRodataMarkers(image, rodata) || (slot && holdsPlaceholder(image, slot.address));
  if (!isLoaded || !segmentAt(image, text.start)?.executable || !isConfirmed) {
    throw foreignMap(`the file has no module with ${describe(boundary)}`);
  }
}

/** The modules that a map names. It refuses a map that disagrees with what the file has `proven` itself. */
export function sightByMap(image: Image, map: string, proven: readonly Boundary[]): Sighting[] {
  const sightings = sightByNames(readMarkers(image, map), 'linker-map');
  if (sightings.length === 0)
    throw malformed('the linker map has no BORINGSSL_bcm_text_start among its public symbols');
  for (const sighting of sightings) assertFits(image, sighting, proven);
  return sightings;
}
