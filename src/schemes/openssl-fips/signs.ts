import type { Image } from '../../image/image.js';
import { defineLandmark, findLandmark } from '../landmarks.js';
import type { SchemeOptions } from '../module.js';
import { markerBytes } from './constants.js';
import { namedParts } from './symbols.js';

/** The end marker, as it is not hashed and no symbol's name contains it. */
export const RODATA_END = defineLandmark((layout) => markerBytes('rodataEnd', layout));

export function mayHold(image: Image, { symbols }: Pick<SchemeOptions, 'symbols'>): boolean {
  // Nearly all files fail the first test, which is one pass over their names and not six.
  const isNamed = (): boolean =>
    symbols.find(['FIPS_rodata_start']).length > 0 &&
    namedParts(symbols).some(({ part }) => part === 'rodataStart');
  if (image.kind === 'object') return isNamed();
  return (
    findLandmark(image, RODATA_END).length > 0 ||
    image.sections.some(({ name }) => name.startsWith('fipsro')) ||
    isNamed()
  );
}
