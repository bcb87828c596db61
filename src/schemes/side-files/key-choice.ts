import type { Image } from '../../image/image.js';
import type { Reader } from '../../io/reader.js';
import type { Finding, Recipe } from '../module.js';
import { computeDigest } from '../recipe.js';
import { TEXT_KEYS } from './keys.js';
import { holds, stringsNear } from './text.js';

/** A compiler keeps a source file's strings together, and the key is one of the check's. */
const KEY_REACH = 1024;
const MIN_KEY_LENGTH = 6;
const PIECE_LENGTH = 4;
/** Each try hashes the whole library. */
const MAX_TRIES = 48;

export const UNKNOWN_KEY =
  'the library holds none of the known keys, and no string near its check gives the stored value as a key; ' +
  'if you know the key, compare with `incorekit hmac --hash sha256 --key text:KEY`';

export interface KeyChoice {
  readonly recipe: Recipe & { readonly key: Uint8Array };
  readonly findings: readonly Finding[];
}

/** A key that is a local array may be there only as the operands of the instructions that fill it in. */
function holdsInPieces(file: Reader, key: Buffer): boolean {
  const starts = Array.from(
    { length: Math.floor(key.length / PIECE_LENGTH) },
    (_, index) => index * PIECE_LENGTH,
  );
  return starts.every((start) => holds(file, key.subarray(start, start + PIECE_LENGTH)));
}

export function knownKeysIn(file: Reader): Buffer[] {
  const whole = TEXT_KEYS.filter((key) => holds(file, key));
  return whole.length > 0 ? whole : TEXT_KEYS.filter((key) => holdsInPieces(file, key));
}

/** What the key may be if the file shows none: a known one in a form that we cannot see, or a string. */
export function candidateKeys(file: Reader, anchor: string): Buffer[] {
  const strings = stringsNear(file, anchor, KEY_REACH)
    .filter((text) => text.length >= MIN_KEY_LENGTH)
    .slice(0, MAX_TRIES)
    .map((text) => Buffer.from(text, 'latin1'));
  return [...TEXT_KEYS, ...strings];
}

export function customKey(key: Uint8Array): Finding {
  const message = `the build has a key of its own, hex:${Buffer.from(key).toString('hex')}, which the stored value proves`;
  return { code: 'custom-key', severity: 'info', message };
}

/**
 * The key of a library that holds it as text: a known one, or else a string near `anchor` that gives the
 * `stored` digest.
 */
export function chooseTextKey(
  image: Image,
  file: Reader,
  anchor: string,
  stored: Uint8Array | undefined,
  recipeFor: (key: Uint8Array) => Recipe,
): KeyChoice | undefined {
  const withKey = (key: Uint8Array): KeyChoice['recipe'] => ({ ...recipeFor(key), key });
  const fits = (recipe: Recipe): boolean =>
    stored !== undefined && computeDigest(image, recipe).equals(stored);
  const known = knownKeysIn(file).map(withKey);
  const chosen = known.find(fits) ?? known[0];
  if (chosen) return { recipe: chosen, findings: [] };
  const recipe = candidateKeys(file, anchor).map(withKey).find(fits);
  const isKnown = TEXT_KEYS.some((key) => key === recipe?.key);
  return recipe && { recipe, findings: isKnown ? [] : [customKey(recipe.key)] };
}
