import { entryOf } from '../../arch/cpus.js';
import { functionsReferring, surveyFunction, type FunctionFacts } from '../../arch/survey.js';
import type { AddressRange, Image } from '../../image/image.js';
import { HMAC_KEY } from './constants.js';
import { resembles, type Edges } from './evidence.js';
import type { ModuleSymbols } from './symbols.js';

/** Functions kept that use both rodata markers. A real module has two or three. */
const MAX_USERS = 16;

export function uses({ references }: FunctionFacts, wanted: bigint): boolean {
  return references.some(({ address }) => address === wanted);
}

export function usesBoth(facts: FunctionFacts, { start, end }: Edges): boolean {
  return uses(facts, start.address) && uses(facts, end.address);
}

function usesKey(image: Image, { references }: FunctionFacts): boolean {
  const key = Buffer.from(HMAC_KEY);
  return references.some(({ address }) => resembles(image, address, key));
}

/**
 * `FIPS_incore_fingerprint`: the function that uses both rodata markers and the key. If the key does
 * not show, as when it is folded into the code, all that use the markers. `likelyIn` is searched first.
 */
export function findSelfTest(
  image: Image,
  symbols: ModuleSymbols,
  rodata: Edges,
  likelyIn?: AddressRange,
): FunctionFacts[] {
  const named = symbols.fingerprint && surveyFunction(image, entryOf(image, symbols.fingerprint));
  if (named && usesBoth(named, rodata)) return [named];
  const users: FunctionFacts[] = [];
  for (const within of likelyIn ? [likelyIn, undefined] : [undefined]) {
    users.length = 0;
    for (const facts of functionsReferring(image, [rodata.start.address, rodata.end.address], within)) {
      if (!usesBoth(facts, rodata)) continue;
      if (usesKey(image, facts)) return [facts];
      if (users.push(facts) === MAX_USERS) break;
    }
  }
  return users;
}
