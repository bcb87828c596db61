import type { Image } from '../../image/image.js';
import type { Place } from '../../tree/tree.js';
import type { Module, SchemeOptions } from '../module.js';
import { renamedLibrary } from '../side-files/findings.js';
import { NO_NEIGHBOURS } from '../side-files/lookup.js';
import { fileOf, holds, textsFrom } from '../side-files/text.js';
import { unproven, wholeFile, withCause } from '../side-files/whole-file.js';
import { hexForm } from './hex-form.js';
import { iniForm } from './ini-form.js';
import { chooseKey } from './key.js';
import { builtInName } from './libraries.js';
import { mayHold } from './signs.js';

/** Whether this scheme reports the file, so that its `.hmac` is no other scheme's. */
export function holdsGnutlsCheck(image: Image): boolean {
  return mayHold(image) && holds(fileOf(image), 'GNUTLS_FORCE_FIPS_MODE');
}

function formOf(image: Image, place: Place | undefined): Module {
  if (!place)
    return { ...unproven(wholeFile(image), NO_NEIGHBOURS), recipe: chooseKey(image, undefined)?.recipe };
  return holds(fileOf(image), 'format-version') ? iniForm(image, place) : hexForm(image, place);
}

export function find(image: Image, { place }: SchemeOptions): Module[] {
  if (!holdsGnutlsCheck(image)) return [];
  const module = withCause(image, formOf(image, place()));
  const [banner] = textsFrom(fileOf(image), 'Enabled GnuTLS ', /^Enabled GnuTLS (\d[\d.]*\d)/);
  const [soname = '', original] = [image.loader.libraryName(), builtInName(image, 'gnutls')];
  const renamed = original === undefined || original === soname ? [] : [renamedLibrary(soname, original)];
  return [{ ...module, version: banner?.[1], findings: [...module.findings, ...renamed] }];
}
