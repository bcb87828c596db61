import type { Image } from '../../image/image.js';
import type { Place } from '../../tree/tree.js';
import type { Module } from '../module.js';
import { computeDigest } from '../recipe.js';
import { coveredFile, coveredFindings } from '../side-files/covered.js';
import {
  findHexSideFiles,
  hexWrites,
  hexWritesForCopy,
  judgeHexSideFiles,
  type HexCheck,
} from '../side-files/hex-check.js';
import { DIALECTS, formatHexFile } from '../side-files/hex-file.js';
import { UNKNOWN_KEY } from '../side-files/key-choice.js';
import { folderOf, hiddenHmacPath, inFolder, sonameOf } from '../side-files/lookup.js';
import { unproven, wholeFile } from '../side-files/whole-file.js';
import { chooseKey } from './key.js';
import {
  absentLibrary,
  coveredNames,
  describeAbsent,
  findLibrary,
  searchPaths,
  SYMPTOM,
} from './libraries.js';

function checkFor(path: string): HexCheck {
  return {
    dialect: DIALECTS.gnutls,
    pathsFor: (name) => [hiddenHmacPath(path, name), inFolder(folderOf(path), `fipscheck/${name}.hmac`)],
    symptom: SYMPTOM,
  };
}

/** The old form, in which each library has a side file of its own. */
export function hexForm(image: Image, place: Place): Module {
  const soname = sonameOf(image);
  const own = findHexSideFiles(place, soname, checkFor(place.path));
  const choice = chooseKey(image, own.main.digest);
  if (!choice) return { ...unproven(wholeFile(image), UNKNOWN_KEY), sideFile: own.main };
  const { recipe } = choice;
  const { expectation, findings } = judgeHexSideFiles(
    own,
    computeDigest(image, recipe),
    checkFor(place.path),
  );

  const others = coveredNames(image).map((name) => {
    const library = findLibrary(place, searchPaths(place, image, name), recipe.key);
    if (!library) return { name, report: absentLibrary(place, name), findings: [], writes: [] };
    const check = checkFor(library.place.path);
    const files = findHexSideFiles(library.place, name, check);
    const judgement = judgeHexSideFiles(files, library.digest, check);
    const report = coveredFile(library, library.digest, judgement);
    const all = [...coveredFindings(report, 'GnuTLS'), ...judgement.findings];
    return { name, report, findings: all, writes: hexWrites(files, library.digest) };
  });
  return {
    ranges: [],
    fileRanges: [wholeFile(image)],
    recipe,
    sideFile: own.main,
    covers: others.map(({ report }) => report),
    expectation,
    missing: describeAbsent(others.filter(({ report }) => report.computed === null).map(({ name }) => name)),
    findings: [...choice.findings, ...findings, ...others.flatMap((other) => other.findings)],
    writes: (digest, copy) => ({
      sideFiles: copy
        ? hexWritesForCopy(copy, soname, formatHexFile(digest))
        : [...hexWrites(own, digest), ...others.flatMap(({ writes }) => writes)],
    }),
  };
}
