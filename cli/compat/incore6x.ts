import { withBinary } from '../../src/analysis/open.js';
import type { Image } from '../../src/image/image.js';
import { IncorekitError } from '../../src/io/errors.js';
import type { Located } from '../../src/schemes/openssl-fips/evidence.js';
import { hashedRangesOf, recipeOf } from '../../src/schemes/openssl-fips/message.js';
import { computeDigest, isComputable } from '../../src/schemes/recipe.js';
import { complain, printError, writeOutput } from '../output.js';
import { RUN_IT_INSTEAD, runIncore, type OwnCases } from './incore-common.js';

const REQUIRED = ['text_start', 'text_end', 'rodata_start', 'rodata_end', 'signature'];

/** What the original prints when the labels are gone: a digest from function to function. */
function digestBetweenFunctions(image: Image, [start, end, ...rest]: readonly Located[]): Buffer | undefined {
  const [rodataStart, rodataEnd, signature] = rest;
  if (!start || !end || !rodataStart || !rodataEnd) return undefined;
  const recipe = recipeOf(hashedRangesOf({ start, end }, { start: rodataStart, end: rodataEnd }, signature));
  return isComputable(image, recipe) ? computeDigest(image, recipe) : undefined;
}

const tiCoffCases: OwnCases = (path, printsOnly) =>
  withBinary(path, {}, ({ images: [image] }) => {
    if (image?.format !== 'ticoff') throw new IncorekitError('unknown-format', 'is not a TI-COFF file');
    const addresses = new Map(image.symbols.find(['FIPS_']).map(({ name, address }) => [name, address]));
    const places = REQUIRED.map((name): Located => {
      const address = addresses.get(`FIPS_${name}`);
      if (address !== undefined) return { address, foundBy: 'symbol' };
      throw new IncorekitError(
        'no-module',
        `has no symbol _FIPS_${name}; link with the module, and without -s`,
      );
    });
    if (addresses.has('FIPS_text_startX') && addresses.has('FIPS_text_endX')) return undefined;
    const digest = printsOnly && digestBetweenFunctions(image, places);
    if (!digest) {
      printError(`${path} is not cross-compiler aware.`);
      return RUN_IT_INSTEAD;
    }
    complain(
      `${path}: without _FIPS_text_startX and _FIPS_text_endX, the module may compute another digest than ` +
        'this one; keep the local symbols',
    );
    writeOutput(digest.toString('hex'));
    return 0;
  });

export function main(args: string[]): Promise<number> {
  return runIncore(args, 'incore6x [-dso|-exe] ti-coff-binary', tiCoffCases);
}
