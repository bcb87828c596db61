import type { AddressRange, Image, Relocation, Section } from '../image/image.js';
import { overlaps, readMemory, sectionAt } from '../image/memory.js';
import { hex } from '../io/errors.js';
import { Fields } from '../io/reader.js';
import type { Finding } from '../schemes/module.js';
import { describeAddress, symbolsAt } from './locate.js';
import { hashedSpans, type Subject } from './rule.js';
import { count, listNames, MAX_LISTED } from './wording.js';

interface Tally {
  readonly first: Relocation[];
  total: number;
  /** Some change their bytes even where the image is not moved. */
  evenAtBase: boolean;
}

/** Whether the loader leaves the bytes as the file has them, as long as the image is not moved. */
function keepsBytesAtBase(image: Image, { kind, address, size, target }: Relocation): boolean {
  // A PE relocation only ever adds the distance moved.
  if (kind !== 'internal' || image.format === 'pe') return kind === 'internal';
  const bytes = size === image.layout.wordSize ? readMemory(image, address, size) : undefined;
  return bytes !== undefined && new Fields(bytes, image.layout, 'a pointer').word(0) === target;
}

function describeSites({ image, symbols }: Subject, { first, total }: Tally): string {
  const addresses = first.map(({ address }) => address);
  const holders = symbolsAt(image, symbols, addresses);
  const describe = ({ address, type, symbol }: Relocation): string =>
    `${describeAddress(address, holders.get(address))} (${type}${symbol ? ` to ${symbol}` : ''})`;
  return listNames(first, describe, total);
}

function describeEffect({ format, placement }: Image, evenAtBase: boolean): string {
  const base = `its preferred base ${hex(placement.base)}`;
  if (format === 'pe' && !evenAtBase) {
    return placement.moves === 'always'
      ? `The image is marked for ASLR, so Windows moves it from ${base} and the self-test fails`
      : `The image is not marked for ASLR: it passes at ${base}, and fails whenever that is taken`;
  }
  if (evenAtBase) return 'The loader rewrites these bytes on every start, so the self-test fails';
  return placement.moves === 'always'
    ? 'The image is position-independent, so the loader rewrites these bytes and the self-test fails'
    : `The self-test fails whenever the image is not loaded at ${base}`;
}

function describeCure({ format, kind, cpu, placement }: Image): string {
  if (format === 'pe') {
    const flags = `/DYNAMICBASE:NO /FIXED${kind === 'library' ? ' and a /BASE that no other DLL uses' : ''}`;
    const other = cpu === 'x86' ? '' : ', or keep pointers out of the hashed constants';
    return `Link with ${flags} (MinGW: -Wl,--disable-dynamicbase,--disable-reloc-section)${other}`;
  }
  const pic = 'Compile the module with -fPIC, keep pointers out of its constants, and link with';
  if (format === 'macho') return `${pic} -Wl,-read_only_relocs,error`;
  const fixed = kind === 'executable' && placement.moves === 'always' ? '; or link with -no-pie' : '';
  return `${pic} -Wl,-z,text${fixed}`;
}

function tallyWithin(image: Image, spans: readonly AddressRange[]): Tally {
  const { moves } = image.placement;
  const tally: Tally = { first: [], total: 0, evenAtBase: false };
  for (const relocation of spans.length > 0 ? image.relocations(spans) : []) {
    if (moves !== 'always' && !keepsBytesAtBase(image, relocation)) tally.evenAtBase = true;
    else if (moves === 'never') continue;
    if (tally.total++ < MAX_LISTED) tally.first.push(relocation);
  }
  return tally;
}

/** The module's code where a PE linker split its section in two, by attributes, and left the markers in one. */
function splitOffCode({ image, module }: Subject, spans: readonly AddressRange[]): Section[] {
  const text = image.format === 'pe' && module.ranges.find(({ name }) => name === 'text');
  const home = text && sectionAt(image, text.start);
  if (!home) return [];
  return image.sections.filter(
    (section) =>
      section.name === home.name && section.executable && !spans.some((span) => overlaps(span, section)),
  );
}

function finding(severity: Finding['severity'], message: string): Finding[] {
  return [{ code: 'relocation-in-range', severity, message }];
}

/** Bytes that the loader rewrites differ from the file's, so no embedded digest can match them. */
export function relocationInRange(subject: Subject): Finding[] {
  const { image, module } = subject;
  const spans = hashedSpans(module);
  // An object's relocations are the linker's, which resolves them for good.
  if (spans.length === 0 || image.kind === 'object') return [];
  const describe = (tally: Tally): string =>
    `${count(tally.total, 'relocation')}: ${describeSites(subject, tally)}`;
  const explain = (tally: Tally): string =>
    `${describeEffect(image, tally.evenAtBase)}. ${describeCure(image)}`;

  const hashed = tallyWithin(image, spans);
  if (hashed.total > 0) {
    const severity = image.placement.moves === 'always' || hashed.evenAtBase ? 'error' : 'warning';
    return finding(severity, `the hashed bytes hold ${describe(hashed)}. ${explain(hashed)}`);
  }
  const missed = tallyWithin(image, splitOffCode(subject, spans));
  if (missed.total === 0) return [];
  // Never an error: as the file stands, its self-test passes.
  const message =
    `the module's code holds ${describe(missed)}. For now the self-test misses them and that code, which the ` +
    'linker split from the markers into a second section of the same name; give both the same attributes. ' +
    `Then this applies: ${explain(missed)}`;
  return finding('warning', message);
}
