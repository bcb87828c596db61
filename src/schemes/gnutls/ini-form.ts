import type { Image } from '../../image/image.js';
import { decodeText } from '../../io/text.js';
import { toBytePath } from '../../tree/names.js';
import { resolveFile } from '../../tree/resolve.js';
import type { Place, TreePath } from '../../tree/tree.js';
import type { Expectation, Finding, Module, SideFile } from '../module.js';
import { computeDigest } from '../recipe.js';
import { coveredFile, coveredFindings } from '../side-files/covered.js';
import { editedSideFile, listed, missingSideFile, rejectedSideFile } from '../side-files/findings.js';
import { encodingOddities } from '../side-files/hex-file.js';
import { UNKNOWN_KEY } from '../side-files/key-choice.js';
import {
  existingSideFiles,
  folderOf,
  inFolder,
  loadedNames,
  nameOf,
  readSideFile,
  sideFileAt,
  sonameOf,
} from '../side-files/lookup.js';
import { fileOf, holds } from '../side-files/text.js';
import { unproven, wholeFile } from '../side-files/whole-file.js';
import { formatIni, HMAC_FORMAT_VERSION, parseIni, type Ini, type IniEntry } from './ini.js';
import { chooseKey } from './key.js';
import {
  absentLibrary,
  builtInName,
  coveredNames,
  describeAbsent,
  findLibrary,
  searchPaths,
  SYMPTOM,
  type Library,
} from './libraries.js';
import { assumedPath, likelyLoaderPath, pathFindings } from './recorded-path.js';

const FIXED_NAME = '.gnutls.hmac';
/** Only a check that compares the paths has this message. */
const PATH_MESSAGE = 'Library path for %s does not match';

interface Stored {
  readonly file: SideFile;
  readonly content: Buffer;
  /** What a person would read in it. */
  readonly ini: Ini;
  /** Why GnuTLS reads nothing in it. */
  readonly fault: string | undefined;
}

/** One of the libraries that the file has to list, GnuTLS first. */
interface Member {
  readonly soname: string;
  readonly entry: IniEntry;
  readonly library: Library | undefined;
  readonly pathFindings: readonly Finding[];
}

function sideFileOf(image: Image, place: Pick<Place, 'tree' | 'path'>, isNew = false): SideFile {
  const folder = folderOf(place.path);
  const { sought, made } = loadedNames(place, sonameOf(image));
  const names = holds(fileOf(image), `/${FIXED_NAME}`)
    ? [FIXED_NAME]
    : (isNew ? made : sought).map((name) => `.${name}.hmac`);
  const paths = names.flatMap((name) => [inFolder(folder, name), inFolder(folder, `fipscheck/${name}`)]);
  const [found] = isNew ? [] : existingSideFiles(place.tree, paths);
  // The check insists on the SONAME, which is the shortest.
  const [name = FIXED_NAME] = names.toSorted((a, b) => a.length - b.length);
  return found ?? sideFileAt(place.tree, inFolder(folder, name));
}

function readStored(file: SideFile): Stored {
  const content = readSideFile(file);
  const ini = parseIni(content.toString('latin1'));
  if (ini.version === HMAC_FORMAT_VERSION) return { file, content, ini, fault: undefined };
  const meant = parseIni(toBytePath(decodeText(content).replace(/\r\n?/g, '\n')));
  const fault =
    meant.version === HMAC_FORMAT_VERSION
      ? `has ${encodingOddities(content).join(' and ')}, which GnuTLS does not accept`
      : `does not say format-version = ${HMAC_FORMAT_VERSION} under [global]`;
  return { file, content, ini: meant, fault };
}

function expectationOf({ content, fault }: Stored, { hmac, isGarbled }: IniEntry): Expectation {
  if (content.length > 0 && (fault !== undefined || isGarbled)) return { state: 'wrong' };
  return hmac ? { state: 'digest', digest: hmac } : { state: 'unpatched' };
}

function fileFindings({ file, content, fault }: Stored, members: readonly Member[]): Finding[] {
  if (content.length === 0) return [missingSideFile(file, SYMPTOM)];
  if (fault !== undefined) return [rejectedSideFile(file, fault)];
  const lacking = members.filter(({ entry }) => !entry.hmac).map(({ soname }) => soname);
  if (lacking.length > 0)
    return [rejectedSideFile(file, `has no hmac of 64 hex digits for ${listed(lacking)}`)];
  const isUpperCase = /^hmac *[=:] *[\da-f]*[A-F]/m.test(content.toString('latin1'));
  return editedSideFile(
    file,
    [...encodingOddities(content), ...(isUpperCase ? ['upper-case digits'] : [])],
    'GnuTLS',
  );
}

