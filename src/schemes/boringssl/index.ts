import { checkLimit } from '../../io/errors.js';
import type { Image } from '../../image/image.js';
import type { Module, Scheme, SchemeOptions } from '../module.js';
import { withAuditHints } from './audit-hints.js';
import { judge } from './judge.js';
import { sightModules } from './sight.js';
import { mayHold } from './signs.js';

/** In one image. Each costs a pass over its ranges. */
const MAX_MODULES = 16;

function find(image: Image, options: SchemeOptions): Module[] {
  if (!mayHold(image, options)) return [];
  const sighted = sightModules(image, options);
  checkLimit('BoringSSL modules', sighted.length, MAX_MODULES);
  const isAlone = sighted.length === 1;
  return sighted.map(({ sighting, selfTest }) =>
    withAuditHints(image, judge({ image, options, isAlone, selfTest }, sighting), isAlone),
  );
}

/** BoringSSL's and AWS-LC's integrity test. */
export const boringssl: Scheme = { find };
