import type { Image } from '../../image/image.js';
import type { Reader } from '../../io/reader.js';
import type { FileSlot, Finding, Module, Recipe, SchemeOptions } from '../module.js';
import { computeDigest } from '../recipe.js';
import { expecting, findRodata1, looksForRodata1, NO_RODATA1, storedDigest } from '../side-files/rodata1.js';
import { fileOf, holds, textsFrom } from '../side-files/text.js';
import { fileRecipe, unproven, wholeFile, withCause } from '../side-files/whole-file.js';
import { cnfForm } from './cnf-form.js';
import { findKey } from './key.js';

/** The name of the self-test. Vendors change the provider's own name. */
const SELF_TEST_NAME = 'Module_Integrity';

const UNKNOWN_KEY =
  'the module was built with a key of its own (--fips-key), and the stored digest does not prove which of its ' +
  'variables that is';

const NOT_EMBEDDED: Finding = {
  code: 'not-embedded',
  severity: 'info',
  message:
    'the digest in .rodata1 is all zero, so the provider fails with "module integrity failure"; strip first, ' +
    'then run `incorekit embed`',
};

const CONFIG_UNUSED: Finding = {
  code: 'config-unused',
  severity: 'info',
  message: 'this provider keeps its digest in .rodata1, and reads no module-mac, so --config was left alone',
};

/** It is a string of its own. Where there are two, the longer is the fuller one. */
function versionOf(file: Reader): string | undefined {
  const versions = ['\x003.', '\x004.'].flatMap((start) =>
    textsFrom(file, start, /^\0(\d\.\d+\.\d+(?:[-+][!-~]*)?)\0/),
  );
  return versions.map(([, version = '']) => version).sort((a, b) => b.length - a.length)[0];
}

/** Red Hat's form, which SUSE took over. */
function embeddedForm(image: Image, fileSlot: FileSlot, version: string | undefined): Module {
  const range = wholeFile(image);
  const recipeFor = (key: Buffer): Recipe => fileRecipe('sha256', key, range, [fileSlot]);
  const stored = storedDigest(image, fileSlot);
  const found = findKey(
    image,
    version,
    stored ? [(key) => computeDigest(image, recipeFor(key)).equals(stored)] : [],
  );
  if (!found) return { ...unproven(range, UNKNOWN_KEY), fileSlot };
  return withCause(image, {
    ranges: [],
    fileRanges: [range],
    recipe: recipeFor(found.key),
    fileSlot,
    expectation: expecting(stored),
    findings: stored ? found.findings : [NOT_EMBEDDED],
  });
}

export function find(image: Image, options: SchemeOptions): Module[] {
  const file = fileOf(image);
  if (!holds(file, SELF_TEST_NAME) || !holds(file, 'module-filename')) return [];
  const version = versionOf(file);
  if (!looksForRodata1(image)) return [{ ...cnfForm(image, options, version), version }];
  const slot = findRodata1(image);
  const module = slot ? embeddedForm(image, slot, version) : unproven(wholeFile(image), NO_RODATA1);
  return [{ ...module, version, findings: [...module.findings, ...(options.config ? [CONFIG_UNUSED] : [])] }];
}