function listMembers(image: Image, place: Place, { ini }: Stored, own: Library, key: Uint8Array): Member[] {
  const comparesPaths = holds(fileOf(image), PATH_MESSAGE);
  const ownName = ownNameOf(image, place);
  const ownPath = ini.entries.get(ownName)?.path;
  // Without a root, the recorded paths are this machine's only if GnuTLS's own is.
  const followsPaths =
    place.isRooted || (ownPath !== undefined && resolveFile(place.tree, ownPath) === place.path);
  const member = (soname: string): Member => {
    const entry = ini.entries.get(soname) ?? {};
    const recorded = followsPaths && entry.path?.startsWith('/') ? [entry.path] : [];
    const searched = searchPaths(place, image, soname);
    const paths = comparesPaths ? [...recorded, ...searched] : [...searched, ...recorded];
    const library = soname === ownName ? own : findLibrary(place, paths, key);
    const isCompared = comparesPaths && library && entry.hmac;
    const located = { ...place, isRooted: followsPaths, path: library?.place.path ?? place.path };
    return {
      soname,
      entry,
      library,
      pathFindings: isCompared ? pathFindings(located, soname, entry.path) : [],
    };
  };
  return [ownName, ...coveredNames(image)].map(member);
}

function ownNameOf(image: Image, { path }: Place): string {
  return builtInName(image, 'gnutls') ?? nameOf(path);
}

function keepsPath({ entry, pathFindings }: Member): boolean {
  return entry.path !== undefined && !pathFindings.some(({ severity }) => severity === 'error');
}

function pathToRecord(member: Member): TreePath {
  const { soname, entry, library } = member;
  return keepsPath(member) || !library ? (entry.path ?? soname) : likelyLoaderPath(library.place, soname);
}

function isSound(member: Member): boolean {
  const { entry, library, pathFindings } = member;
  const hasWrongPath = pathFindings.some(({ severity }) => severity === 'error');
  return entry.hmac !== undefined && (library?.digest.equals(entry.hmac) ?? true) && !hasWrongPath;
}

/** A library that is not at hand keeps the digest that it has. */
function sealed(stored: Stored, members: readonly Member[]): Buffer {
  if (stored.fault === undefined && members.every(isSound)) return stored.content;
  return formatIni(
    members.flatMap((member) => {
      const hmac = member.library?.digest ?? member.entry.hmac;
      return hmac ? { soname: member.soname, path: pathToRecord(member), hmac } : [];
    }),
  );
}

/** The two forms in which one file lists all the libraries. */
export function iniForm(image: Image, place: Place): Module {
  const stored = readStored(sideFileOf(image, place));
  const ownEntry = stored.ini.entries.get(ownNameOf(image, place)) ?? {};
  const choice = chooseKey(image, ownEntry.hmac);
  if (!choice) return { ...unproven(wholeFile(image), UNKNOWN_KEY), sideFile: stored.file };
  const { recipe } = choice;
  const members = listMembers(
    image,
    place,
    stored,
    { place, digest: computeDigest(image, recipe) },
    recipe.key,
  );
  const others = members.slice(1);
  const covers = others.map(({ soname, entry, library }) =>
    library
      ? coveredFile(library, library.digest, { expectation: expectationOf(stored, entry), findings: [] })
      : absentLibrary(place, soname, entry.hmac),
  );
  const absent = others.filter(({ library }) => !library);
  const guessed = holds(fileOf(image), PATH_MESSAGE)
    ? members.find((member) => !keepsPath(member))
    : undefined;
  return {
    ranges: [],
    fileRanges: [wholeFile(image)],
    recipe,
    sideFile: stored.file,
    covers,
    expectation: expectationOf(stored, ownEntry),
    missing: describeAbsent(absent.map(({ soname }) => soname)),
    unsealable: describeAbsent(absent.filter(({ entry }) => !entry.hmac).map(({ soname }) => soname)),
    findings: [
      ...choice.findings,
      ...fileFindings(stored, members),
      ...(stored.fault === undefined ? covers.flatMap((file) => coveredFindings(file, 'GnuTLS')) : []),
      // One wrong folder makes them all wrong.
      ...members.flatMap((member) => member.pathFindings).slice(0, 1),
      ...(guessed?.library ? [assumedPath(pathToRecord(guessed))] : []),
    ],
    writes: (_, copy) => ({
      sideFiles: [
        { ...(copy ? sideFileOf(image, copy, true) : stored.file), content: sealed(stored, members) },
      ],
    }),
  };
}
