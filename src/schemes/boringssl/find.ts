import type { Image } from '../../image/image.js';
import { contains } from '../../image/memory.js';
import { checkLimit } from '../../io/errors.js';
import type { Module, SchemeOptions } from '../module.js';
import { computeDigest, isComputable } from '../recipe.js';
import { withAuditHints } from './audit-hints.js';
import { isBounded } from './boundary.js';
import { judge, type Context } from './judge.js';
import { sightModules, type Sighted } from './sight.js';

/** In one image. Each costs a pass over its ranges. */
const MAX_MODULES = 16;

function isChanged(image: Image, { recipe, expectation }: Module): boolean {
  return (
    recipe !== undefined &&
    expectation.state === 'digest' &&
    isComputable(image, recipe) &&
    !computeDigest(image, recipe).equals(expectation.digest)
  );
}

/**
 * The changed bit may lie in the self-test, whose code then leads nowhere. The module is a mismatch if its
 * named text holds that code and does not give the digest either. Which digest is right stays unknown.
 */
function judgeSighted(context: Context, { sighting, selfTest, named }: Sighted): Module {
  const { image } = context;
  const module = judge(context, sighting);
  const isDecided =
    module.recipe && isComputable(image, module.recipe) && module.expectation.state !== 'unknown';
  const isForeign = selfTest?.reading?.message && !selfTest.boundary;
  if (isDecided || isForeign || !selfTest || !named || !isBounded(named)) return module;
  if (!contains(named.boundary.text, selfTest.site)) return module;
  const byName = judge({ ...context, selfTest: undefined }, named);
  const isOutdated = isChanged(image, byName) || byName.expectation.state === 'outdated';
  return isOutdated ? { ...module, expectation: { state: 'outdated' } } : module;
}

export function find(image: Image, options: SchemeOptions): Module[] {
  const modules = sightModules(image, options);
  checkLimit('BoringSSL modules', modules.length, MAX_MODULES);
  const isAlone = modules.length === 1;
  return modules.map((sighted) => {
    const context = { image, options, isAlone, selfTest: sighted.selfTest };
    return withAuditHints(image, judgeSighted(context, sighted), isAlone);
  });
}
