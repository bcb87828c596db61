import type { AddressRange, Image } from '../image/image.js';
import { lengthOf, overlaps, readMemory, sectionAt, segmentAt, spanAt } from '../image/memory.js';
import type { Canister, Part } from './canister.js';
import type { Linker, Reading } from './linkers/rules.js';
import { Overlay, Site } from './site.js';

/** Lays one part of the object over the file, and sees how well it fits. */

export interface Subject {
  readonly canister: Canister;
  readonly image: Image;
  readonly linker: Linker;
  readonly hashed: readonly AddressRange[];
  /** Where a digest is written after the link. */
  readonly slots: readonly AddressRange[];
}

/** Offsets from the start of a part. */
export interface Run {
  readonly from: number;
  to: number;
}

export interface Fit {
  readonly overlay: Overlay;
  readonly readings: readonly { readonly site: Site; readonly reading: Reading }[];
  /** The relocations that no linker would have filled in so, and those that we cannot read. */
  readonly foreign: readonly Site[];
  readonly unknown: readonly Site[];
  /** What differs, and is no linker's doing. At most `MAX_RUNS`. */
  readonly runs: readonly Run[];
  readonly differingBytes: number;
}

/** Equal bytes, fewer than this, do not end a run. */
const MIN_GAP = 4;
const MAX_RUNS = 10_000;
/** The linker may rewrite this much round a relocation that we do not know, such as one for thread-local data. */
const UNKNOWN_REACH = { before: 4, after: 16 };
const FIPS_SIGNATURE_SIZE = 20;

function differingRuns({ original, restored }: Overlay): Pick<Fit, 'runs' | 'differingBytes'> {
  const runs: Run[] = [];
  let differingBytes = 0;
  const [ours, theirs] = [original.bytes, restored.bytes];
  const length = ours.equals(theirs) ? 0 : ours.length;
  for (let at = 0; at < length; at++) {
    if (ours[at] === theirs[at]) continue;
    differingBytes++;
    const last = runs.at(-1);
    if (last && at - last.to < MIN_GAP) last.to = at + 1;
    else if (runs.length < MAX_RUNS) runs.push({ from: at, to: at + 1 });
  }
  return { runs, differingBytes };
}

/** Only the object's own slots may differ. Anything else that is laid over the file's slot is misplaced. */
function acceptSlots({ canister, slots }: Subject, { part, base, original, restored }: Overlay): void {
  for (const symbol of canister.slotSymbols()) {
    const spot = canister.locate(symbol);
    if (spot?.part !== part || spot.offset < 0 || spot.offset >= part.size) continue;
    const slot = slots.find(({ start }) => start === base + BigInt(spot.offset));
    const size = symbol.name === 'FIPS_signature' ? FIPS_SIGNATURE_SIZE : slot ? lengthOf(slot) : 0;
    original.bytes.copy(restored.bytes, spot.offset, spot.offset, spot.offset + size);
  }
}

/** A page that two segments share is mapped twice, but a linker knows of only one of the copies. */
function isStrayCopy({ image, hashed }: Subject, { size }: Part, base: bigint): boolean {
  if (size === 0 || image.sections.length === 0 || sectionAt(image, base)) return false;
  return image.damage().length === 0 && !hashed.some((span) => overlaps(span, spanAt(base, size)));
}

/** `undefined` if the file has no memory there that could hold the part. */
export function fitAt(subject: Subject, part: Part, base: bigint): Fit | undefined {
  const { canister, image, linker } = subject;
  const linked = readMemory(image, base, part.size);
  if (!linked || isStrayCopy(subject, part, base)) return undefined;
  if (!part.section.content && part.size > 0 && !segmentAt(image, base)?.writable) return undefined;
  const overlay = new Overlay(canister, image, part, base, linked);
  if (part.section.executable) linker.undoPatches?.(overlay);
  const readings: { site: Site; reading: Reading }[] = [];
  const [foreign, unknown]: [Site[], Site[]] = [[], []];
  part.fixups.forEach((fixup, index) => {
    const site = new Site(overlay, fixup, index);
    let outcome = linker.rules[fixup.type]?.(site) ?? 'unknown';
    // Linkers have several ways to drop a call to a weak symbol that is absent.
    if (outcome === 'foreign' && site.symbol.binding === 'weak' && !site.symbol.section) outcome = 'unknown';
    if (outcome === 'unknown') {
      site.accept(-UNKNOWN_REACH.before, UNKNOWN_REACH.before + UNKNOWN_REACH.after);
      unknown.push(site);
    } else if (outcome === 'foreign') foreign.push(site);
    else if (outcome !== 'nothing') readings.push({ site, reading: outcome });
  });
  acceptSlots(subject, overlay);
  return { overlay, readings, foreign, unknown, ...differingRuns(overlay) };
}

export function isPerfect({ differingBytes, foreign }: Fit): boolean {
  return differingBytes === 0 && foreign.length === 0;
}

/** Whether it is this part, changed, and not something else. A constant is known only by its value. */
export function isRecognisable(fit: Fit): boolean {
  const { part } = fit.overlay;
  return (
    isPerfect(fit) || (!part.isMerged && !part.section.replaceable && 4 * fit.differingBytes <= part.size)
  );
}
