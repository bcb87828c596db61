import { isaOf } from '../../arch/cpus.js';
import { pointersTo } from '../../arch/pointers.js';
import { reachOf, type Reach } from '../../arch/reach.js';
import { sitesReferring } from '../../arch/sites/index.js';
import { functionsReferring } from '../../arch/survey.js';
import type { Image } from '../../image/image.js';
import { take } from '../../image/memory.js';
import type { Layout } from './layout.js';
import type { StartUp } from './readers.js';
import { uses } from './self-test.js';

/** Whether the hex slot gets into `FIPS_signature` before the check reads that. */

const MAX_USERS = 8;

function withoutReader(image: Image, slot: bigint): Reach {
  const users = take(functionsReferring(image, [slot]), MAX_USERS);
  const reaches = users.flatMap((facts) => {
    const use = facts.references.find(({ address }) => address === slot);
    return use ? reachOf(image, facts, use.site) : [];
  });
  if (reaches.length > 0) return reaches.find((reach) => reach === 'reached') ?? 'possible';
  const sites = sitesReferring(image, [slot]);
  const isUnused = sites?.exact.length === 0 && sites.near.length === 0;
  return isUnused && pointersTo(image, new Set([slot])).length === 0 ? 'never' : 'possible';
}

/** `undefined` where the module's code could not be read at all, so that nothing can be said. */
export function feedOf(
  image: Image,
  layout: Layout,
  { reader, reach }: StartUp,
  slot: bigint,
): Reach | undefined {
  const { selfTest, signature } = layout;
  if (!isaOf(image) || selfTest.length === 0) return undefined;
  if (reader?.read.address !== slot) return withoutReader(image, slot);
  return reach === 'reached' && signature && !uses(reader.facts, signature.address) ? 'possible' : reach;
}
