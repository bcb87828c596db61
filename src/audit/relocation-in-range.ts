import type { AddressRange, Image, Relocation, Section } from '../image/image.js';
import { overlaps, readMemory, sectionAt } from '../image/memory.js';
import { hex } from '../io/errors.js';
import { Fields } from '../io/reader.js';
import type { Finding } from '../schemes/module.js';
import { describeAddress, symbolsAt } from './locate.js';
import { hashedSpans, type Subject } from './rule.js';
import { count, listNames, MAX_LISTED } from './wording.js';

/** What makes a relocation change its bytes, from the surest cause to the least sure. */
const CAUSES = ['start-up', 'every-start', 'moved', 'some-systems'] as const;
type Cause = (typeof CAUSES)[number];

interface Tally {
  readonly cause: Cause;
  readonly first: Relocation[];
  total: number;
}

/** Whether the loader stores what the file holds, as long as the image is not moved. */
function keepsBytesAtBase(image: Image, { kind, address, size, target }: Relocation): boolean {
  const bytes = kind === 'internal' && size === image.layout.wordSize && readMemory(image, address, size);
  return bytes ? new Fields(bytes, image.layout, 'a pointer').word(0) === target : false;
}

function causeOf(image: Image, relocation: Relocation): Cause {
  if (relocation.when) return relocation.when;
  // Of an image that always moves, there is no need to read the bytes.
  const isMoved =
    image.placement.moves === 'always' ? relocation.kind === 'internal' : keepsBytesAtBase(image, relocation);
  return isMoved ? 'moved' : 'every-start';
}

function describeSites({ image, symbols }: Subject, { first, total }: Tally): string {
  const addresses = first.map(({ address }) => address);
  const holders = symbolsAt(image, symbols, addresses);
  const describe = ({ address, type, symbol }: Relocation): string =>
    `${describeAddress(address, holders.get(address))} (${type}${symbol ? ` to ${symbol}` : ''})`;
  return listNames(first, describe, total);
}

function describeEffect({ format, placement }: Image, cause: Cause): string {
  if (cause === 'start-up') return "MinGW's start-up code patches these bytes, so the self-test fails";
  if (cause === 'every-start')
    return 'The loader rewrites these bytes on every start, so the self-test fails';
  if (cause === 'some-systems') {
    return 'Windows patches these bytes on some CPUs and in some kinds of process, and there the self-test fails';
  }
  const base = `its preferred base ${hex(placement.base)}`;
  if (format === 'pe') {
    return placement.moves === 'always'
      ? `The image is marked for ASLR, so Windows moves it from ${base} and the self-test fails`
      : `The image is not marked for ASLR: it passes at ${base}, and fails whenever that is taken`;
  }
  return placement.moves === 'always'
    ? 'The image is position-independent, so the loader rewrites these bytes and the self-test fails'
    : `The self-test passes at ${base}, and fails whenever the loader moves the image`;
}

function describePeCure({ kind, cpu }: Image, cause: Cause): string {
  if (cause === 'start-up') {
    return "Declare the DLL's variables __declspec(dllimport), and link with -Wl,--disable-auto-import";
  }
  if (cause === 'every-start') return "Keep the import address table out of the module's sections";
  if (cause === 'some-systems') {
    return 'Build the module for one machine, not as ARM64X, and without retpoline, import or function overriding';
  }
  const other = cpu === 'x86' ? '' : ', or keep pointers out of the hashed constants';
  if (kind !== 'library') {
    return `Link with /DYNAMICBASE:NO /FIXED (MinGW: -Wl,--disable-dynamicbase,--disable-reloc-section)${other}`;
  }
  // A base of its own is the cure. Without relocations, a DLL whose base is taken does not load at all.
  return (
    `Link with /DYNAMICBASE:NO /FIXED and a /BASE that no other DLL uses${other}. With MinGW, choose such a base ` +
    "with -Wl,--disable-dynamicbase,--image-base=ADDRESS; GNU ld always keeps a DLL's relocations, so a warning " +
    'stays unless you link with clang -fuse-ld=lld -Wl,-Xlink=-fixed'
  );
}

function describeCure(image: Image, cause: Cause): string {
  const { format, kind, placement } = image;
  if (format === 'pe') return describePeCure(image, cause);
  const pic = 'Compile the module with -fPIC, keep pointers out of its constants, and link with';
  if (format === 'macho') return `${pic} -Wl,-read_only_relocs,error`;
  const canBeFixed = kind === 'executable' && placement.moves === 'always' && cause === 'moved';
  return `${pic} -Wl,-z,text${canBeFixed ? '; or link with -no-pie' : ''}`;
}

/** One for each cause that there is, the surest first. */
function talliesWithin(image: Image, spans: readonly AddressRange[]): Tally[] {
  const tallies = new Map<Cause, Tally>();
  for (const relocation of spans.length > 0 ? image.relocations(spans) : []) {
    const cause = causeOf(image, relocation);
    if (cause === 'moved' && image.placement.moves === 'never') continue;
    let tally = tallies.get(cause);
    if (!tally) tallies.set(cause, (tally = { cause, first: [], total: 0 }));
    if (tally.total++ < MAX_LISTED) tally.first.push(relocation);
  }
  return CAUSES.flatMap((cause) => tallies.get(cause) ?? []);
}

function severityOf({ placement }: Image, cause: Cause): Finding['severity'] {
  const isCertain = cause === 'moved' ? placement.moves === 'always' : cause !== 'some-systems';
  return isCertain ? 'error' : 'warning';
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
  const explain = ({ cause }: Tally): string =>
    `${describeEffect(image, cause)}. ${describeCure(image, cause)}`;

  const hashed = talliesWithin(image, spans).flatMap((tally) =>
    finding(severityOf(image, tally.cause), `the hashed bytes hold ${describe(tally)}. ${explain(tally)}`),
  );
  if (hashed.length > 0) return hashed;
  const [missed] = talliesWithin(image, splitOffCode(subject, spans));
  if (!missed) return [];
  // Never an error: as the file stands, its self-test passes.
  const message =
    `the module's code holds ${describe(missed)}. For now the self-test misses them and that code, which the ` +
    'linker split from the markers into a second section of the same name; give both the same attributes. ' +
    `Then this applies: ${explain(missed)}`;
  return finding('warning', message);
}
