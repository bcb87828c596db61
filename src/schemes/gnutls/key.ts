import type { Image } from '../../image/image.js';
import { chooseTextKey, type KeyChoice } from '../side-files/key-choice.js';
import { fileOf } from '../side-files/text.js';
import { fileRecipe, wholeFile } from '../side-files/whole-file.js';

/** `--with-fips140-key` changes it. */
export function chooseKey(image: Image, stored: Buffer | undefined): KeyChoice | undefined {
  return chooseTextKey(image, fileOf(image), 'Calculated MAC for', stored, (key) =>
    fileRecipe('sha256', key, wholeFile(image)),
  );
}
