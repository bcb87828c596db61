import type { Image } from '../../image/image.js';
import { resolveFile } from '../../tree/resolve.js';
import type { Place } from '../../tree/tree.js';
import type { Finding, Module } from '../module.js';
import { coveredFile, coveredFindings } from '../side-files/covered.js';
import { renamedLibrary } from '../side-files/findings.js';
import { findHexSideFiles, hexWrites, judgeHexSideFiles, type HexCheck } from '../side-files/hex-check.js';
import {
  folderOf,
  hiddenHmacPath,
  inFolder,
  loadedNames,
  nameOf,
  readingNeighbour,
  sonameOf,
} from '../side-files/lookup.js';
import { fileOf, textsFrom } from '../side-files/text.js';
import { hmacOfNeighbour } from '../side-files/whole-file.js';

/** What is special to the libcrypto of Red Hat and SUSE before OpenSSL 3, which checks libssl as well. */

const LIBCRYPTO = /^libcrypto(?=\.so)/;

function missingLibssl(name: string): Finding {
  const message =
    `libcrypto also checks ${name}, which it expects in its own folder, and fails on a host in FIPS mode if ` +
    'that is not there; ship the two together, with their side files';
  return { code: 'covered-file-missing', severity: 'warning', message };
}

export function opensslVersion(image: Image): string | undefined {
  const versions = textsFrom(fileOf(image), 'OpenSSL 1.', /^OpenSSL (1\.\d\.\d\w*)/).map(
    ([, version]) => version,
  );
  // A library may hold an older banner too, for programs that were linked against that version.
  return versions.sort().at(-1);
}

/** The check finds libssl by changing the name under which libcrypto was loaded. */
export function withLibssl(
  image: Image,
  place: Place,
  module: Module,
  key: Uint8Array,
  check: HexCheck,
): Module {
  const soname = sonameOf(image) ?? nameOf(place.path);
  if (!LIBCRYPTO.test(soname)) {
    return { ...module, findings: [...module.findings, renamedLibrary(soname, 'libcrypto.so')] };
  }
  const names = loadedNames(place, soname).sought;
  if (!LIBCRYPTO.test(names[0] ?? '')) return module;
  const { tree } = place;
  const paths = names.map((name) => inFolder(folderOf(place.path), name.replace(LIBCRYPTO, 'libssl')));
  const path = paths.map((each) => resolveFile(tree, each)).find((real) => real !== undefined);
  const libssl = { place: { tree, path: path ?? '' } };
  const digest = path && readingNeighbour(libssl, () => hmacOfNeighbour(libssl.place, key));
  const sslName = soname.replace(LIBCRYPTO, 'libssl');
  if (!digest) return { ...module, findings: [...module.findings, missingLibssl(sslName)] };

  const beside: HexCheck = { ...check, pathsFor: (name) => [hiddenHmacPath(place.path, name)] };
  const files = findHexSideFiles(libssl.place, sslName, beside);
  const report = coveredFile(libssl, digest, judgeHexSideFiles(files, digest, beside));
  return {
    ...module,
    covers: [report],
    findings: [...module.findings, ...coveredFindings(report, 'libcrypto')],
    writes: (own, copy) => ({
      sideFiles: [...(module.writes?.(own, copy).sideFiles ?? []), ...(copy ? [] : hexWrites(files, digest))],
    }),
  };
}
