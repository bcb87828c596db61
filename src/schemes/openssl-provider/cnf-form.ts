import type { Image } from '../../image/image.js';
import type { Expectation, Finding, Module, Recipe, SchemeOptions } from '../module.js';
import { computeDigest } from '../recipe.js';
import { editedSideFile, missingSideFile, rejectedSideFile } from '../side-files/findings.js';
import { folderOf, inFolder, readSideFile, shown, sideFileAt } from '../side-files/lookup.js';
import { fileRecipe, unproven, wholeFile, withCause } from '../side-files/whole-file.js';
import { MODULE_MAC, moduleMacs, parseCnf, parseMac, withModuleMac, type Setting } from './cnf.js';
import { installFindings, installMacProofs } from './install-pair.js';
import { findKey, UNKNOWN_KEY } from './key.js';
import { CNF_NAME, findConfigurations, type Candidate } from './places.js';

const SYMPTOM = 'the provider does not load ("missing config data")';
const NO_CONFIGURATION =
  'no fipsmodule.cnf of this provider was found; name it with --config, or the root of its system with --root. ' +
  '`incorekit embed --config FILE` creates one';

function candidatesFor({ config, place }: SchemeOptions): Candidate[] {
  if (config) return [{ ...config, cnf: parseCnf(readSideFile(config)), isOwn: true, isIncluded: true }];
  const found = place();
  return found ? findConfigurations(found) : [];
}

function settingFor({ cnf }: Candidate, digest: Buffer): Setting | undefined {
  return moduleMacs(cnf).find(({ value }) => parseMac(value)?.equals(digest));
}

/** The one that is known to be in force, else one that fits, else the installation's own. */
function choose(candidates: readonly Candidate[], digest: Buffer): Candidate | undefined {
  const own = candidates.filter(({ isOwn }) => isOwn);
  const inForce = own.filter(({ isIncluded }) => isIncluded);
  const eligible = inForce.length > 0 ? inForce : own.length > 0 ? own : candidates;
  return eligible.find((candidate) => settingFor(candidate, digest)) ?? own[0];
}

function syntaxFault(file: Candidate): string | undefined {
  const { badLine } = file.cnf;
  if (badLine === undefined) return undefined;
  return `OpenSSL cannot parse line ${badLine} of ${shown(file)}, and so reads none of it; mend or remove that line`;
}

function judge(file: Candidate, setting: Setting | undefined, digest: Buffer): [Expectation, Finding[]] {
  const { text, badEncoding } = file.cnf;
  const stored = parseMac(setting?.value);
  const rejected = (finding: Finding): [Expectation, Finding[]] => [{ state: 'wrong' }, [finding]];
  if (text === '') return [{ state: 'unpatched' }, [missingSideFile(file, SYMPTOM)]];
  if (badEncoding.length > 0) {
    const value = stored?.equals(digest) ? 'holds the right MAC, but ' : '';
    return rejected(
      rejectedSideFile(file, `${value}has ${badEncoding.join(' and ')}, which OpenSSL does not accept`),
    );
  }
  const message = syntaxFault(file);
  if (message !== undefined) return rejected({ code: 'side-file-rejected', severity: 'error', message });
  if (!setting) return [{ state: 'unpatched' }, [rejectedSideFile(file, `has no ${MODULE_MAC}`)]];
  if (!stored)
    return rejected(rejectedSideFile(file, `has a ${MODULE_MAC} that is not 32 pairs of hex digits`));
  const oddities = [
    ...(text.includes('\r\n') ? ['CRLF line endings'] : []),
    ...(/[a-f]/.test(setting.value) ? ['lower-case digits'] : []),
  ];
  return [{ state: 'digest', digest: stored }, editedSideFile(file, oddities, 'OpenSSL')];
}

/** Upstream's form: the MAC of the whole file lies in the configuration. */
export function cnfForm(image: Image, options: SchemeOptions, version: string | undefined): Module {
  const range = wholeFile(image);
  const recipeFor = (key: Buffer): Recipe => fileRecipe('sha256', key, range);
  const candidates = candidatesFor(options);
  const macs = candidates.flatMap(({ cnf }) => moduleMacs(cnf).flatMap(({ value }) => parseMac(value) ?? []));
  const givesMac = (key: Buffer): boolean => {
    const digest = computeDigest(image, recipeFor(key));
    return macs.some((mac) => mac.equals(digest));
  };
  const proofs = [
    ...candidates.flatMap(({ cnf }) => installMacProofs(cnf)),
    ...(macs.length > 0 ? [givesMac] : []),
  ];
  const found = findKey(image, version, proofs);
  if (!found) return { ...unproven(range, UNKNOWN_KEY), sideFile: candidates.find(({ isOwn }) => isOwn) };

  const recipe = recipeFor(found.key);
  const digest = computeDigest(image, recipe);
  const file = choose(candidates, digest);
  if (!file) return { ...unproven(range, NO_CONFIGURATION), recipe, findings: found.findings };
  const { cnf } = file;
  const fitting = settingFor(file, digest);
  const rival = candidates.find(
    (other) => other.isOwn && other.isIncluded === file.isIncluded && !settingFor(other, digest),
  );
  if (fitting && rival) {
    const missing = `${shown(file)} fits the provider and ${shown(rival)} does not; name the one in force with --config`;
    return { ...unproven(range, missing), recipe };
  }
  const setting = fitting ?? moduleMacs(cnf)[0];
  if (setting?.value.includes('$')) {
    const missing = `the ${MODULE_MAC} in ${shown(file)} is made from a variable; write out its value`;
    return { ...unproven(range, missing), recipe, sideFile: file };
  }
  const [expectation, findings] = judge(file, setting, digest);
  const readsInstallPair = setting && /^3\.[0-3]\./.test(version ?? '');
  return withCause(image, {
    ranges: [],
    fileRanges: [range],
    recipe,
    sideFile: file,
    expectation,
    unsealable: syntaxFault(file),
    findings: [
      ...found.findings,
      ...findings,
      ...(readsInstallPair ? installFindings(file, cnf, setting.section, found.key) : []),
    ],
    writes(_, copy) {
      const { place, exists } =
        copy && !options.config ? sideFileAt(copy.tree, inFolder(folderOf(copy.path), CNF_NAME)) : file;
      const content = fitting ? Buffer.from(cnf.text, 'latin1') : withModuleMac(cnf, setting, digest);
      return { sideFiles: [{ place, exists, content }] };
    },
  });
}
