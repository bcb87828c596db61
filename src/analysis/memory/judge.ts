import { intersection } from '../../audit/rule.js';
import type { AddressRange, Image } from '../../image/image.js';
import { contains, spanAt, storedPart } from '../../image/memory.js';
import { hex } from '../../io/errors.js';
import type { BackingFile } from '../../process/backing-file.js';
import type { FileSpan, MessagePart, Module, Recipe } from '../../schemes/module.js';
import { computeDigest, hashedFileSpans, hashedRanges, isFileSpan } from '../../schemes/recipe.js';
import { displayPath } from '../../tree/names.js';
import { analyzeModule, type Analysis } from '../analyze.js';
import type { FoundModule } from '../find-modules.js';
import { describeChanges } from './changes.js';
import { Comparison } from './compare.js';
import { memoryFindings } from './findings.js';
import { LoadedBytes, type Resident } from './loaded-bytes.js';
import type { MemoryReport } from './report.js';
import { readStoredDigest, type StoredDigest } from './stored-digest.js';

/** Judges a module, whose ranges are known from its image, by the bytes that a process has in them. */

/** These are sealed over the file, and at run time hash memory with the loader's work undone. */
const UNDOING_SCHEMES: readonly string[] = ['symcrypt'];

const FILE_GONE = "the module's check hashes its file, which could not be had";
const VARIABLES_SET =
  'the digest covers variables as they were at the start, and only the file has those values; put a copy of ' +
  'it under --root';

function hashesItsFile({
  scheme,
  module: { recipe, ranges, fileRanges = [], sideFile },
}: FoundModule): boolean {
  if (UNDOING_SCHEMES.includes(scheme)) return false;
  if (recipe) return hashedRanges(recipe).length === 0 && hashedFileSpans(recipe).length > 0;
  return ranges.length === 0 && (fileRanges.length > 0 || sideFile !== undefined);
}

/** Where a span of the file is loaded, if one segment holds it whole. */
function loadedPart({ segments }: Image, span: FileSpan): MessagePart {
  const segment = segments.find(
    ({ offset, fileSize }) => offset <= span.offset && span.offset + span.length <= offset + fileSize,
  );
  return segment ? spanAt(segment.start + BigInt(span.offset - segment.offset), span.length) : span;
}

function recipeInMemory(bytes: LoadedBytes, comparison: Comparison, module: Module, recipe: Recipe): Recipe {
  const variables = module.ranges.filter(({ writableByDesign }) => writableByDesign);
  const message = recipe.message.flatMap((listed) => {
    const part = isFileSpan(listed) ? loadedPart(bytes.resident.image, listed) : listed;
    if (!('start' in part)) return part;
    if (!variables.some((range) => contains(range, part.start))) return [...comparison.compare(part)];
    bytes.note(part, 'file-initial');
    return part;
  });
  return { ...recipe, message };
}

/** What a process has no reason to change. */
function constantParts({ segments }: Image): AddressRange[] {
  return segments.filter(({ writable }) => !writable).map(storedPart);
}

function compareOnly(comparison: Comparison, ranges: readonly AddressRange[]): void {
  for (const range of ranges) {
    const parts = comparison.compare(range);
    while (!parts.next().done);
  }
}

interface Outcome {
  /** As the audit is to see it, with the digest and the expectation of memory. */
  readonly found: FoundModule;
  readonly recipe: Recipe | undefined;
  readonly stored?: StoredDigest;
}

function unproven(found: FoundModule, obstacle: string): Outcome {
  const module: Module = { ...found.module, expectation: { state: 'unknown' }, covers: [] };
  return { found: { ...found, module, digest: undefined, obstacle }, recipe: undefined };
}

function hashMemory(
  bytes: LoadedBytes,
  comparison: Comparison,
  found: FoundModule,
  hasFile: boolean,
): Outcome {
  const { module, image } = found;
  if (!module.recipe || !found.digest) {
    const constants = constantParts(image);
    compareOnly(
      comparison,
      module.ranges.flatMap((range) => constants.map((part) => intersection(range, part))),
    );
    return { found, recipe: undefined };
  }
  const recipe = recipeInMemory(bytes, comparison, module, module.recipe);
  const stored = readStoredDigest(bytes, found, hasFile);
  if (bytes.obstacle !== undefined) return { ...unproven(found, bytes.obstacle), stored };
  const { expectation } = stored;
  const digest = computeDigest(image, recipe);
  const isRight = expectation.state === 'digest' && digest.equals(expectation.digest);
  if (!hasFile && !isRight && module.ranges.some(({ writableByDesign }) => writableByDesign)) {
    return { ...unproven(found, VARIABLES_SET), stored };
  }
  return { found: { ...found, module: { ...module, expectation }, digest }, recipe, stored };
}

function describeFile(found: FoundModule, { path, isMapped }: BackingFile): MemoryReport['file'] {
  const { status, computed } = analyzeModule(found).report;
  return { path, provenBy: isMapped ? 'mapping' : 'build-id', status, computed };
}

/** `file` is the one that the image was read from, or why the image had to be made of memory. */
export function judgeInMemory(
  resident: Resident,
  inImage: FoundModule,
  file: BackingFile | string,
): Analysis {
  const { snapshot, loaded, image } = resident;
  const hasFile = typeof file !== 'string';
  const bytes = new LoadedBytes(resident);
  const comparison = new Comparison(bytes, UNDOING_SCHEMES.includes(inImage.scheme));
  const hashes = hashesItsFile(inImage) ? 'file' : 'memory';
  let outcome: Outcome = { found: inImage, recipe: inImage.module.recipe };
  if (hashes === 'memory') outcome = hashMemory(bytes, comparison, inImage, hasFile);
  else if (hasFile) compareOnly(comparison, constantParts(image));
  else outcome = unproven(inImage, FILE_GONE);

  const { runs, counts } = comparison;
  const slots = outcome.stored?.changed ?? [];
  const extent = inImage.module.ranges.length > 0 ? inImage.module.ranges : image.segments;
  const { path, deleted, start } = loaded.mapping;
  const memory: MemoryReport = {
    source: snapshot.kind,
    path: path === undefined ? null : displayPath(path),
    deleted,
    address: hex(start),
    hashes,
    file: hasFile ? describeFile(inImage, file) : null,
    startUp: outcome.stored?.startUp ?? 'unknown',
    origins: bytes.origins,
    changeCount: counts.relocations + counts.others + slots.length,
    changes: describeChanges(resident, inImage.symbols, extent, { runs, slots }),
  };
  const { report, ...analysis } = analyzeModule(outcome.found);
  const findings = memoryFindings(memory, {
    withoutFile: hasFile ? undefined : file,
    obstacle: bytes.obstacle,
    needsStartUp: inImage.module.runTimeCopy !== undefined,
    isAltered: counts.others + slots.length > 0,
    isValid: report.status === 'valid',
  });
  return {
    ...analysis,
    module: { ...analysis.module, recipe: outcome.recipe ?? inImage.module.recipe },
    report: { ...report, findings: [...findings, ...report.findings], memory },
  };
}
