import { withAnalyses, type Analysis } from '../../analysis/analyze.js';
import type { Image } from '../../image/image.js';
import { fileOffsetOf, overlaps, readMemory, spanAt } from '../../image/memory.js';
import { changesTo, type Change, type Edit } from '../../io/edits.js';
import { hex, IncorekitError } from '../../io/errors.js';
import type { Binary } from '../../analysis/open.js';
import type { Options } from '../../analysis/options.js';
import { binaryReport } from '../../analysis/binary-report.js';
import type { FileReport, ModuleReport } from '../../analysis/report.js';
import type { FileSlot, Module, Slot } from '../../schemes/module.js';
import { hashedRanges } from '../../schemes/recipe.js';
import { noModule, undetermined, UnprovenError } from '../../analysis/unproven.js';
import { rehearse } from './rehearse.js';
import type { SideFileChange } from './side-files.js';

export interface EmbedWarning {
  readonly code:
    'signature-broken' | 'slice-without-module' | 'patched-in-place' | 'mode-changed' | 'covered-file-absent';
  readonly message: string;
}

/** All that `embed` will do to a file, worked out before the first write. */
export interface Plan {
  /** Digests come before what depends on them, so that a second run can finish a first that was killed. */
  readonly changes: readonly Change[];
  /** They come after the changes, which their digests cover. `undefined` if no module has one. */
  readonly sideFiles: readonly SideFileChange[] | undefined;
  readonly before: FileReport;
  readonly after: FileReport;
  /** macOS caches a signature by inode. */
  readonly needsNewInode: boolean;
  readonly warnings: readonly EmbedWarning[];
}

interface PlanOptions extends Options {
  readonly force?: boolean | undefined;
  /** A path other than the input's. */
  readonly output?: string | undefined;
}

const SIGNING_ORDER = 'embed first, then sign';

function isValid({ report }: Analysis): boolean {
  return report.status === 'valid';
}

function slotsOf({ slot, shadowSlots = [] }: Module): readonly Slot[] {
  return slot ? [slot, ...shadowSlots] : [];
}

function assertOutsideRanges(slot: Slot, neighbours: readonly Analysis[], report: FileReport): void {
  const ranges = neighbours.flatMap(({ module }) => (module.recipe ? hashedRanges(module.recipe) : []));
  if (!ranges.some((range) => overlaps(range, spanAt(slot.address, slot.length)))) return;
  const message =
    `the slot at ${hex(slot.address)} lies inside a hashed range, so writing a digest would change the ` +
    'digest; link the object that holds the slot outside the module';
  throw new UnprovenError('cannot-pass', message, report);
}

function encode(digest: Buffer, { encoding, upperCase }: Slot | FileSlot): Buffer {
  if (encoding === 'raw') return digest;
  const digits = digest.toString('hex');
  return Buffer.from(upperCase ? digits.toUpperCase() : digits);
}

function slotEdits(analysis: Analysis, neighbours: readonly Analysis[], report: FileReport): Edit[] {
  const { image, module, digest } = analysis;
  const { fileSlot, writes, unsealable } = module;
  if (unsealable !== undefined) throw new UnprovenError('undetermined', unsealable, report);
  if (!digest || !(module.slot ?? fileSlot ?? writes)) throw undetermined(report, analysis.report);
  const inMemory = slotsOf(module).map((slot) => {
    const bytes = encode(digest, slot);
    const offset = fileOffsetOf(image, slot.address, bytes.length);
    if (offset === undefined || bytes.length > slot.length) {
      const message = `the file has no room for a digest at ${hex(slot.address)}; give the slot an initial value`;
      throw new UnprovenError('undetermined', message, report);
    }
    assertOutsideRanges(slot, neighbours, report);
    return { offset, bytes, purpose: 'digest' };
  });
  const inFile = fileSlot
    ? [{ offset: fileSlot.offset, bytes: encode(digest, fileSlot), purpose: 'digest' }]
    : [];
  return [...(writes?.(digest).edits ?? []), ...inMemory, ...inFile];
}

