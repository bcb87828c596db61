import { count } from '../../audit/wording.js';
import type { Image } from '../../image/image.js';
import { IncorekitError } from '../../io/errors.js';
import { openBackingFile, type BackingFile } from '../../process/backing-file.js';
import { mappingName } from '../../process/candidates.js';
import { findLoadedImages, type LoadedImage, type Stray } from '../../process/loaded-images.js';
import { rebuildImage } from '../../process/rebuild.js';
import type { Snapshot } from '../../process/snapshot.js';
import type { Finding } from '../../schemes/module.js';
import type { Analysis } from '../analyze.js';
import { withCanister } from '../canister.js';
import { selectSchemes, withModules } from '../find-modules.js';
import { parseBinary, withSource, type Binary } from '../open.js';
import type { Options } from '../options.js';
import { judgeInMemory } from './judge.js';

/** Takes each image of a process along the path of a file, and then judges its modules by memory. */

export interface Examination {
  readonly analyses: readonly Analysis[];
  /** What may hold a module but was not examined, and why. */
  readonly gaps: string | undefined;
}

interface Gap {
  readonly name: string;
  readonly cause: string;
}

/** These are about the options, and not about one image. */
const FATAL = ['usage', 'no-such-arch', 'file-changed'];

function describeStray({ kind }: Snapshot, { mapping, isHeld }: Stray): Gap {
  const cause = isHeld
    ? 'it is mapped as code, but not as an ELF image'
    : kind === 'process'
      ? 'its first page cannot be read'
      : 'the dump lacks its first page, and so its build ID; see bit 4 of coredump_filter and ulimit -c';
  return { name: mappingName(mapping), cause };
}

function describeGaps(
  { doubt, kind }: Snapshot,
  gaps: readonly Gap[],
  lacksFiles: boolean,
): string | undefined {
  const byCause = new Map<string, string[]>();
  for (const { name, cause } of gaps) if (!byCause.get(cause)?.push(name)) byCause.set(cause, [name]);
  const listed = [...byCause].map(([cause, names]) => `${names.join(', ')} (${cause})`).join('; ');
  const otherwise =
    kind === 'process' ? '' : ', or take a dump that needs no file, with coredump_filter 0x37';
  const remedy = lacksFiles
    ? `. Put the files that were loaded under a folder, and name it with --root${otherwise}`
    : '';
  const unexamined = `${count(gaps.length, 'mapped file')} could not be examined: ${listed}${remedy}`;
  return (
    [...(doubt === undefined ? [] : [doubt]), ...(gaps.length > 0 ? [unexamined] : [])].join('. ') ||
    undefined
  );
}

class Examiner {
  readonly analyses: Analysis[] = [];
  readonly gaps: Gap[] = [];
  readonly withModules: LoadedImage[] = [];
  readonly openFiles: BackingFile[] = [];
  lacksFiles = false;
  /** Why no image so far has taken the symbols file. */
  twinRefusal: IncorekitError | undefined;
  private hasTwin = false;

  constructor(
    private readonly snapshot: Snapshot,
    private readonly options: Options,
  ) {}

  examine(loaded: LoadedImage): void {
    const file = openBackingFile(this.snapshot, loaded);
    let analyses: Analysis[] = [];
    try {
      const image = typeof file === 'string' ? rebuildImage(this.snapshot, loaded) : file.image;
      analyses = this.analyze(loaded, image, file);
      if (typeof file !== 'string') file.source.assertUnchanged();
      this.analyses.push(...analyses);
      if (analyses.length > 0) this.withModules.push(loaded);
    } catch (error) {
      if (!(error instanceof IncorekitError) || FATAL.includes(error.code)) throw error;
      this.lacksFiles ||= typeof file === 'string';
      const cause = typeof file === 'string' ? `${file}, and ${error.message}` : error.message;
      this.gaps.push({ name: mappingName(loaded.mapping), cause });
    } finally {
      if (typeof file !== 'string' && analyses.length > 0) this.openFiles.push(file);
      else if (typeof file !== 'string') file.source.close();
    }
  }

  /** The symbols file belongs to one of the images. The others go without. */
  private analyze(loaded: LoadedImage, image: Image, file: BackingFile | string): Analysis[] {
    const { snapshot, options } = this;
    const place = typeof file === 'string' ? undefined : file.place;
    const parsed = parseBinary(mappingName(loaded.mapping), image.reader.source, options, () => place);
    const binary = { ...parsed, images: [image] };
    const analyzeWith = (chosen: Options): Analysis[] =>
      withModules(binary, chosen, (found) =>
        withCanister(
          found.map((each) => judgeInMemory({ snapshot, loaded, image }, each, file)),
          options.canister,
        ),
      );
    if (options.symbols === undefined) return analyzeWith(options);
    try {
      const analyses = analyzeWith(options);
      [this.hasTwin, this.twinRefusal] = [true, undefined];
      return analyses;
    } catch (error) {
      if (!(error instanceof IncorekitError) || error.code !== 'symbols-mismatch') throw error;
      const message = 'the symbols file is from another build than any program or library that is loaded';
      if (!this.hasTwin) this.twinRefusal = new IncorekitError(error.code, message);
      return analyzeWith({ ...options, symbols: undefined });
    }
  }
}

/** A file that an option names must fail the run, and not pass for a fault of each image in turn. */
function checkOptions(options: Options): void {
  selectSchemes(options.scheme);
  withCanister([], options.canister);
  withSource(new Uint8Array(), (source) => {
    const nothing: Binary = { path: null, source, format: 'elf', images: [], place: () => undefined };
    withModules(nothing, options, () => undefined);
  });
}

function withGaps(analysis: Analysis, message: string): Analysis {
  const finding: Finding = { code: 'memory-not-examined', severity: 'warning', message };
  return { ...analysis, report: { ...analysis.report, findings: [...analysis.report.findings, finding] } };
}

/** Finds and judges every module in a snapshot. `use` runs while their files are still open. */
export function withExamination<T>(snapshot: Snapshot, options: Options, use: (result: Examination) => T): T {
  checkOptions(options);
  const { images, strays } = findLoadedImages(snapshot);
  const examiner = new Examiner(snapshot, options);
  try {
    for (const image of images) examiner.examine(image);
    snapshot.assertStillMapped(examiner.withModules.map(({ mapping }) => mapping));
    if (examiner.twinRefusal) throw examiner.twinRefusal;
    const all = [...examiner.gaps, ...strays.map((stray) => describeStray(snapshot, stray))];
    const isEmpty = images.length + strays.length === 0;
    const gaps =
      describeGaps(snapshot, all, examiner.lacksFiles) ??
      (isEmpty ? 'no loaded program was found in it' : undefined);
    const analyses = examiner.analyses.map((each) => (gaps === undefined ? each : withGaps(each, gaps)));
    return use({ analyses, gaps });
  } finally {
    for (const { source } of examiner.openFiles) source.close();
  }
}
