import type { Image } from '../../image/image.js';
import { Reader } from '../../io/reader.js';
import { withTreeFile } from '../../tree/resolve.js';
import type { Place } from '../../tree/tree.js';
import type { Finding, HashName, Recipe } from '../module.js';
import { computeDigest } from '../recipe.js';
import type { StoredHex } from '../side-files/hex-check.js';
import { candidateKeys, chooseTextKey, knownKeysIn, type KeyChoice } from '../side-files/key-choice.js';
import { DIGEST_LENGTHS, KNOWN_KEYS, TEXT_KEYS, type KnownKey } from '../side-files/keys.js';
import { folderOf, inFolder, readingNeighbour, sonameOf } from '../side-files/lookup.js';
import { fileOf, holds } from '../side-files/text.js';
import { fileRecipe, wholeFile } from '../side-files/whole-file.js';
import { FORCE_FIPS, type Checker } from './checkers.js';

const { redhat, hmaccalc } = KNOWN_KEYS;
const OLD_LIBSSL = /^libssl(?=\.so\.(?:1\.|10$))/;

const KEY_ASSUMED: Finding = {
  code: 'key-assumed',
  severity: 'warning',
  message:
    "the key lies in libcrypto, which is not beside this library, so Red Hat's is assumed; SUSE's differs, " +
    'so put libcrypto beside it',
};

function recipeWith(
  image: Image,
  { hash, key }: Pick<KeyChoice['recipe'], 'hash' | 'key'>,
): KeyChoice['recipe'] {
  return { ...fileRecipe(hash, key, wholeFile(image)), key };
}

/** The keys that the libcrypto beside a libssl may check it with; `undefined` if there is none. */
function keysOfLibcrypto(
  { tree, path }: Place,
  soname: string,
): { known: Buffer[]; near: Buffer[] } | undefined {
  const place = { tree, path: inFolder(folderOf(path), soname.replace(OLD_LIBSSL, 'libcrypto')) };
  return readingNeighbour({ place }, () =>
    withTreeFile(tree, place.path, (source) => {
      const file = new Reader(source);
      const known = knownKeysIn(file);
      if (known.length > 0 || !holds(file, FORCE_FIPS))
        return { known: known.length > 0 ? known : [redhat.key], near: [] };
      return { known, near: candidateKeys(file, FORCE_FIPS) };
    }),
  );
}

/** libfipscheck knows one method. Otherwise the side file's folder and length tell. */
function usualKey({ name, usual }: Checker, stored: StoredHex | undefined): KnownKey {
  if (name === 'libfipscheck' || !stored) return usual;
  const hash = (Object.keys(DIGEST_LENGTHS) as HashName[]).find(
    (each) => DIGEST_LENGTHS[each] === stored.digest?.length,
  );
  if (stored.place.path.includes('/hmaccalc/')) return { ...hmaccalc, hash: hash ?? hmaccalc.hash };
  return hash === 'sha512' ? hmaccalc : hash === 'sha256' ? redhat : usual;
}

/** `undefined` if the key cannot be proven. */
export function chooseKey(
  image: Image,
  place: Place | undefined,
  checker: Checker,
  stored: StoredHex | undefined,
): KeyChoice | undefined {
  const digest = stored?.digest;
  const sha256 = (key: Uint8Array): KeyChoice['recipe'] => recipeWith(image, { hash: 'sha256', key });
  const fits = (recipe: Recipe): boolean =>
    digest !== undefined && computeDigest(image, recipe).equals(digest);
  if (checker.name === 'libcrypto') {
    return chooseTextKey(image, fileOf(image), FORCE_FIPS, digest, sha256);
  }
  const soname = sonameOf(image) ?? '';
  const isLibssl = place !== undefined && OLD_LIBSSL.test(soname);
  const beside = isLibssl ? keysOfLibcrypto(place, soname) : undefined;
  if (beside) {
    const known = beside.known.map(sha256);
    const recipe = [...known, ...beside.near.map(sha256)].find(fits) ?? known[0];
    return recipe && { recipe, findings: [] };
  }
  const usual = recipeWith(image, usualKey(checker, stored));
  // A checker that the file names has one key. Otherwise any known key that fits is proven.
  const others =
    checker.name === 'other' && usual.hash === 'sha256' ? [...TEXT_KEYS, hmaccalc.key].map(sha256) : [];
  const proven = [usual, ...others].find(fits);
  return { recipe: proven ?? usual, findings: !proven && isLibssl ? [KEY_ASSUMED] : [] };
}
