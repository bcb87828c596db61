import { audit } from '../audit/index.js';
import * as canisters from './canister.js'; // deferred
import { withModules, type FoundModule } from './find-modules.js';
import type { Image } from '../image/image.js';
import { addressOfOffset, fileOffsetOf, lengthOf, sectionAt } from '../image/memory.js';
import { hex } from '../io/errors.js';
import { asBuffer } from '../io/source.js';
import type { Binary } from './open.js';
import type { Options } from './options.js';
import {
  worstStatus,
  type ModuleReport,
  type ModuleStatus,
  type RangeReport,
  type SlotReport,
} from './report.js';
import type { FileRange, Module, Range } from '../schemes/module.js';

/** One module, with all that was worked out about it. */
export interface Analysis extends FoundModule {
  readonly report: ModuleReport;
}

function ownStatus({ expectation }: Module, digest: Buffer | undefined): ModuleStatus {
  if (expectation.state === 'outdated') return 'mismatch';
  if (!digest || expectation.state === 'unknown') return 'undetermined';
  if (expectation.state === 'unpatched') return 'unpatched';
  return expectation.state === 'digest' && digest.equals(expectation.digest) ? 'valid' : 'mismatch';
}

function statusOf(module: Module, digest: Buffer | undefined): ModuleStatus {
  const own = ownStatus(module, digest);
  return worstStatus([own, ...(module.covers ?? []).map(({ status }) => status)]) ?? own;
}

function describeFileRange(image: Image, { name, offset, length, foundBy }: FileRange): RangeReport {
  const address = addressOfOffset(image, offset);
  return {
    name,
    address: hex(address ?? offset),
    offset,
    length,
    section: (address !== undefined && sectionAt(image, address)?.name) || null,
    foundBy: { start: foundBy, end: foundBy },
    fromFile: true,
  };
}

function describeRange(image: Image, range: Range): RangeReport {
  return {
    name: range.name,
    address: hex(range.start),
    offset: fileOffsetOf(image, range.start) ?? null,
    length: lengthOf(range),
    section: sectionAt(image, range.start)?.name ?? null,
    foundBy: { start: range.startFoundBy, end: range.endFoundBy },
  };
}

function describeSlot(image: Image, { slot, fileSlot }: Module): SlotReport | null {
  if (fileSlot) {
    const { offset, length, encoding, foundBy } = fileSlot;
    return { offset, length, encoding, address: hex(addressOfOffset(image, offset) ?? offset), foundBy };
  }
  const offset = slot && fileOffsetOf(image, slot.address, slot.length);
  if (!slot || offset === undefined) return null;
  const { length, encoding, foundBy } = slot;
  return { offset, length, encoding, address: hex(slot.address), foundBy };
}

export function analyzeModule(found: FoundModule, all: readonly FoundModule[] = []): Analysis {
  const { image, symbols, module, digest, obstacle } = found;
  const { recipe, expectation, sideFile, covers, fileRanges = [] } = module;
  const copies = all
    .filter((other) => other !== found && other.image === image && other.scheme === found.scheme)
    .map((other) => other.module);
  const report: ModuleReport = {
    scheme: found.scheme,
    arch: image.arch,
    status: statusOf(module, digest),
    computed: digest?.toString('hex') ?? null,
    embedded: expectation.state === 'digest' ? asBuffer(expectation.digest).toString('hex') : null,
    hash: recipe?.hash ?? null,
    version: module.version ?? null,
    ranges: [
      ...module.ranges.map((range) => describeRange(image, range)),
      ...fileRanges.map((range) => describeFileRange(image, range)),
    ],
    slot: describeSlot(image, module),
    ...(sideFile && {
      sideFile: { path: sideFile.place.tree.display(sideFile.place.path), exists: sideFile.exists },
    }),
    ...(covers && { covers }),
    findings: [...module.findings, ...audit({ image, module, symbols, copies })],
    reason: obstacle ?? module.missing ?? null,
  };
  return { ...found, report };
}

/** Finds and judges every module of `binary`. `use` runs while a symbols file is still open. */
export function withAnalyses<T>(binary: Binary, options: Options, use: (analyses: Analysis[]) => T): T {
  return withModules(binary, options, (found) => {
    const analyses = found.map((one) => analyzeModule(one, found));
    return use(
      options.canister === undefined ? analyses : canisters.withCanister(analyses, options.canister),
    );
  });
}
