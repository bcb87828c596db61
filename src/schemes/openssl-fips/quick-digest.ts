import type { Image } from '../../image/image.js';
import { segmentAt } from '../../image/memory.js';
import { computeDigest, isComputable } from '../recipe.js';
import type { Edges, Located } from './evidence.js';
import { findEndMarkers, findTextMarkers, hasKeyBetween, markedRodata, sectionSpan } from './markers.js';
import { hashedRangesOf, recipeOf } from './message.js';
import { looksLikeSlot } from './slot-text.js';
import { findModuleSymbols } from './symbols.js';
import { findNamedText } from './text.js';

/**
 * `incore -dso` and `msincore -dso` run in every link, and ask only for the digest. Where exports or MSVC's markers
 * give every edge, that needs no names that the loader ignores, and none of the check's code.
 */

function byExports(image: Image, rodata: Edges): [Edges, Located] | undefined {
  const { exports } = image.loader;
  const { rodataStart, rodataEnd, signature, textStart, textEnd } = findModuleSymbols(exports, exports);
  if (
    !signature ||
    rodataStart?.address !== rodata.start.address ||
    rodataEnd?.address !== rodata.end.address
  ) {
    return undefined;
  }
  const text = findNamedText(image, { textStart, textEnd });
  if (!text || text.start.fault || text.end.fault) return undefined;
  return [text, { address: signature.address, foundBy: 'symbol' }];
}

/** Start-up code writes to the signature, so beside a hex slot that leaves no hole in read-only constants. */
function byMarkers(image: Image, rodata: Edges): [Edges] | undefined {
  const isCisco = image.sections.some(({ name }) => name === 'fsig');
  const slot = sectionSpan(image, 'fipsro')?.start;
  const hasNoHole =
    slot !== undefined && looksLikeSlot(image, slot) && !segmentAt(image, rodata.start.address)?.writable;
  const text = hasNoHole && !isCisco ? findTextMarkers(image) : undefined;
  return text && [text];
}

/** The digest of an image's only module, or `undefined` if it takes the whole analysis. */
export function quickDigest(image: Image): Buffer | undefined {
  if (image.kind === 'object' || image.debugOnly || image.encrypted.length > 0) return undefined;
  const [end, ...others] = findEndMarkers(image).ends;
  const [rodata] = end === undefined || others.length > 0 ? [] : markedRodata(image, end);
  if (!rodata || !hasKeyBetween(image, rodata)) return undefined;
  const found = image.format === 'pe' ? byMarkers(image, rodata) : byExports(image, rodata);
  const recipe = found && recipeOf(hashedRangesOf(found[0], rodata, found[1]));
  return recipe && isComputable(image, recipe) ? computeDigest(image, recipe) : undefined;
}
