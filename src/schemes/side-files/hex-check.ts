import type { Place } from '../../tree/tree.js';
import type { Expectation, Finding, SideFile, Writes } from '../module.js';
import { editedSideFile, listed, missingSideFile, rejectedSideFile, staleSideFile } from './findings.js';
import { formatHexFile, parseHexFile, type Dialect, type HexFile } from './hex-file.js';
import {
  distinct,
  existingSideFiles,
  hiddenHmacPath,
  loadedNames,
  readSideFile,
  shown,
  sideFileAt,
} from './lookup.js';
import type { BytePath } from '../../tree/names.js';
import type { TreePath } from '../../tree/tree.js';

/** A check that keeps one file's digest in a side file of its own, as hex digits. */

type Located = Pick<Place, 'tree' | 'path'>;

export interface HexCheck {
  readonly dialect: Dialect;
  /** Where the check looks for the side file of a name, in its order. */
  readonly pathsFor: (name: BytePath) => TreePath[];
  /** What happens on a host in FIPS mode if there is none. */
  readonly symptom: string;
}

export interface StoredHex extends SideFile, HexFile {
  readonly isEmpty: boolean;
}

export interface HexSideFiles {
  /** The one that the check reads, or would like to. */
  readonly main: StoredHex;
  /** Those under the file's other names and in the other places. */
  readonly others: readonly StoredHex[];
  /** Those that `embed` has to make. */
  readonly wanted: readonly SideFile[];
}

export interface Judgement {
  readonly expectation: Expectation;
  readonly findings: readonly Finding[];
}

function read(file: SideFile, dialect: Dialect): StoredHex {
  const content = readSideFile(file);
  return { ...file, ...parseHexFile(content, dialect), isEmpty: content.length === 0 };
}

function hiddenFiles({ tree, path }: Located, names: readonly BytePath[]): SideFile[] {
  return distinct(names.map((name) => sideFileAt(tree, hiddenHmacPath(path, name))));
}

export function findHexSideFiles(
  place: Located,
  soname: BytePath | undefined,
  check: HexCheck,
): HexSideFiles {
  const { sought, made, linked } = loadedNames(place, soname);
  const existing = existingSideFiles(place.tree, sought.flatMap(check.pathsFor));
  const lacksLinked =
    linked !== undefined && existingSideFiles(place.tree, check.pathsFor(linked)).length === 0;
  const wanted = hiddenFiles(place, existing.length === 0 ? made : lacksLinked ? [linked] : []);
  const [main = sideFileAt(place.tree, place.path), ...others] =
    existing.length > 0 ? existing : wanted.slice(0, 1);
  return { main: read(main, check.dialect), others: others.map((file) => read(file, check.dialect)), wanted };
}

function fits(file: StoredHex, digest: Buffer): boolean {
  return file.isAccepted && file.digest?.equals(digest) === true;
}

function describeFault({ digest, oddities }: StoredHex, computed: Buffer, { reader }: Dialect): string {
  if (digest?.length !== computed.length) return `does not hold ${2 * computed.length} hex digits`;
  const value = digest.equals(computed) ? 'the right digest, but' : 'another digest, and';
  return `holds ${value} has ${listed(oddities)}, which ${reader} does not accept`;
}

function missingName(file: SideFile): Finding {
  const message =
    `${shown(file)} is missing, and the check reads that one when the library is loaded by its SONAME, as it ` +
    'normally is; restore the link, or run `incorekit embed`';
  return { code: 'side-file-name', severity: 'warning', message };
}

export function judgeHexSideFiles(
  { main, others, wanted }: HexSideFiles,
  digest: Buffer,
  check: HexCheck,
): Judgement {
  if (main.isEmpty)
    return { expectation: { state: 'unpatched' }, findings: [missingSideFile(main, check.symptom)] };
  if (!main.isAccepted || main.digest?.length !== digest.length) {
    const fault = describeFault(main, digest, check.dialect);
    return { expectation: { state: 'wrong' }, findings: [rejectedSideFile(main, fault)] };
  }
  const stale = fits(main, digest) ? others.filter((file) => !fits(file, digest)) : [];
  return {
    expectation: { state: 'digest', digest: main.digest },
    findings: [
      ...editedSideFile(main, main.oddities, check.dialect.reader),
      ...wanted.map(missingName),
      ...stale.map(staleSideFile),
    ],
  };
}

type SideFileWrites = NonNullable<Writes['sideFiles']>;

/** `nameIn` gives the name that a file's line carries, for a form that has one. */
export function hexWrites(
  { main, others, wanted }: HexSideFiles,
  digest: Buffer,
  nameIn: (file: Partial<StoredHex>) => string | undefined = () => undefined,
): SideFileWrites {
  const files = distinct([...[main, ...others].filter((file) => !fits(file, digest)), ...wanted]);
  return files.map((file) => ({
    place: file.place,
    exists: file.exists,
    content: formatHexFile(digest, nameIn(file)),
  }));
}

/** The side files that go beside a copy of the file. */
export function hexWritesForCopy(
  copy: Located,
  soname: BytePath | undefined,
  content: Buffer,
): SideFileWrites {
  return hiddenFiles(copy, loadedNames(copy, soname).made).map((file) => ({ ...file, content }));
}
