import type { Image } from '../../image/image.js';
import { displayPath } from '../../tree/names.js';
import type { Place } from '../../tree/tree.js';
import { holdsGnutlsCheck } from '../gnutls/find.js';
import { holdsLibgcryptCheck } from '../libgcrypt/find.js';
import type { Finding, Module, SchemeOptions } from '../module.js';
import { computeDigest } from '../recipe.js';
import { isPrelinked, PRELINKED } from '../side-files/elf-tables.js';
import {
  findHexSideFiles,
  hexWrites,
  hexWritesForCopy,
  judgeHexSideFiles,
  type HexCheck,
  type StoredHex,
} from '../side-files/hex-check.js';
import { formatHexFile } from '../side-files/hex-file.js';
import { UNKNOWN_KEY } from '../side-files/key-choice.js';
import { folderOf, hiddenHmacPath, nameOf, NO_NEIGHBOURS, shown, sonameOf } from '../side-files/lookup.js';
import { unproven, wholeFile, withCause } from '../side-files/whole-file.js';
import { checkerOf, type Checker } from './checkers.js';
import { chooseKey } from './key.js';
import { opensslVersion, withLibssl } from './libcrypto.js';
import { sideFilePaths } from './places.js';

function checkFor(image: Image, place: Place, { name, dialect, symptom }: Checker): HexCheck {
  const looksBeside = name === 'libcrypto' || name === 'kernel';
  const pathsFor: HexCheck['pathsFor'] = looksBeside
    ? (each) => [hiddenHmacPath(place.path, each)]
    : sideFilePaths(image, place, name !== 'other');
  return { dialect, symptom, pathsFor };
}

/** The name that `sha512hmac -c` needs after the digits. */
function kernelName({ path }: Pick<Place, 'path'>): string {
  return displayPath(nameOf(folderOf(path)) === 'boot' ? `/boot/${nameOf(path)}` : nameOf(path));
}

/** `sha512hmac -c` hashes the file that the line names. The copy among the modules names the one in /boot. */
function kernelFindings({ path }: Place, file: StoredHex, digest: Buffer): Finding[] {
  const isForSha512hmac = file.isAccepted && digest.length === 64 && nameOf(folderOf(path)) === 'boot';
  if (!isForSha512hmac || nameOf(file.name ?? '') === displayPath(nameOf(path))) return [];
  const message =
    `${shown(file)} names ${file.name ?? 'no file'} after its digits, and \`sha512hmac -c\` checks the file that ` +
    `is named there, not this one; unless that is meant, put two spaces and ${kernelName({ path })} there`;
  return [{ code: 'side-file-name', severity: 'warning', message }];
}

function describe(image: Image, place: Place, checker: Checker): Module | undefined {
  const [range, soname, check] = [wholeFile(image), sonameOf(image), checkFor(image, place, checker)];
  const files = findHexSideFiles(place, soname, check);
  const sideFile = files.main;
  if (!sideFile.exists && !checker.isRequired) return undefined;
  const choice = chooseKey(image, place, checker, sideFile);
  if (!choice) return { ...unproven(range, UNKNOWN_KEY), sideFile };
  const { recipe } = choice;
  const computed = computeDigest(image, recipe);
  if (
    sideFile.digest &&
    !computed.equals(sideFile.digest) &&
    checker.name !== 'libcrypto' &&
    isPrelinked(image)
  ) {
    return { ...unproven(range, PRELINKED), sideFile };
  }
  const { expectation, findings } = judgeHexSideFiles(files, computed, check);
  const isNamed = checker.name === 'kernel' && recipe.hash === 'sha512';
  const module = withCause(image, {
    ranges: [],
    fileRanges: [range],
    recipe,
    sideFile,
    expectation,
    findings: [
      ...choice.findings,
      ...findings,
      ...(isNamed ? kernelFindings(place, sideFile, computed) : []),
    ],
    writes: (digest, copy) => ({
      sideFiles: copy
        ? hexWritesForCopy(copy, soname, formatHexFile(digest, isNamed ? kernelName(copy) : undefined))
        : hexWrites(files, digest, ({ name }) => (isNamed ? (name ?? kernelName(place)) : undefined)),
    }),
  });
  return checker.name === 'libcrypto' ? withLibssl(image, place, module, recipe.key, check) : module;
}

function withoutNeighbours(image: Image, checker: Checker): Module | undefined {
  if (!checker.isRequired) return undefined;
  const recipe = chooseKey(image, undefined, checker, undefined)?.recipe;
  return { ...unproven(wholeFile(image), NO_NEIGHBOURS), recipe };
}

export function find(image: Image, options: SchemeOptions): Module[] {
  if (holdsGnutlsCheck(image) || holdsLibgcryptCheck(image)) return [];
  const place = options.place();
  const checker = checkerOf(image, place);
  const module = place ? describe(image, place, checker) : withoutNeighbours(image, checker);
  if (!module) return [];
  const version = checker.name === 'libcrypto' ? opensslVersion(image) : undefined;
  return [{ ...module, version: version && `OpenSSL ${version}` }];
}