function isCertified(image: Image): boolean {
  return image.signature()?.kind === 'certificate';
}

function assertNotEncrypted(image: Image, analyses: readonly Analysis[]): void {
  if (image.encrypted.length === 0 || (analyses.length > 0 && analyses.every(isValid))) return;
  throw new IncorekitError('encrypted', `is encrypted; ${SIGNING_ORDER} and encrypt`);
}

/** Edits that change nothing, but name the bytes that an earlier run wrote. */
function presentSlots({ image, module }: Analysis): Edit[] {
  return slotsOf(module).flatMap(({ address, length }) => {
    const [offset, bytes] = [fileOffsetOf(image, address, length), readMemory(image, address, length)];
    return offset === undefined || !bytes ? [] : [{ offset, bytes, purpose: 'digest' }];
  });
}

function imageChanges(
  image: Image,
  analyses: readonly Analysis[],
  report: FileReport,
  force: boolean,
): Change[] {
  const { source } = image.reader;
  // A valid module counts too: a run that was killed may have left its checksum or page hash stale.
  const edits = analyses.flatMap((one) =>
    isValid(one) ? presentSlots(one) : slotEdits(one, analyses, report),
  );
  const digests = changesTo(source, edits);
  const isSealed = image.encrypted.length > 0 || (isCertified(image) && !force);
  if (digests.length === 0 && isSealed) return [];
  return [...digests, ...changesTo(source, image.followUpEdits(edits))];
}

function absenceWarnings({ status, reason }: ModuleReport): EmbedWarning[] {
  return status === 'undetermined' && reason !== null
    ? [{ code: 'covered-file-absent', message: reason }]
    : [];
}

function signatureWarnings(changed: readonly Image[], force: boolean): EmbedWarning[] {
  const signed = changed.find(isCertified);
  if (!signed) return [];
  if (!force) {
    const form = signed.signature()?.form;
    const message = `is signed with a certificate${form ? ` (${form})` : ''}, and a patch would break the signature; ${SIGNING_ORDER}`;
    throw new IncorekitError('signed', `${message} (--force patches it anyway)`);
  }
  const message = `the patch breaks the file's signature, so sign it again; next time, ${SIGNING_ORDER}`;
  return [{ code: 'signature-broken', message }];
}

/** Plans for every module or for none: a file that is half patched would pass on some machines only. */
export function planEmbedding(binary: Binary, options: PlanOptions): Plan {
  const force = options.force ?? false;
  return withAnalyses(binary, options, (all) => {
    const reports = all.map(({ report }) => report);
    const before = binaryReport(binary, reports);
    const inFile = all.filter(({ module }) => !module.sideFile);
    const hasSideFiles = inFile.length < all.length;
    const slices = binary.images
      .map((image) => ({ image, analyses: inFile.filter((one) => one.image === image) }))
      // A side file covers every slice, and leaves a signed or encrypted one as it is.
      .filter(({ analyses }) => analyses.length > 0 || !hasSideFiles);
    for (const { image, analyses } of slices) assertNotEncrypted(image, analyses);
    if (all.length === 0) throw noModule(before);

    const changes: Change[] = [];
    const changed: Image[] = [];
    const warnings: EmbedWarning[] = [];
    for (const { image, analyses } of slices) {
      if (analyses.length === 0) {
        // Most objects of a static library hold none.
        if (image.kind === 'object') continue;
        warnings.push({
          code: 'slice-without-module',
          message: `the ${image.arch} slice holds no FIPS module`,
        });
        continue;
      }
      const own = imageChanges(image, analyses, before, force);
      if (own.length > 0) changed.push(image);
      for (const change of own) changes.push(change);
    }
    warnings.push(...signatureWarnings(changed, force));
    const needsNewInode = binary.format === 'macho' && changed.some((image) => image.signature());
    const { after, sideFiles } = rehearse(binary, changes, all, before, options);
    warnings.push(...after.modules.flatMap(absenceWarnings));
    return { changes, sideFiles, before, after, needsNewInode, warnings };
  });
}
